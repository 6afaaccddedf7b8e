"""The search on lines with buffers, reruns, batches, delays and shifts."""

import pytest

import labsim
from labsim.optimization.by_simulation.candidates import is_stable
from labsim.optimization.by_simulation.trials import Trials
from labsim.simulation.measuring.objectives import Objective
from labsim.simulation.replications import Replicator

# A job that goes to a first, and finds b busy, blocks a. The pair then passes 2/3 a minute, and otherwise 1.
BLOCKING = labsim.loads("""
time_unit = "min"
[modules.a]
[modules.b]
buffer = 0
[classes.c]
arrivals = { rate = 0.8 }
visits.a = { service = { mean = 1 }, incubation = 30 }
visits.b = { service = { mean = 1 } }
""")
EVERY_PART = labsim.loads("""
time_unit = "min"
max_jobs = 30
[modules.a]
transport = { mean = 0.5, scv = 0.3 }
downtime = [{ days = "sun", at = "06:00", for = "1 h" }]
[modules.b]
servers = 0
buffer = 10
at_shift_end = "pause"
shifts = [{ at = "00:30", for = "23.5 h", servers = 2 }]
[classes.c]
arrivals = { rate = 0.05, batch = 2, week = [2, 2, 2, 2, 2, 1, 1] }
delay = { mean = 5 }
visits.a = { service = { mean = 1 }, incubation = 20, rerun = 0.05 }
visits.b = { service = { mean = 3 } }
[routings.current]
c = "b > a"
""")


def test_a_routing_that_blocking_overloads_loses_its_trials():
    stable, overloaded = BLOCKING.routing("low-to-high"), BLOCKING.routing("high-to-low")
    assert is_stable(BLOCKING, stable) and not is_stable(BLOCKING, overloaded)
    trials = Trials(Replicator(BLOCKING, stable, seed=0, workers=1), Objective(), 1e6, lambda spent: None)
    costs = trials.play([trials.setup(stable), trials.setup(overloaded)], 4)
    assert (costs[:, 1] > 2 * costs[:, 0]).all()


@pytest.mark.slow
def test_the_search_starts_elsewhere_if_blocking_overloads_the_current_routing():
    optimum = labsim.optimize(BLOCKING, budget=500_000, workers=1, single_route=True)
    assert optimum.routing["c"] == {("b", "a"): 1} and optimum.current_overloads
    assert "overloads the line, so the search began with routing 'low-to-high'" in optimum.warnings[0]


@pytest.mark.slow
def test_the_long_incubation_is_put_first_on_a_line_with_every_part():
    optimum = labsim.optimize(EVERY_PART, budget=500_000, workers=1)
    assert optimum.routing["c"] == {("a", "b"): 1} and optimum.gain_over_current.value > 2


@pytest.mark.parametrize("method", ["gradient", "anneal"])
def test_the_searches_on_qna_refuse_by_name(method):
    with pytest.raises(labsim.NotApplicableError, match="the shifts of module 'b'"):
        labsim.optimize(EVERY_PART, method=method)
