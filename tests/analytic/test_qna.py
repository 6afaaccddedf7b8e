import math
from dataclasses import replace

import pytest
from hypothesis import assume, given, settings, strategies as st

import labsim
from experiments.generator import generated_line
from experiments.paper.plain_qna import PlainQna, VectorisedQna
from experiments.paper.reference import last_digit, printed_routing, rows, scenario, table4_case, table6_case
from labsim import Arrivals, Distribution, Downtime, Failures, JobClass, Line, Module, Visit, analyze
from tests.strategies import lines


def job_class(rate, *, scv=1, priority=None, **visits):
    visits = {
        name: visit if isinstance(visit, Visit) else Visit(service=visit) for name, visit in visits.items()
    }
    return JobClass(arrivals=Arrivals(rate=rate, scv=scv), visits=visits, priority=priority)


def erlang_wait(servers, rate, mean):
    offered = rate * mean
    queued = offered**servers / math.factorial(servers) / (1 - offered / servers)
    chance = queued / (queued + sum(offered**n / math.factorial(n) for n in range(servers)))
    return chance * mean / (servers - offered)


def printed(text):
    return pytest.approx(float(text), abs=last_digit(text))


@pytest.mark.parametrize("row", rows("table4"))
def test_table4(row):
    result = analyze(*table4_case(row))
    assert result.tat.mean.value == printed(row["qna"])
    for name, module in result.modules.items():
        assert module.wait.value == printed(row[f"qna_wait{name}"])


@pytest.mark.parametrize("row", rows("table6"))
def test_table6(row):
    assert analyze(*table6_case(row)).tat.mean.value == printed(row["qna"])


@pytest.mark.parametrize("join", ["max", "exp", "sum"])
def test_join_rules_give_table_c8(join):
    for row in rows("tableC8"):
        line, routing = scenario(row["scenario"], row["class_rate"]), printed_routing(row)
        if all(len(routes) == 1 for routes in routing.values()):
            assert analyze(line, routing, join=join).tat.mean.value == printed(row[f"printed_{join}"])


@pytest.mark.parametrize("kind", [PlainQna, VectorisedQna])
@pytest.mark.parametrize("seed", range(15))
def test_agrees_with_appendix_a_in_numpy(seed, kind):
    line = generated_line(seed)
    plain = kind(line, line.routing())
    assert analyze(line).tat.mean.value == pytest.approx(plain.mean_tat(plain.fractions), rel=1e-10)


@pytest.mark.parametrize("servers", [1, 2, 7, 100])
def test_exact_on_a_jackson_network_with_several_servers(servers):
    time, rate = Distribution(mean=3), 0.3 * servers
    modules = {"a": Module(servers=servers), "b": Module(servers=servers + 1, speed=2)}
    line = Line(modules=modules, classes={"c": job_class(rate, a=time, b=time)})
    result = analyze(line, {"c": {"a > b": 0.3, "b > a": 0.7}})
    assert result.modules["a"].wait.value == pytest.approx(erlang_wait(servers, rate, 3))
    assert result.modules["b"].wait.value == pytest.approx(erlang_wait(servers + 1, rate, 1.5))
    assert result.modules["a"].utilization.value == pytest.approx(0.9)


def test_exact_on_cobham():
    classes = {
        "routine": job_class(0.1, a=Distribution(mean=3, scv=2)),
        "urgent": job_class(0.2, priority=1, a=1),
        "soon": job_class(0.15, priority=5, a=Distribution(mean=2)),
    }
    result = analyze(Line(modules={"a": Module()}, classes=classes))
    residual = (0.1 * 27 + 0.2 * 1 + 0.15 * 8) / 2
    waits = {"urgent": residual / 0.8, "soon": residual / (0.8 * 0.5), "routine": residual / (0.5 * 0.2)}
    for name, wait in waits.items():
        assert result.classes[name].tat.mean.value == pytest.approx(
            wait + classes[name].visits["a"].service.mean
        )
    overall = sum(classes[name].arrivals.rate * wait for name, wait in waits.items()) / 0.45
    assert result.modules["a"].wait.value == pytest.approx(overall)


def test_exact_on_priorities_with_several_servers():
    time = Distribution(mean=1)
    classes = {"urgent": job_class(0.6, priority=1, a=time), "routine": job_class(1.8, a=time)}
    result = analyze(Line(modules={"a": Module(servers=3)}, classes=classes))
    residual = erlang_wait(3, 2.4, 1) * 0.2
    assert result.classes["urgent"].tat.mean.value == pytest.approx(1 + residual / 0.8)
    assert result.classes["routine"].tat.mean.value == pytest.approx(1 + residual / (0.8 * 0.2))


