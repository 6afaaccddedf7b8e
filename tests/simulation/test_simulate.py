import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import labsim
from labsim import Arrivals, Distribution, InputError, JobClass, Line, Module, OverloadError, Visit

ERASMUS = labsim.load("erasmus")
SHORT = {"jobs": 300, "replications": 3, "budget": 4000}


def test_the_workers_do_not_change_the_result():
    one, three = (
        labsim.simulate(ERASMUS.scaled(1.4), seed=3, workers=workers).to_dict() for workers in (1, 3)
    )
    assert one == three
    assert labsim.simulate(ERASMUS.scaled(1.4), seed=4).to_dict()["tat"] != one["tat"]


def test_figures_are_those_of_the_records():
    result = labsim.simulate(ERASMUS.scaled(1.5), jobs=20_000, replications=5, warmup=700, records=True)
    records, visits = result.records, result.visits
    assert records.groupby("replication").job.apply(list).tolist() == [list(range(700, 20_700))] * 5
    means = records.groupby("replication").tat.mean()
    assert result.tat.mean.value == pytest.approx(means.mean())
    assert result.tat.mean.half_width == pytest.approx(2.7764451 * means.sem())
    assert result.tat.variance.value == pytest.approx(records.tat.var(ddof=0))
    assert result.tat.p90.value == pytest.approx(records.tat.quantile(0.9), rel=1e-3)
    assert result.tat.cdf([900, 1500]) == pytest.approx(
        [(records.tat <= t).mean() for t in (900, 1500)], abs=1e-3
    )
    for name, own in records.groupby("class", observed=True):
        assert result.classes[name].jobs == len(own)
        assert result.classes[name].tat.mean.value == pytest.approx(own.tat.mean())
        assert result.classes[name].tat.p50.value == pytest.approx(own.tat.median(), rel=0.01)
    for name, own in visits.groupby("module", observed=True):
        assert result.modules[name].wait.value == pytest.approx((own.start - own.queued).mean())
    np.testing.assert_array_equal(visits.groupby(["replication", "job"]).result.max(), records.finish)


def test_jobs_that_arrive_later_still_delay_the_last_counted_ones():
    line = labsim.load("scenario1")
    short, long = (
        labsim.simulate(line, "opposing", jobs=jobs, replications=4, warmup=0, records=True).records
        for jobs in (50, 500)
    )
    assert short.equals(long[long.job < 50].reset_index(drop=True))


@pytest.mark.slow
def test_many_replications_are_all_counted():
    result = labsim.simulate(labsim.load("scenario1"), jobs=20, replications=450, records=True)
    assert (result.run.replications, result.run.jobs) == (450, 9000)
    assert result.tat.mean.value == pytest.approx(result.records.tat.mean())
    assert result.tat.p50.value == pytest.approx(result.records.tat.median(), rel=2e-3)


def test_a_budget_that_ends_first_is_reported_with_the_precision_reached():
    result = labsim.simulate(labsim.load("scenario1"), precision=0.0005, budget=500_000)
    assert not result.run.converged
    assert result.run.jobs < 500_000
    assert f"±{100 * result.run.precision:.3g}%" in result.warnings[0]


def test_a_warmup_that_does_not_end_is_reported():
    result = labsim.simulate(labsim.load("scenario1").scaled(1.249), budget=200_000)
    assert not result.run.converged
    assert any("warm-up had not ended" in warning for warning in result.warnings)
    assert "short" in labsim.simulate(ERASMUS.scaled(1.6), warmup=0, jobs=100).warnings[0]


def test_regular_streams_get_more_replications_rather_than_longer_ones():
    # With a uniform offset u between the two, one job of each pair waits max(0, 0.4 - u) or the like.
    job_class = JobClass(arrivals=Arrivals(rate=1, scv=0), visits={"m": Visit(service=0.4)})
    result = labsim.simulate(
        Line(modules={"m": Module()}, classes={"a": job_class, "b": job_class}), precision=0.02
    )
    assert result.run.converged
    assert abs(result.tat.mean.value - 0.48) < 2 * result.tat.mean.half_width


def test_an_idle_class_and_an_unvisited_module():
    idle = replace(ERASMUS.classes["8"], arrivals=Arrivals(rate=0))
    line = replace(
        ERASMUS, modules={**ERASMUS.modules, "spare": Module()}, classes={**ERASMUS.classes, "idle": idle}
    )
    document = json.loads(json.dumps(labsim.simulate(line).to_dict(), allow_nan=False))
    assert document["classes"]["idle"]["tat"]["p90"] == {"value": None, "half_width": None}
    assert (
        document["modules"]["spare"]["wait"]["value"]
        == document["modules"]["spare"]["utilization"]["value"]
        == 0
    )
    assert document["warnings"] == []


