"""Batches, reruns, delays, random transport, the week and shifts, against closed forms and by hand."""

import numpy as np
import pytest

import labsim
from labsim.simulation.counting.counter import Extras, Span
from labsim.simulation.player import sample_run
from labsim.simulation.replications import Replicator
from labsim.simulation.saturation import saturation
from tests.simulation.test_blocking import engines, play


def one_queue(*, module="", arrivals="rate = 0.5", visit="service = { mean = 1 }", job_class=""):
    return labsim.loads(f"""
        time_unit = "min"
        modules.m = {{ {module} }}
        [classes.c]
        arrivals = {{ {arrivals} }}
        visits.m = {{ {visit} }}
        {job_class}
    """)


def holds(estimate, exact):
    """One and a half half-widths are three standard errors."""
    return abs(estimate.value - exact) <= 1.5 * estimate.half_width


@pytest.mark.parametrize(
    ("batch", "mean", "second_moment"),
    [("3", 3, 9), ("{ mean = 4 }", 4, 28), ("{ samples = [1, 5] }", 3, 13)],
)
def test_batches_meet_the_formula_for_batch_arrivals(batch, mean, second_moment):
    line = one_queue(arrivals=f"rate = 0.6, batch = {batch}", visit="service = { mean = 1, scv = 0.5 }")
    wait = (0.6 * 1.5 + (second_moment - mean) / mean) / (2 * (1 - 0.6))
    result = labsim.simulate(line, seed=1)
    assert holds(result.tat.mean, wait + 1)
    assert holds(result.modules["m"].utilization, 0.6)


@pytest.mark.parametrize("scv", [0, 1, 2])
def test_reruns_meet_takacs_feedback_queue(scv):
    rate, stays = 0.4, 0.7
    line = one_queue(arrivals=f"rate = {rate}", visit=f"service = {{ mean = 1, scv = {scv} }}, rerun = 0.3")
    assert holds(
        labsim.simulate(line, seed=1).tat.mean, (rate * (1 + scv) + 2 * (1 - rate)) / (2 * (stays - rate))
    )


def test_reruns_count_towards_the_load():
    with pytest.raises(labsim.OverloadError, match=r"125\.0%"):
        labsim.simulate(one_queue(visit="service = 1, rerun = 0.6"))


def test_a_rack_that_may_be_rerun_is_on_the_line_until_its_results_are_in():
    # With one rack at a time, this is an M/G/1 queue whose service is a geometric number of 1 + 3.
    model = "max_jobs = 1\nmodules.m = {}\nclasses.c = { arrivals.rate = 0.1, visits.m = { %s } }"
    line = labsim.loads(model % "service = 1, incubation = 3, rerun = 0.2")
    mean, second_moment = 4 / 0.8, 16 * 1.2 / 0.8**2
    assert holds(labsim.simulate(line).tat.mean, mean + 0.1 * second_moment / (2 * (1 - 0.1 * mean)))
    assert holds(labsim.simulate(labsim.loads(model % "service = 1, incubation = 3")).tat.mean, 4 + 0.1 / 1.8)


def test_random_delay_and_transport_add_their_means_and_variances():
    # A Poisson stream stays one through both, so the queue is still M/M/1.
    line = one_queue(
        module="transport = { mean = 3, scv = 0.3 }", job_class="delay = { mean = 12, scv = 0.5 }"
    )
    tat = labsim.simulate(line, precision=0.002, seed=1).tat
    assert holds(tat.mean, 12 + 3 + 2)
    assert holds(tat.variance, 72 + 2.7 + 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        {"job_class": "delay = { mean = 1000 }"},
        {"module": "transport = { mean = 1000 }"},
        {"arrivals": "rate = 0.25", "visit": "service = { mean = 1 }, rerun = 0.5, incubation.mean = 2000"},
    ],
    ids=["delay", "transport", "reruns"],
)
def test_the_warmup_lasts_until_work_that_is_held_back_has_reached_the_modules(parts):
    # Each is a Jackson network, whose module is an M/M/1 queue at load 0.5 with a mean wait of 1.
    result = labsim.simulate(one_queue(**parts), jobs=2000, replications=60, workers=1)
    assert holds(result.modules["m"].wait, 1)