def test_a_group_splits_poisson_arrivals_over_members_of_unequal_speed():
    line = Line(
        modules={"slow": Module(), "fast": Module(speed=2)},
        groups={"both": ["slow", "fast"]},
        classes={"c": job_class(2, both=Distribution(mean=1))},
    )
    expected = 0.25 / (1 - 0.5) + 0.75 / (2 - 1.5)
    assert analyze(line, {"c": {"slow": 0.25, "fast": 0.75}}).tat.mean.value == pytest.approx(expected)
    with pytest.raises(labsim.OverloadError, match="'slow'"):
        analyze(line, {"c": "slow"})


def test_incubation_hides_later_transport_but_not_the_first():
    visits = {"a": Visit(service=1, incubation=30), "b": Visit(service=2, incubation=5)}
    modules = {"a": Module(transport=10), "b": Module(transport=20)}
    line = Line(modules=modules, classes={"c": job_class(1e-9, **visits)})
    assert analyze(line, {"c": "a > b"}).tat.mean.value == pytest.approx(10 + 1 + 30)
    assert analyze(line, {"c": "b > a"}).tat.mean.value == pytest.approx(20 + 2 + 10 + 1 + 30)


@pytest.mark.parametrize("join", ["max", "exp", "sum"])
def test_zero_times_idle_classes_and_unvisited_modules(join):
    classes = {"c": job_class(0.5, a=0, b=Distribution(mean=1)), "idle": job_class(0, b=3, c=4)}
    result = analyze(Line(modules=dict.fromkeys("abcd", Module()), classes=classes), join=join)
    assert [module.wait.value for module in result.modules.values()] == pytest.approx([0, 1, 0, 0])
    assert result.tat.mean.value == pytest.approx(2)
    assert result.classes["idle"].tat.mean.value == pytest.approx(1 + 3 + 4)


def test_nothing_waits_where_nothing_varies():
    line = Line(modules={"a": Module()}, classes={"c": job_class(0.9, scv=0, a=1)})
    assert analyze(line).tat.mean.value == pytest.approx(1)


def test_twenty_tied_visits_and_ten_thousand_classes():
    time, modules = Distribution(mean=1), {f"m{number}": Module() for number in range(20)}
    tied = Line(modules=modules, classes={"c": job_class(0.5, **dict.fromkeys(modules, time))})
    assert analyze(tied).tat.mean.value == pytest.approx(40)
    many = Line(modules=modules, classes=dict.fromkeys(map(str, range(10_000)), job_class(5e-5, m3=time)))
    assert analyze(many).tat.mean.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("module", "profile", "routing", "named"),
    [
        (Module(downtime=[Downtime(at="06:00", duration=60)]), None, None, "downtime of module 'a'"),
        (Module(failures=Failures(uptime=100, repair=1)), None, None, "failures of module 'a'"),
        (Module(), [1, 2], None, "profile of class 'c'"),
        (Module(), None, "dynamic", "live routing"),
    ],
)
def test_refuses_by_name(module, profile, routing, named):
    profiled = replace(job_class(0.1, a=1), arrivals=Arrivals(rate=0.1, profile=profile))
    with pytest.raises(labsim.NotApplicableError, match=named):
        analyze(Line(modules={"a": module}, classes={"c": profiled}, time_unit="s"), routing)


def test_warns_where_the_case_study_is_far_off():
    line = labsim.load("erasmus")
    assert not analyze(line).warnings
    assert analyze(line.scaled(1.6)).warnings


def test_says_that_it_has_no_late_share():
    line = Line(modules={"a": Module()}, classes={"c": replace(job_class(0.1, a=1), due=5)})
    assert "late" in analyze(line).warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "qan"}, "'qna'"),
        ({"join": "mx"}, "'max'"),
        ({"method": "exact", "join": "sum"}, "only QNA"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(labsim.InputError, match=message):
        analyze(scenario(1, 0.2), **options)


@pytest.mark.slow
@settings(max_examples=25)
@given(lines(plain=True), st.sampled_from(["mixed", "high-to-low"]))
def test_join_rules_are_ordered_and_classes_average_to_the_whole(line, routing):
    assume(line.period is None)
    results = [analyze(line, routing, join=join) for join in ("max", "exp", "sum")]
    low, middle, high = (result.tat.mean.value for result in results)
    assert 0 <= low <= middle + 1e-9 <= high + 2e-9 < math.inf
    by_class = sum(
        line.classes[name].arrivals.rate * figures.tat.mean.value
        for name, figures in results[0].classes.items()
    )
    assert by_class / line.rate == pytest.approx(low)
