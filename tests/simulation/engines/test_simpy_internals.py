"""What the SimPy engine takes from SimPy's private names still works in the installed SimPy."""

from labsim.simulation.engines.simpy.internals import RankedEnvironment, VariableResource


def test_a_timeout_ends_at_exactly_its_time():
    env = RankedEnvironment(initial_time=0.2)
    assert 0.2 + (0.9 - 0.2) != 0.9  # SimPy's own timeout would miss it.
    env.run(until=env.timeout_at(0.9, rank=0))
    assert env.now == 0.9


def test_ties_go_by_rank_and_each_has_its_consequences_first():
    env, happened = RankedEnvironment(), []

    def process(name, rank):
        yield env.timeout_at(5, rank)
        happened.append(name)
        yield env.timeout(0)
        happened.append(f"after {name}")

    for name, rank in (("late", 7), ("early", 0), ("later still", 7)):
        env.process(process(name, rank))
    env.run()
    assert happened == ["early", "after early", "late", "after late", "later still", "after later still"]


def test_requests_wait_for_room_and_go_by_priority():
    class Gate(VariableResource):
        is_open = False

        def has_room(self):
            return self.is_open and super().has_room()

    env = RankedEnvironment()
    gate = Gate(env, capacity=2)
    first, urgent, second = (gate.request(priority) for priority in (1, 0, 1))
    assert gate.queue == [urgent, first, second]
    gate.is_open = True
    gate.grant_waiting()
    assert (gate.users, gate.queue) == ([urgent, first], [second])
    gate.release(urgent)
    env.run()
    assert gate.users == [first, second]