@pytest.mark.slow
def test_control_variates_keep_a_mean_of_zero():
    line = one_queue(
        arrivals="rate = 0.4, scv = 0.5, batch = { mean = 3 }",
        visit="service = { mean = 1 }, rerun = 0.3",
        job_class="delay = { mean = 5 }",
    )
    replicator = Replicator(line, line.routing(), seed=1)
    runs = list(replicator.run(range(1500), Span(50, 400), Extras(shadows=replicator.shadows)))
    controls = np.array([run.tally.controls[0] for run in runs])
    assert abs(controls.mean()) < 3 * controls.std() / np.sqrt(len(runs))
    assert np.corrcoef(controls, [run.tally.classes[0, 1] for run in runs])[0, 1] > 0.5


def test_arrivals_follow_the_week_and_the_day():
    line = one_queue(arrivals="rate = 0.5, batch = 2, profile = [1, 3], week = [2, 2, 2, 2, 2, 1, 0]")
    arrivals = sample_run(line, line.routing(), until=20 * line.period)[0].arrival
    counts = np.bincount((arrivals // 720).astype(int) % 14, minlength=14)
    expected = 0.5 * 20 * line.period * np.outer([2, 2, 2, 2, 2, 1, 0], [1, 3]).ravel() / 44
    assert (np.abs(counts - expected) <= 4 * np.sqrt(2 * expected)).all()


def test_a_week_has_figures_for_each_of_its_hours():
    line = one_queue(module='downtime = [{ days = "sun", at = "06:00", for = "1 h" }]', visit="service = 0")
    result = labsim.simulate(line, seed=1, precision=0.05)
    busy = [(hour.day, hour.hour) for hour in result.week if hour.tat.value]
    assert (len(result.week), len(result.hours), busy) == (168, 24, [(6, 6)])
    assert holds(result.week[6 * 24 + 6].tat, 30)
    assert holds(result.week[6 * 24 + 6].backlog, 15)
    assert holds(result.hours[6].backlog, 15 / 7)
    assert holds(result.tat.mean, 30 / 168)
    assert result.run.warmup.unit == "weeks"


def test_utilization_is_a_share_of_the_time_on_shift():
    shifts = 'servers = 0, shifts = [{ days = "mon-fri", at = "08:00", for = "9 h", servers = 3 }]'
    for ending in ("finish", "pause"):
        line = one_queue(
            module=f'{shifts}, at_shift_end = "{ending}"', arrivals="rate = 0.02", visit="service = 20"
        )
        assert holds(labsim.simulate(line).modules["m"].utilization, 0.4 * 168 / (3 * 45))


SHORT_DAY = """
    time_unit = "h"
    classes.c = { arrivals.rate = 0.01, visits.m.service = 3 }
    [modules.m]
    servers = 0
    shifts = [{ at = "08:00", for = 2, servers = 2 }, { at = "10:00", for = 2, servers = 1 }]
"""


@engines
def test_pipetting_under_way_finishes_after_its_shift(engine):
    records = play(SHORT_DAY, [(0, "c")] * 4, engine)
    assert (records.start.tolist(), records.end.tolist()) == ([8, 8, 11, 32], [11, 11, 14, 35])


@engines
def test_or_pauses_until_a_pipettor_is_free(engine):
    records = play(SHORT_DAY + 'at_shift_end = "pause"', [(0, "c")] * 4, engine)
    assert (records.start.tolist(), records.end.tolist()) == ([8, 8, 32, 32], [11, 12, 35, 36])
    assert records.paused.tolist() == [0, 1, 0, 1]


@pytest.mark.slow
def test_the_limit_counts_work_that_is_finished_after_hours():
    # Three jobs of 3 h start each day, in 6 pipettor-hours.
    finishing, pausing = labsim.loads(SHORT_DAY), labsim.loads(SHORT_DAY + 'at_shift_end = "pause"')
    assert saturation(finishing, finishing.routing()).factor * 0.01 * 24 == pytest.approx(3, rel=0.003)
    assert saturation(pausing, pausing.routing()).factor * 0.01 * 24 == pytest.approx(2)
