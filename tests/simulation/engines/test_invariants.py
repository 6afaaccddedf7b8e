"""The invariants fail on an engine that breaks a rule."""

import pytest

import labsim
from labsim.simulation.engines.interface import Event
from labsim.simulation.engines.simpy.blocking import Loader, Places
from labsim.simulation.engines.simpy.engine import SimpyEngine
from labsim.simulation.player import play_given
from tests.simulation.engines.invariants import assert_keeps_the_rules
from tests.simulation.engines.test_engines_agree import first_jobs

LINE = labsim.loads("""
    max_jobs = 5
    modules = { a = {}, b.buffer = 1 }
    classes.c.arrivals.rate = 2
    classes.c.visits = { a = { service = 1, incubation = 9, rerun = 0.2 }, b.service = { mean = 3 } }
""")


def rerun_before_the_results(engine, job):
    yield engine._until(engine.env.now if job.needs_rerun else job.last_result, Event.RESULTS_ARE_IN)
    if not job.needs_rerun:
        engine._leave_line()


@pytest.mark.parametrize(
    ("owner", "name", "fault", "broken_rule"),
    [
        (Places, "has_room", lambda places: places.count < 3, "buffer"),
        (Loader, "line_is_full", property(lambda loader: loader.jobs_on_line > 5), "max_jobs"),
        (SimpyEngine, "_await_results", rerun_before_the_results, "rerun"),
    ],
)
def test_a_planted_fault_is_found(monkeypatch, owner, name, fault, broken_rule):
    jobs = first_jobs(LINE, 60, seed=0)
    assert_keeps_the_rules(LINE, jobs, play_given(LINE, LINE.routing(), jobs, engine="simpy"))
    monkeypatch.setattr(owner, name, fault)
    records = play_given(LINE, LINE.routing(), jobs, engine="simpy")
    with pytest.raises(AssertionError, match=broken_rule):
        assert_keeps_the_rules(LINE, jobs, records)
