"""A lab in plain SimPy, tube by tube. It shares no code with labsim, and reads only the model's settings.

It knows constant times, tests on one module, one order of the modules, priorities and both kinds of rerun.
"""

import itertools
from dataclasses import dataclass, field

import simpy


@dataclass(eq=False)
class Tube:
    arrival: float
    priority: int
    delay: float
    tries: dict  # For each test, in the menu's order: how often it must be done.
    release: dict  # For each test, the delay until its release.
    released: dict = field(default_factory=dict)


class Lab:
    def __init__(self, line, route):
        self.line, self.route, self.env = line, route, simpy.Environment()
        self.pipettors = {
            name: simpy.PriorityResource(self.env, module.servers) for name, module in line.modules.items()
        }
        self.unspun, self.open_racks, self.changed = [], {}, self.env.event()
        self.turns = itertools.count()

    def run(self, tubes):
        """When the last result of each tube is released."""
        self.env.process(self.arrivals(tubes))
        for _ in range(self.line.centrifuge.units):
            self.env.process(self.centrifuge(self.line.centrifuge))
        self.env.run()
        return [max(tube.released.values()) for tube in tubes]

    def arrivals(self, tubes):
        for tube in tubes:
            yield self.env.timeout(max(tube.arrival - self.env.now, 0))
            self.env.process(self.receive(tube))

    def receive(self, tube):
        yield self.env.timeout(tube.delay)
        self.unspun.append((self.env.now, tube))
        changed, self.changed = self.changed, self.env.event()
        changed.succeed()

    def centrifuge(self, settings):
        while True:
            while len(self.unspun) < settings.size:
                left = self.unspun[0][0] + settings.wait - self.env.now if self.unspun else None
                if left is not None and left < 1e-7:
                    break
                yield self.changed if left is None else self.changed | self.env.timeout(left)
            load = sorted(self.unspun, key=lambda waiting: waiting[1].priority)[: settings.size]
            self.unspun = [waiting for waiting in self.unspun if waiting not in load]
            yield self.env.timeout(settings.spin.mean)
            for _, tube in load:
                yield self.env.timeout(settings.unload)
                self.put_in_rack(tube)

    def put_in_rack(self, tube):
        if tube.priority not in self.open_racks:
            self.open_racks[tube.priority] = [], self.env.event()
            self.env.process(self.rack(tube.priority, *self.open_racks[tube.priority]))
        tubes, full = self.open_racks[tube.priority]
        tubes.append(tube)
        if len(tubes) == self.line.rack.size:
            full.succeed()

    def rack(self, priority, tubes, full):
        yield full | self.env.timeout(self.line.rack.wait)
        del self.open_racks[priority]
        yield from self.tour([(tube, test) for tube in tubes for test in tube.tries])

    def tour(self, work):
        """Take some tubes' tests past their modules, and then go back for those that failed."""
        incubations = []
        for name in self.route:
            module, here = (
                self.line.modules[name],
                [pair for pair in work if name in self.line.tests[pair[1]].on],
            )
            if not here:
                continue
            yield self.env.timeout(module.transport)
            with self.pipettors[name].request(priority=(here[0][0].priority, next(self.turns))) as pipettor:
                yield pipettor
                yield self.env.timeout(module.pipetting.rack / module.speed)
                for tube, pairs in itertools.groupby(here, key=lambda pair: pair[0]):
                    yield self.env.timeout(module.pipetting.tube / module.speed)
                    for _, test in pairs:
                        yield self.env.timeout(module.pipetting.test / module.speed)
                        incubations.append(self.env.process(self.incubate(tube, test)))
        if self.line.rack.reruns == "rack":
            yield self.env.all_of(incubations)
            if failed := [(tube, test) for tube, test in work if tube.tries[test]]:
                yield from self.tour(failed)

    def incubate(self, tube, test):
        yield self.env.timeout(self.line.tests[test].duration.mean)
        tube.tries[test] -= 1
        if not tube.tries[test]:
            tube.released[test] = self.env.now + tube.release[test]
        elif self.line.rack.reruns == "tube":
            self.env.process(self.tour([(tube, test)]))


def tubes_of(records, tests, line):
    """The tubes of a run, with only what was drawn for them: arrival, delay, tests, reruns and releases."""
    tubes = [
        Tube(arrival, line.tubes[stream].priority or 99, delay, {}, {})
        for arrival, stream, delay in zip(records["arrival"], records["class"], records["delay"], strict=True)
    ]
    for row, test, release in zip(
        tests["tube"], tests["test"], tests["released"] - tests["result"], strict=True
    ):
        tubes[row].tries[test] = tubes[row].tries.get(test, 0) + 1
        tubes[row].release[test] = release
    return tubes
