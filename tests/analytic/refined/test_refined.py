"""The refined method against closed forms, and on lines at the edge of what a model can say."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from scipy import integrate, stats

import labsim
from labsim import Distribution, Line, Module, Shift
from tests.analytic.refined.small_lines import exponential, job_class, line_of, refined
from tests.strategies import lines

FAMILIES = [
    Distribution(mean=1, scv=0),
    Distribution(mean=1, scv=1),
    Distribution(mean=1, scv=0.3),
    Distribution(mean=1, scv=4),
    Distribution(mean=1, scv=0.2, family="gamma"),
    Distribution(mean=1, scv=3, family="gamma"),
    Distribution(mean=1, scv=0.4, family="weibull"),
    Distribution(mean=1, scv=2.5, family="weibull"),
    Distribution(mean=1, scv=3, family="hyperexponential"),
    Distribution(samples=[0.25, 0.25, 0.5, 3]),
]


def law(time):
    """The same distribution in SciPy."""
    first, second, *_ = (*time.parameters, 0)
    return {
        "exponential": lambda: stats.expon(scale=first),
        "lognormal": lambda: stats.lognorm(second, scale=math.exp(first)),
        "gamma": lambda: stats.gamma(first, scale=second),
        "weibull": lambda: stats.weibull_min(first, scale=second),
    }[time.kind]()


def erlang_c(servers, offered):
    queueing = offered**servers / math.factorial(servers) / (1 - offered / servers)
    return queueing / (queueing + sum(offered**k / math.factorial(k) for k in range(servers)))


@pytest.mark.parametrize("load", [0.01, 0.6, 0.999])
@pytest.mark.parametrize("service", FAMILIES)
def test_the_mean_is_pollaczek_and_khinchines(service, load):
    result = refined(line_of(job_class(load, (service, 5))))
    wait = load * (1 + service.scv) / (2 * (1 - load))
    assert result.modules["0"].wait.value == pytest.approx(wait, rel=1e-9)
    assert result.modules["0"].utilization.value == pytest.approx(load)
    assert result.tat.mean.value == pytest.approx(wait + 6, rel=1e-9)


@pytest.mark.parametrize("service", [FAMILIES[k] for k in (1, 2, 3, 4, 5, 6, 7)])
def test_the_variance_is_takacs(service):
    wait = 0.7 * (1 + service.scv) / 0.6
    variance = wait**2 + 0.7 * law(service).moment(3) / 0.9 + service.scv
    assert refined(line_of(job_class(0.7, service))).tat.variance.value == pytest.approx(variance, rel=1e-6)


@pytest.mark.parametrize("stations", [1, 3, 25])
def test_a_tandem_of_equal_exponential_queues_is_erlang(stations):
    tat = refined(line_of(job_class(0.5, *[exponential(1)] * stations))).tat
    exact = stats.gamma(stations, scale=2)
    assert tat.mean.value == pytest.approx(exact.mean(), rel=1e-9)
    assert tat.variance.value == pytest.approx(exact.var(), rel=1e-9)
    for percent in (10, 50, 90, 99, 99.9):
        assert tat.percentile(percent).value == pytest.approx(exact.ppf(percent / 100), rel=4e-3)
    times = np.linspace(0, exact.ppf(0.9999), 50)
    assert tat.cdf(times) == pytest.approx(exact.cdf(times), abs=2e-3)


def test_far_percentiles_follow_the_tail_beyond_the_grid():
    tat = refined(line_of(job_class(0.5, exponential(1)))).tat
    assert tat.percentile(99.9999).value == pytest.approx(2 * math.log(1e6), rel=1e-3)


@pytest.mark.parametrize("incubations", [(8, 4, 1), (1, 4, 8), (0.1, 30, 0, 2, 2)])
def test_the_exponential_tandem_agrees_with_the_exact_method(incubations):
    visits = [(exponential(1 - k / 10), exponential(stay)) for k, stay in enumerate(incubations)]
    line = line_of(job_class(0.7, *visits, due=20))
    approximate, exact = refined(line).tat, labsim.analyze(line, method="exact").tat
    assert approximate.mean.value == pytest.approx(exact.mean.value, rel=1e-4)
    for name, figure in exact.figures().items():
        assert approximate.figures()[name].value == pytest.approx(figure.value, rel=1e-3), name


def test_opposing_routes_in_a_product_form_network_have_its_waits():
    line = line_of(
        *(job_class(rate, exponential(1), exponential(0.5), exponential(1.1)) for rate in (0.3, 0.5))
    )
    result = refined(line, {"c0": "0 > 1 > 2", "c1": {"2 > 1 > 0": 0.6, "1 > 0 > 2": 0.4}})
    for module, mean in zip(result.modules.values(), (1, 0.5, 1.1), strict=True):
        assert module.wait.value == pytest.approx(0.8 * mean**2 / (1 - 0.8 * mean), rel=1e-9)


@pytest.mark.parametrize("servers", [2, 5, 40])
def test_several_pipettors_follow_erlang_c(servers):
    rate, spare = 0.85 * servers * 2, 0.15 * servers * 2
    result = refined(line_of(job_class(rate, exponential(1)), servers=servers, speed=2, transport=3))
    chance = erlang_c(servers, 0.85 * servers)
    assert result.modules["0"].wait.value == pytest.approx(chance / spare, rel=1e-9)
    assert result.tat.mean.value == pytest.approx(3 + chance / spare + 0.5, rel=1e-9)
    later = (1 - chance) * math.exp(-2) + chance * (spare * math.exp(-2) - 2 * math.exp(-spare)) / (spare - 2)
    assert result.tat.later_than(4).value == pytest.approx(later, rel=1e-3)


def test_priorities_follow_cobham():
    parts = [(0.2, FAMILIES[3], 1), (0.1, Distribution(mean=2, scv=0), 2), (0.8, exponential(0.5), None)]
    result = refined(line_of(*(job_class(rate, time, priority=rank) for rate, time, rank in parts)))
    residual = sum(rate * time.mean**2 * (1 + time.scv) for rate, time, _ in parts) / 2
    above = 0
    for (rate, time, _), figures in zip(parts, result.classes.values(), strict=True):
        wait = residual / ((1 - above) * (1 - above - rate * time.mean))
        assert figures.tat.mean.value == pytest.approx(wait + time.mean, rel=1e-9)
        above += rate * time.mean


def test_members_of_a_group_are_queues_of_their_own_speed():
    line = Line(
        modules={"fast": Module(speed=2), "slow": Module(), "idle": Module()},
        groups={"0": ["fast", "slow"]},
        classes={"c": job_class(2, exponential(1))},
    )
    result = refined(line, {"c": {"fast": 0.75, "slow": 0.25}})
    assert result.tat.mean.value == pytest.approx(0.75 / (2 - 1.5) + 0.25 / (1 - 0.5))
    assert result.modules["idle"].wait.value == result.modules["idle"].utilization.value == 0


@pytest.mark.parametrize("time", [FAMILIES[k] for k in (1, 2, 3, 4, 5, 6, 7)])
def test_without_service_the_tat_is_the_longest_incubation(time):
    tat = refined(line_of(job_class(3, (0, time), (0, 0.8), (0, time)))).tat
    one = law(time)
    mean = 0.8 + integrate.quad(lambda x: 1 - one.cdf(x) ** 2, 0.8, np.inf)[0]
    second = 0.64 + integrate.quad(lambda x: 2 * x * (1 - one.cdf(x) ** 2), 0.8, np.inf)[0]
    assert tat.mean.value == pytest.approx(mean, rel=1e-3)
    assert tat.variance.value == pytest.approx(second - mean**2, rel=0.03)
    assert tat.p90.value == pytest.approx(one.ppf(0.9**0.5), rel=1e-3)
    assert tat.percentile(5).value == pytest.approx(0.8)
    assert tat.later_than(0.8).value == pytest.approx(1 - one.cdf(0.8) ** 2, abs=2e-3)


def test_a_line_of_constants_has_a_constant_tat():
    result = refined(line_of(job_class(1, (0.1, 0.2), (0.9, 0), (0.2, 0.1), scv=0, due=1.3)))
    assert [module.wait.value for module in result.modules.values()] == [0, 0, 0]
    for figure in (result.tat.mean, result.tat.percentile(0.1), result.tat.percentile(99.99)):
        assert figure.value == pytest.approx(1.3, rel=1e-12)
    assert (result.tat.variance.value, result.tat.late.value, result.tat.later_than(1.2999).value) == (
        0,
        0,
        1,
    )
    assert result.warnings == ()


def test_a_line_that_takes_no_time():
    assert {f.value for f in refined(line_of(job_class(1, 0, 0, due=0))).tat.figures().values()} == {0}


def test_nobody_waits_behind_a_slower_constant_pipettor():
    result = refined(line_of(job_class(0.8, 1, 0.9, 1)))
    assert result.tat.mean.value == pytest.approx(0.8 / 0.4 + 2.9)
    assert result.tat.cdf([2.89, 2.9]) == pytest.approx([0, 0.2], abs=1e-9)


def test_a_class_with_rate_0_sees_the_queue_and_adds_nothing_to_it():
    busy = job_class(0.5, exponential(1))
    result = refined(line_of(busy, job_class(0, 3, 4, scv=3, due=1)))
    assert result.classes["c1"].tat.mean.value == pytest.approx(1 + 7)
    assert result.classes["c1"].tat.late.value == 1
    assert result.tat.mean.value == pytest.approx(2)
    assert result.tat.late is None


def test_the_late_share_is_among_jobs_with_a_due_time():
    result = refined(
        line_of(*(job_class(r, exponential(1), due=d) for r, d in ((0.1, 2), (0.3, 6), (0.1, None))))
    )
    assert result.classes["c2"].tat.late is None
    assert result.classes["c0"].tat.late.value == pytest.approx(math.exp(-1), rel=1e-3)
    assert result.tat.late.value == pytest.approx((math.exp(-1) + 3 * math.exp(-3)) / 4, rel=1e-3)


def test_many_classes_are_one_when_they_are_alike():
    visits = ((exponential(1), 3), (FAMILIES[2], exponential(2)))
    one, many = (refined(line_of(*[job_class(0.7 / n, *visits)] * n)) for n in (1, 3000))
    for name, figure in one.tat.figures().items():
        assert many.tat.figures()[name].value == pytest.approx(figure.value, rel=0.03)
    assert many.classes["c0"].tat.p90 == pytest.approx(many.classes["c2999"].tat.p90)


def test_twenty_tied_visits():
    result = refined(line_of(job_class(0.5, *[exponential(1)] * 20)), "high-to-low")
    assert result.tat.mean.value == pytest.approx(40)
    assert result.tat.p90.value == pytest.approx(stats.gamma(20, scale=2).ppf(0.9), rel=2e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_time_unit_does_not_matter(unit):
    def figures(unit):
        time = Distribution(mean=unit, scv=2)
        line = line_of(
            job_class(0.4 / unit, (time, 3 * unit), unit, scv=3), job_class(0.3 / unit, unit, scv=0)
        )
        tat = refined(line).tat
        return tat.mean.value / unit, tat.p90.value / unit, tat.variance.value / unit**2

    assert figures(unit) == pytest.approx(figures(1), rel=1e-6)


def test_a_result_survives_pickling():
    result = refined(labsim.load("erasmus"))
    assert pickle.loads(pickle.dumps(result)).classes["8"].tat.percentile(77) == result.classes[
        "8"
    ].tat.percentile(77)


def test_what_it_cannot_represent_is_refused_by_name():
    line = line_of(job_class(0.5, 1), time_unit="min")
    paused = Module(shifts=[Shift(at="06:00", duration=60, servers=0)], at_shift_end="pause")
    for module, words in ((Module(dispatch="shortest"), "dispatch"), (paused, "pauses between the shifts")):
        with pytest.raises(labsim.NotApplicableError, match=f"{words}.*module '0'"):
            refined(replace(line, modules={"0": module}))
    with pytest.raises(labsim.NotApplicableError, match="live routing"):
        refined(line, "dynamic")
    with pytest.raises(labsim.OverloadError, match="is loaded to 100"):
        refined(line.scaled(2))
    with pytest.raises(labsim.InputError, match="no jobs arrive"):
        refined(line_of(job_class(0, 1)))


@pytest.mark.slow
@settings(max_examples=100)
@given(lines() | lines(blocking=True))
def test_any_line_gets_a_distribution_that_agrees_with_its_own_figures(line):
    plain = ("dispatch", "slack_weight", "longest_wait", "at_shift_end")
    defaults = {key: getattr(Module(), key) for key in plain}
    modules = {name: replace(module, **defaults) for name, module in line.modules.items()}
    try:
        result = refined(replace(line, modules=modules, known_times=False))
    except labsim.NotApplicableError:
        assume(not line.blocks)
        raise
    for (scope, _, name), figure in result.figures().items():
        nobody_arrives = scope in ("hour", "week") and name == "mean" and math.isnan(figure.value)
        assert nobody_arrives or 0 <= figure.value < math.inf
    for tat in (result.tat, *(figures.tat for figures in result.classes.values())):
        assert tat.p50.value <= tat.p90.value <= tat.p95.value
        assert tat.later_than(tat.p90.value).value <= 0.1 + 1e-9
    tat = result.tat
    times = np.append(0, np.geomspace(1e-4, 1, 1500) * tat.percentile(99.9999).value)
    later = 1 - tat.cdf(times)
    assert (np.diff(later) <= 1e-12).all()
    # A rare, long wait for a module to come up leaves few cells of the grid for all other waits.
    tolerance = 0.03 if min(map(line.availability, line.modules)) < 1 else 0.01
    assert np.trapezoid(later, times) == pytest.approx(tat.mean.value, rel=tolerance, abs=1e-9)
