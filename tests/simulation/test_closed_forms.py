"""Simulation against queueing theory. A figure may miss by two half-widths: about four standard errors."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import labsim
from labsim import Arrivals, Distribution, Downtime, Failures, JobClass, Line, Module, Visit


def assert_near(figure, truth, *, within=0.05):
    assert figure.half_width <= within * abs(truth), "the interval is too wide to test anything"
    assert abs(figure.value - truth) <= 2 * figure.half_width + 1e-9


def queue(rate, service, *, module=Module(), incubation=0.0, due=None, **arrivals):  # noqa: B008
    visits = {"m": Visit(service=service, incubation=incubation)}
    job_class = JobClass(arrivals=Arrivals(rate=rate, **arrivals), visits=visits, due=due)
    return Line(time_unit="min", modules={"m": module}, classes={"c": job_class})


@pytest.mark.parametrize("control_variates", [True, False])
def test_mm1(control_variates):
    result = labsim.simulate(queue(0.7, Distribution(mean=1), due=5), control_variates=control_variates)
    assert result.run.converged
    assert result.run.precision <= 0.01
    assert_near(result.tat.mean, 1 / 0.3)
    assert_near(result.tat.variance, 1 / 0.09, within=0.15)
    assert_near(result.tat.late, math.exp(-1.5))
    assert_near(result.tat.later_than(2), math.exp(-0.6))
    for percent in (50, 90, 95):
        assert_near(result.tat.percentile(percent), -math.log(1 - percent / 100) / 0.3)
    assert_near(result.modules["m"].wait, 0.7 / 0.3)
    assert_near(result.modules["m"].utilization, 0.7)


@pytest.mark.parametrize(
    "service",
    [
        Distribution(mean=1, scv=0),
        Distribution(mean=1, scv=2),
        Distribution(mean=1, scv=0.3, family="gamma"),
        Distribution(mean=1, scv=3, family="gamma"),
        Distribution(mean=1, scv=3, family="hyperexponential"),
        Distribution(mean=1, scv=2, family="weibull"),
        Distribution(samples=[0, 0.5, 2.5]),
    ],
    ids=lambda service: f"{service.kind}-{service.scv:.1f}",
)
def test_mg1_pollaczek_khinchine(service):
    wait = 0.6 * (1 + service.scv) / (2 * 0.4)
    result = labsim.simulate(queue(0.6, service, incubation=0.5))
    assert_near(result.modules["m"].wait, wait)
    assert_near(result.tat.mean, wait + 1.5)


def test_gm1_with_bursty_arrivals():
    line = queue(0.6, Distribution(mean=1), scv=3, family="gamma")
    root = 0.5
    for _ in range(500):
        root = (1 + (1 - root) * 3 / 0.6) ** (-1 / 3)
    assert_near(labsim.simulate(line).tat.mean, 1 / (1 - root))


def test_jackson_network_with_mixed_and_opposing_routes():
    service = {"a": 1.0, "b": 0.8, "c": 1.5}
    visits = {name: Visit(service=Distribution(mean=mean)) for name, mean in service.items()}
    line = Line(
        modules=dict.fromkeys(service, Module()),
        classes={
            "long": JobClass(arrivals=Arrivals(rate=0.4), visits=visits),
            "short": JobClass(arrivals=Arrivals(rate=0.3), visits={name: visits[name] for name in "ab"}),
        },
    )
    result = labsim.simulate(line, {"long": {"a > b > c": 0.3, "c > b > a": 0.7}, "short": "b > a"})
    sojourn = {name: 1 / (1 / service[name] - rate) for name, rate in {"a": 0.7, "b": 0.7, "c": 0.4}.items()}
    assert_near(result.classes["long"].tat.mean, sum(sojourn.values()))
    assert_near(result.classes["short"].tat.mean, sojourn["a"] + sojourn["b"])
    for name in service:
        assert_near(result.modules[name].wait, sojourn[name] - service[name])


@pytest.mark.parametrize(("servers", "load"), [(2, 0.8), (5, 0.85)])
def test_erlang_c(servers, load):
    offered = servers * load
    last = offered**servers / math.factorial(servers) / (1 - load)
    all_busy = last / (last + sum(offered**k / math.factorial(k) for k in range(servers)))
    result = labsim.simulate(queue(offered, Distribution(mean=2), module=Module(servers=servers, speed=2)))
    assert_near(result.modules["m"].wait, all_busy / (servers - offered))
    assert_near(result.modules["m"].utilization, load)


def test_cobham_priorities():
    given = {"last": (None, 0.2, 1.0, 2), "first": (1, 0.3, 0.5, 0), "second": (2, 0.2, 2.0, 0.5)}
    classes = {
        name: JobClass(
            priority=priority,
            arrivals=Arrivals(rate=rate),
            visits={"m": Visit(service=Distribution(mean=m, scv=scv))},
        )
        for name, (priority, rate, m, scv) in given.items()
    }
    result = labsim.simulate(Line(modules={"m": Module(transport=0.25)}, classes=classes))
    residual, before = sum(rate * m**2 * (1 + scv) / 2 for _, rate, m, scv in given.values()), 0
    for name in ("first", "second", "last"):
        _, rate, mean, _ = given[name]
        wait = residual / (1 - before) / (1 - before - rate * mean)
        assert_near(result.classes[name].tat.mean, 0.25 + wait + mean)
        before += rate * mean


def test_a_group_split_at_random_is_two_mm1_queues():
    visits = {"twins": Visit(service=Distribution(mean=1))}
    line = Line(
        modules={"slow": Module(), "fast": Module(speed=2)},
        groups={"twins": ["slow", "fast"]},
        classes={"c": JobClass(arrivals=Arrivals(rate=2), visits=visits)},
    )
    result = labsim.simulate(line, {"c": {"slow": 0.25, "fast": 0.75}})
    assert_near(result.tat.mean, 0.25 / (1 - 0.5) + 0.75 / (2 - 1.5))
    assert labsim.simulate(line, "dynamic").tat.mean.value < 0.8 * result.tat.mean.value


def test_a_job_without_service_waits_for_what_is_left_of_the_downtime():
    windows = [Downtime(at="23:00", duration=120), Downtime(at="00:30", duration=90)]  # Three hours together.
    result = labsim.simulate(queue(0.2, 0, module=Module(downtime=windows)))
    assert result.run.warmup.unit == "days"
    assert_near(result.tat.mean, 3 / 24 * 90)
    assert_near(result.hours[23].tat, 150)
    assert_near(result.hours[1].backlog, 0.2 * 150)
    assert result.hours[12].backlog.value == 0

    failures = Failures(uptime=Distribution(mean=90, scv=2), repair=Distribution(mean=10, scv=0.5))
    result = labsim.simulate(queue(0.2, 0, module=Module(failures=failures)), precision=0.02)
    assert_near(result.tat.mean, 0.1 * 10 * (1 + 0.5) / 2)


def test_a_peak_above_capacity_builds_the_backlog_of_a_fluid():
    # 2 jobs a minute for six hours at a module that does 1: the backlog grows by 1 a minute.
    result = labsim.simulate(queue(0.5, 1, scv=0, profile=[0, 1, 0, 0]))
    assert result.tat.mean.value == pytest.approx(181, abs=0.5)
    assert result.hours[8].tat.value == pytest.approx(151, abs=0.5)
    assert result.hours[14].backlog.value == pytest.approx(210, abs=1)
    assert np.isnan(result.hours[3].tat.value)


def test_constant_times_give_their_percentiles_exactly():
    result = labsim.simulate(queue(0.3, 1.1, incubation=7.7, scv=0, due=8.8))
    assert [figure.value for figure in (result.tat.mean, result.tat.p50, result.tat.p95)] == pytest.approx(
        [8.8] * 3
    )
    assert result.tat.late.value == result.tat.later_than(8.8).value == 0
    assert result.run.converged


@pytest.mark.parametrize("incubation", [600, 600.3, 1080])
def test_the_share_later_than_the_tat_of_a_job_that_does_not_wait(incubation):
    tat = labsim.simulate(queue(0.005, 60, incubation=incubation)).tat
    assert_near(tat.later_than(60 + incubation), 0.3)
    assert tat.cdf([59 + incubation, 60 + incubation]) == pytest.approx([0, 0.7], abs=0.01)


def test_a_rare_class_with_long_service_is_seen_or_warned_of():
    line = queue(0.5, Distribution(mean=1))
    rare = JobClass(arrivals=Arrivals(rate=2e-5), visits={"m": Visit(service=100)})
    line = replace(line, classes={**line.classes, "rare": rare})
    truth = 1 + (0.5 * 2 + 2e-5 * 100**2) / (2 * (1 - 0.502))
    assert_near(labsim.simulate(line).classes["c"].tat.mean, truth)
    short = labsim.simulate(line, budget=500_000, precision=0.2)
    assert not short.run.converged
    assert "enough jobs of class 'rare'" in short.warnings[0]


@pytest.mark.slow
def test_a_small_late_share_is_covered_although_late_jobs_cluster():
    line, seeds = queue(0.8, Distribution(mean=1), due=44), 60
    runs = [labsim.simulate(line, seed=seed, jobs=3000, budget=20_000, workers=1) for seed in range(seeds)]
    assert sum(run.tat.late.covers(math.exp(-0.2 * 44)) for run in runs) >= binom.ppf(0.001, seeds, 0.95)
    assert runs[0].tat.percentile(99.99).half_width is None
