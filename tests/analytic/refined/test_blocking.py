"""The refined method on lines with limited room, against exact answers and simulation."""

import json
from dataclasses import replace

import pytest

import labsim
from labsim import Downtime, JobClass, Module, Visit
from tests.analytic.refined.small_lines import exponential, job_class, line_of, refined

UNIT = exponential(1)


def opposing(rate, **module):
    """Two modules, which half the jobs visit in each order."""
    line = line_of(job_class(rate, UNIT, UNIT, **module.pop("jobs", {})), **module)
    return replace(line, routings={"both": {"c0": {("0", "1"): 0.5, ("1", "0"): 0.5}}})


@pytest.mark.parametrize("buffer", [0, 1, 4])
@pytest.mark.parametrize("second", [0.4, 1.0, 1.7])
def test_the_saturated_two_station_line_has_its_exact_throughput(buffer, second):
    # The jobs past the first station are an M/M/1 queue with room for the buffer and two more.
    weights = [second**jobs for jobs in range(buffer + 3)]
    result = refined(line_of(job_class(0.1, UNIT, exponential(second)), buffer=buffer))
    assert result.highest_throughput.value == pytest.approx(1 - weights[-1] / sum(weights), rel=3e-4)


@pytest.mark.parametrize(
    ("stations", "buffer", "truth"), [(3, 0, 0.564103), (3, 1, 0.670466), (5, 0, 0.485798), (5, 1, 0.607583)]
)
def test_longer_saturated_tandems_are_close_to_their_exact_throughput(stations, buffer, truth):
    result = refined(line_of(job_class(0.1, *[UNIT] * stations), buffer=buffer))
    assert result.highest_throughput.value == pytest.approx(truth, rel=0.04)


def test_opposing_routes_swap_their_jobs_and_do_not_lock():
    # The Markov chain of the full line has five kinds of state, and passes 3 jobs in a time of 4.
    assert refined(opposing(0.1, buffer=0)).highest_throughput.value == pytest.approx(0.75, rel=0.04)


def test_a_job_on_its_way_takes_up_a_place():
    result = refined(line_of(job_class(0.01, 1), buffer=1, transport=9))
    assert result.highest_throughput.value == pytest.approx(2 / 10, rel=1e-3)


@pytest.mark.parametrize(("max_jobs", "truth"), [(2, 5.6), (3, 4.410411), (5, 4.048638)])
def test_a_limit_on_jobs_is_close_to_its_exact_tat_and_has_its_exact_throughput(max_jobs, truth):
    result = refined(replace(line_of(job_class(0.5, UNIT, UNIT)), max_jobs=max_jobs))
    assert result.tat.mean.value - 4 == pytest.approx(truth - 4, rel=0.3)
    assert result.highest_throughput.value == pytest.approx(max_jobs / (max_jobs + 1), rel=1e-4)
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert document["highest_throughput"]["value"] == result.highest_throughput.value


def test_a_job_that_may_be_rerun_counts_towards_the_limit_while_it_incubates():
    line = replace(line_of(job_class(0.01, (0.001, 10), rerun=0.2)), max_jobs=5)
    assert refined(line).highest_throughput.value == pytest.approx(5 / (10 / 0.8), rel=1e-3)


@pytest.mark.parametrize("pattern", [{}, {"profile": [1, 2]}])
def test_room_that_is_never_used_up_changes_nothing(pattern):
    free = line_of(job_class(0.4, (UNIT, 5), UNIT, **pattern), time_unit="min")
    roomy = replace(free, modules=dict.fromkeys(free.modules, Module(buffer=200)), max_jobs=400)
    result = refined(roomy)
    assert not result.warnings and result.loader_wait.value == result.modules["0"].blocked.value == 0
    for key, figure in refined(free).figures().items():
        assert result.figures()[key].value == pytest.approx(figure.value, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("downtime", [(), [Downtime(at="08:00", duration=30)]])
def test_jobs_lose_time_behind_those_that_are_blocked_as_in_simulation(downtime):
    # Jobs that need only the quick module are held up when the slow one has no room.
    both = job_class(0.3, exponential(0.2), exponential(2))
    quick = JobClass(arrivals=both.arrivals, visits={"0": Visit(service=exponential(0.2))})
    line = line_of(both, quick, time_unit="min")
    line = replace(line, modules={"0": Module(), "1": Module(buffer=3, downtime=downtime)})
    result, truth = refined(line), labsim.simulate(line, precision=0.03)
    held_up = truth.classes["c1"].tat.mean.value
    assert held_up > 0.6
    assert result.classes["c1"].tat.mean.value == pytest.approx(held_up, rel=0.35)
    assert result.tat.mean.value == pytest.approx(truth.tat.mean.value, rel=0.1)


def test_heavy_blocking_brings_a_warning_and_then_a_refusal():
    line = line_of(job_class(0.58, UNIT, UNIT), buffer=0)
    assert "87% of its highest throughput" in refined(line).warnings[0]
    assert "full at about 115% of these arrival rates" in " ".join(str(refined(line)).split())
    with pytest.raises(labsim.NotApplicableError, match="so much blocking: limited room causes"):
        refined(line.scaled(0.66 / 0.58))
    with pytest.raises(labsim.NotApplicableError, match=r"limit at about 1\.1 times"):
        refined(line.scaled(1.3))


def test_large_buffers_that_can_jam_get_no_throughput_and_no_figures_once_they_fill():
    assert refined(opposing(0.5, buffer=20)).highest_throughput is None
    assert "can jam the line" in refined(opposing(0.84, buffer=20)).warnings[0]
    with pytest.raises(labsim.NotApplicableError, match="so much blocking"):
        refined(opposing(0.88, buffer=20))
    with pytest.raises(labsim.NotApplicableError, match="can jam the line"):
        refined(opposing(0.5, buffer=20, time_unit="min", jobs={"profile": [1, 0.1]}))
