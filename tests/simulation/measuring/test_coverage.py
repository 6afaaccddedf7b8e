"""A short version of the coverage study: intervals hold as often as they claim, or the run warns."""

import pytest
from scipy.stats import binom

import labsim
from experiments.coverage.cases import CASES, MEAN, mg1, outlier, time
from experiments.coverage.simulation import trial, warns
from labsim import Arrivals, JobClass, Line, Module, Visit


@pytest.mark.slow
@pytest.mark.parametrize("control_variates", [True, False])
def test_intervals_cover_the_mm1_mean_as_often_as_they_claim(control_variates):
    # Three queues that share nothing give three independent intervals a run. It takes about 360 to tell
    # 95% from 85%: intervals of either kind then get the wrong verdict once in a thousand times.
    loads, seeds = {"a": 0.6, "b": 0.65, "c": 0.7}, 120
    classes = {
        name: JobClass(arrivals=Arrivals(rate=load), visits={name: Visit(service=time(1))})
        for name, load in loads.items()
    }
    line = Line(modules=dict.fromkeys(loads, Module()), classes=classes)
    covered = 0
    for seed in range(seeds):
        result = labsim.simulate(
            line, seed=seed, precision=0.05, workers=1, control_variates=control_variates
        )
        covered += sum(result.classes[name].tat.mean.covers(1 / (1 - load)) for name, load in loads.items())
    assert covered >= binom.ppf(0.001, seeds * len(loads), 0.95)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Service SCV 50", "pipetting times of class 'c' at module 'm'"),
        ("Service SCV 50, controlled", "pipetting times of class 'c' at module 'm'"),
        ("Service samples, 1 outlier in 20,000", "pipetting times of class 'c' at module 'm'"),
        ("Incubation SCV 50", "incubation times of class 'c' at module 'm'"),
        ("Arrival SCV 50", "gaps between arrivals of class 'c'"),
        ("Repair SCV 20", "repair times of module 'm'"),
        ("3 pipettors, load 0.8, SCV 20", "pipetting times of class 'c' at module 'm'"),
        ("A rare class of SCV 50", "pipetting times of class 'rare' at module 'm'"),
        ("Network, one SCV of 50", "at module 'b'"),
        ("Tail: delay SCV 50", "delays of class 'c'"),
        ("Tail: transport SCV 50", "transport times of class 'c' at module 'm'"),
        ("Tail: 1 large batch in 20,000", "batches of class 'c'"),
        ("Tail: reruns, service SCV 20", "pipetting times of class 'c' at module 'm'"),
    ],
)
def test_a_heavy_tail_is_warned_of_by_name(name, cause):
    # A run that drew a very long time has a wide interval, and needs no warning.
    results = [trial(CASES[name], seed, workers=1) for seed in range(5)]
    assert sum(any(cause in warning for warning in result.warnings) for result in results) >= 2


@pytest.mark.slow
def test_a_heavy_tail_is_covered_or_warned_of():
    case, seeds = mg1(0.5, time(1, 50), options={"jobs": 2000}), 60
    results = [trial(case, seed, workers=1) for seed in range(seeds)]
    missed = [result for result in results if not result.tat.mean.covers(case.exact[MEAN])]
    assert len(missed) > binom.ppf(0.999, seeds, 0.05)
    assert sum(not warns(result) for result in missed) <= binom.ppf(0.999, seeds, 0.05)


def test_a_run_that_never_drew_the_outlier_warns_of_it():
    result = trial(mg1(0.5, outlier(1000, 50_000), options={"jobs": 200}), 0, records=True)
    assert result.records["tat"].max() < 100
    assert warns(result)


def test_a_longer_run_ends_the_warning():
    case = mg1(0.5, outlier(100, 5000))
    assert warns(trial(case, 0, jobs=100))
    assert trial(case, 0, jobs=50_000).warnings == ()


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.quiet])
def test_no_warning_where_the_intervals_hold(name):
    assert trial(CASES[name], 0, workers=1).warnings == ()


@pytest.mark.parametrize("name", ["starter", *(f"scenario{number}" for number in range(1, 7))])
def test_no_warning_on_the_bundled_lines(name):
    assert labsim.simulate(labsim.load(name), precision=0.03, workers=1).warnings == ()