def test_twenty_tied_visits():
    names = [f"m{index}" for index in range(20)]
    visits = dict.fromkeys(names, Visit(service=Distribution(mean=1), incubation=5))
    line = Line(
        modules=dict.fromkeys(names, Module()),
        classes={"c": JobClass(arrivals=Arrivals(rate=0.5), visits=visits)},
    )
    mean = labsim.simulate(line).tat.mean
    assert abs(mean.value - (20 * 2 + 5)) < 2 * mean.half_width


def test_an_overload_names_the_module_and_the_highest_load():
    with pytest.raises(OverloadError, match=r"module '2' is loaded to 103.4%.*1\.74 times"):
        labsim.simulate(ERASMUS.scaled(1.8))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 0}, "precision: must be above 0"),
        ({"precision": 5}, "0.01 for 1%"),
        ({"jobs": 0}, "jobs: must be at least 1"),
        ({"replications": 2.5}, "replications: must be a whole number"),
        ({"warmup": "long"}, "warmup"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"engine": "simpi"}, "did you mean 'simpy'"),
        ({"routing": "historical"}, "did you mean 'historic'"),
        ({"control_variates": True, "replications": 5}, "at least 40 replications"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        labsim.simulate(ERASMUS, **options)


def test_what_cannot_be_simulated_well_is_refused():
    with pytest.raises(InputError, match="clock to resolve"):
        labsim.simulate(ERASMUS.scaled(1e-12))
    with pytest.raises(InputError, match="budget: must be at least 145,152 jobs"):
        labsim.simulate(labsim.load("hospital"), budget=100_000)


def test_a_result_survives_pickling():
    result = labsim.simulate(ERASMUS, **SHORT)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_policy_of_ones_own():
    def longest_incubation_first(job, options):
        assert job.now >= job.arrival
        assert not set(job.visited) & set(options)
        return max(options, key=lambda name: options[name].incubation)

    line = labsim.load("scenario3")
    own = labsim.simulate(line, longest_incubation_first, **SHORT)
    assert own.settings["engine"] == "simpy"
    assert own.tat.mean == labsim.simulate(line, "high-to-low", **SHORT).tat.mean
    with pytest.raises(InputError, match="chose 'nowhere'"):
        labsim.simulate(line, lambda job, options: "nowhere", **SHORT)


@pytest.mark.slow
def test_an_engine_of_ones_own():
    class NewestFirst(labsim.SimpyEngine):
        def priority(self, job, module):
            return -self.env.now

    class Halved(labsim.SimpyEngine):
        def service_time(self, job, module):
            return super().service_time(job, module) / 2

    class Skipping(labsim.SimpyEngine):
        def route(self, job):
            return iter(job.route[1:])

    line = labsim.load("scenario1")
    standard, own = (labsim.simulate(line, engine=engine, **SHORT) for engine in ("simpy", NewestFirst))
    assert own.tat.variance.value > 1.5 * standard.tat.variance.value
    halved = labsim.simulate(line, engine=Halved, records=True, **SHORT)
    assert halved.modules["1"].utilization.value == pytest.approx(0.4, abs=0.05)
    assert (halved.visits.end - halved.visits.start)[halved.visits.module == "1"].mean() == pytest.approx(0.5)
    with pytest.raises(InputError, match="each of its visits once"):
        labsim.simulate(line, engine=Skipping, **SHORT)


def test_an_estimate_prints_with_its_interval():
    assert f"{labsim.Estimate(838.84, 4.12)}, {labsim.Estimate(1.234, 0.5):.1f}" == "838.8 ± 4.1, 1.2 ± 0.5"


@pytest.mark.parametrize("function", ["simulate", "analyze", "compare", "optimize", "sweep"])
def test_a_name_in_place_of_a_line(function):
    with pytest.raises(InputError, match=r"labsim\.load reads one"):
        getattr(labsim, function)("erasmus")


@pytest.mark.slow
def test_a_policy_that_overloads_a_twin_is_warned_of_whatever_the_warmup():
    job_class = JobClass(arrivals=Arrivals(rate=1.1), visits={"g": Visit(service=Distribution(mean=1))})
    line = Line(modules={"a": Module(), "b": Module()}, groups={"g": ["a", "b"]}, classes={"c": job_class})
    result = labsim.simulate(line, lambda job, options: "a", warmup=200, **SHORT | {"budget": 40_000})
    assert "warm-up had not ended" in result.warnings[0]


def test_slips_that_would_take_all_the_memory_or_time_are_refused():
    flickering = Module(failures=labsim.Failures(uptime=0.01, repair=0.001))
    with pytest.raises(InputError, match="too often to simulate"):
        labsim.simulate(replace(ERASMUS, modules={**ERASMUS.modules, "1": flickering}))
    with pytest.raises(InputError, match="jobs of the warm-ups"):
        labsim.simulate(ERASMUS, warmup=10**6, budget=10**5)
