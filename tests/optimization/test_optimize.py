import json
from dataclasses import replace

import pytest
from hypothesis import given, settings

import labsim
from labsim import Arrivals, Distribution, Dynamic, InputError, JobClass, Line, Module, Visit, progress
from labsim.model.loads.stability import check_stable
from labsim.model.routes.routing import Policy
from tests.strategies import lines

ERASMUS = labsim.load("erasmus")
SMALL = {"budget": 2_000_000, "workers": 1}


def tandem(service_rates, incubation_rates, *, due=None):
    visits = {
        name: Visit(service=Distribution(mean=1 / service), incubation=Distribution(mean=1 / incubation))
        for name, service, incubation in zip("ab", service_rates, incubation_rates, strict=True)
    }
    job_class = JobClass(arrivals=Arrivals(rate=0.5), visits=visits, due=due)
    return Line(modules=dict.fromkeys(visits, Module()), classes={"c": job_class})


def twins(rate):
    job_class = JobClass(arrivals=Arrivals(rate=rate), visits={"g": Visit(service=Distribution(mean=1))})
    return Line(
        modules={"slow": Module(), "fast": Module(speed=2)},
        groups={"g": ["slow", "fast"]},
        classes={"c": job_class},
    )


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["mean", "p90", "late"])
def test_it_finds_the_order_that_theory_says_is_best_and_measures_the_true_gain(objective):
    # Module a incubates a little longer, so high-to-low starts there; but its queue is far longer.
    line = tandem([0.7, 3], [0.19, 0.2], due=20)
    optimum = labsim.optimize(line, objective=objective, **SMALL)
    assert optimum.routing.to_dict() == {"c": {"b > a": 1}}
    assert optimum.confirmed
    assert optimum.significant
    heuristic, best = (
        labsim.analyze(line, {"c": route}, method="exact").tat.figures()[objective].value
        for route in ("a > b", "b > a")
    )
    assert abs(optimum.gain.value - (heuristic - best)) < 2 * optimum.gain.half_width < heuristic - best
    assert abs(optimum.objective.value - best) < 2 * optimum.objective.half_width


@pytest.mark.slow
def test_where_no_routing_is_better_the_current_one_is_kept():
    # In a Jackson network without incubation every routing has the same mean.
    visits = dict.fromkeys("abc", Visit(service=Distribution(mean=1)))
    line = Line(
        modules=dict.fromkeys("abc", Module()),
        classes={"c": JobClass(arrivals=Arrivals(rate=0.5), visits=visits)},
    )
    current = {"c": {"a > b > c": 0.3, "c > a > b": 0.7}}
    optimum = labsim.optimize(line, current, **SMALL)
    assert optimum.routing == line.routing(current)
    assert (optimum.significant, optimum.changes, optimum.gain_over_current.value) == (False, [], 0)
    assert "Keep routing" in str(optimum)
    # The search itself ended on another routing: it is the confirmation that went back.
    assert optimum.rejected_gain.half_width > 0
    assert abs(optimum.rejected_gain.value) < 2 * optimum.rejected_gain.half_width
    assert len(labsim.optimize(line, current, single_route=True, **SMALL).routing["c"]) == 1


@pytest.mark.slow
def test_erasmus_gains_over_high_to_low_with_one_route_a_class():
    optimum = labsim.optimize(ERASMUS, budget=10_000_000)
    assert optimum.gain.value + 2 * optimum.gain.half_width > 3.3
    assert optimum.gain.value - optimum.gain.half_width > 2.5
    assert all(len(routes) == 1 for routes in optimum.routing.values())
    weighted = sum(
        gain.value * ERASMUS.classes[name].arrivals.rate for name, gain in optimum.class_gains.items()
    )
    assert weighted / ERASMUS.rate == pytest.approx(optimum.gain_over_current.value, rel=0.02)


def test_a_group_is_split_where_it_must_be():
    # Two M/M/1 queues: the best split leaves spare capacities in the ratio of the square roots of the rates.
    best = (1 - 0.8 / (1 + 2**0.5)) / 2.2
    line = twins(2.2)
    optimum = labsim.optimize(line, {"c": "slow"}, **SMALL)
    assert optimum.routing["c"]["slow",] == pytest.approx(best, abs=0.035)
    assert "overloads" in str(optimum)
    with pytest.raises(InputError, match="must be split"):
        labsim.optimize(line, single_route=True, **SMALL)


def test_chosen_classes_are_favoured():
    visits = {"g": Visit(service=Distribution(mean=1))}
    classes = {name: JobClass(arrivals=Arrivals(rate=0.4), visits=visits) for name in ("x", "y")}
    line = replace(twins(1), classes=classes)
    for chosen, other in ("xy", "yx"):
        routing = labsim.optimize(line, classes=[chosen], **SMALL).routing.to_dict()
        assert (routing[chosen], routing[other]) == ({"fast": 1}, {"slow": 1})


@pytest.mark.slow
def test_the_live_policy_is_tuned():
    optimum = labsim.optimize(ERASMUS.scaled(1.3), Dynamic(weight=0), **SMALL)
    assert optimum.significant
    assert optimum.to_dict()["policy"]["weight"] > 0


def test_a_policy_without_a_tuning_grid_is_refused():
    with pytest.raises(InputError, match="'plain' has nothing to tune"):
        labsim.optimize(ERASMUS, Policy(name="plain"))


# Up half the time; but a job of 1 runs on through outages of 0.01, so the pipettor hardly stops.
FLICKERING = Module(failures=labsim.Failures(uptime=Distribution(mean=0.01), repair=Distribution(mean=0.01)))
TINY = {"budget": 100_000, "workers": 1}


@pytest.mark.slow
@pytest.mark.parametrize("routing", ["high-to-low", "dynamic"])
def test_a_line_with_outages_is_refused_only_beyond_its_true_limit(routing):
    line = replace(tandem([1, 3], [0.2, 0.1]), modules={"a": FLICKERING, "b": Module()})
    optimum = labsim.optimize(line.scaled(1.2), routing, **TINY)
    assert optimum.simulation.modules["a"].utilization.value == pytest.approx(0.6, rel=0.1)
    with pytest.raises(labsim.OverloadError, match="the time it can work"):
        labsim.optimize(line.scaled(2.1), routing, **TINY)


@pytest.mark.slow
@pytest.mark.parametrize("routing", [{"c": "slow"}, {"c": {"slow": 0.5, "fast": 0.5}}, "dynamic"])
def test_a_group_with_outages_is_split_by_what_its_members_can_really_do(routing):
    # By the time that they are up, the twins can do 1.5 together. In truth each can do nearly 1.
    line = replace(twins(1.6), modules={"slow": FLICKERING, "fast": Module()})
    optimum = labsim.optimize(line, routing, **TINY)
    assert optimum.confirmed
    assert optimum.simulation.modules["slow"].utilization.value > 0.6


@pytest.mark.slow
def test_the_workers_do_not_change_the_result():
    one, two = (labsim.optimize(ERASMUS, budget=500_000, workers=workers).to_dict() for workers in (1, 2))
    assert one == two


@pytest.mark.slow
def test_a_surrogates_prediction_stands_beside_the_simulated_gain():
    line = ERASMUS.scaled(1.6)
    optimum = labsim.optimize(line, "high-to-low", method="gradient", budget=10_000_000)
    assert optimum.objective.value == pytest.approx(1092.32, rel=1e-4)
    assert optimum.promised.gain == pytest.approx(1149.647 - 1092.32, abs=0.2)
    assert optimum.gain.value + 2 * optimum.gain.half_width < 15
    assert "not the real line" in str(optimum).replace("\n", " ")
    unchecked = labsim.optimize(line, method="gradient", confirm=False, single_route=True)
    assert (unchecked.confirmed, unchecked.gain.half_width) == (False, None)
    assert unchecked.objective.value == labsim.analyze(line, optimum.routing.rounded()).tat.mean.value


@pytest.mark.slow
@pytest.mark.parametrize("during", ["Searching", "Confirming"])
def test_ctrl_c_gives_the_best_so_far_unconfirmed(during):
    def interrupt(description, share):
        if description.startswith(during) and (share or 0) > 0.15:
            raise KeyboardInterrupt

    with progress.listening(interrupt):
        optimum = labsim.optimize(ERASMUS, **SMALL)
    assert (optimum.interrupted, optimum.confirmed) == (True, False)
    assert optimum.changes
    assert optimum.to_dict()["gain"] == {"value": None, "half_width": None}
    assert "unconfirmed" in str(optimum)


@pytest.mark.slow
@settings(max_examples=12)
@given(lines())
def test_any_line_gets_a_stable_routing_and_a_result_that_shows(line):
    optimum = labsim.optimize(line.scaled(0.7), budget=100_000, workers=1)
    assert check_stable(optimum.line, optimum.line.routing(optimum.routing)).max() < 1
    assert optimum.significant or not optimum.changes
    assert json.loads(json.dumps(optimum.to_dict(), allow_nan=False))["confirmed"]
    assert set(optimum.to_frame()["class"]) == set(line.classes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "aneal"}, "did you mean 'anneal'"),
        ({"objective": "p100"}, "a percentile such as"),
        ({"objective": "late"}, "has a due time"),
        ({"classes": ["16"]}, "unknown class '16'"),
        ({"method": "gradient", "objective": "p90"}, "minimises the mean"),
        ({"join": "exp"}, "`join` is not an option"),
        ({"budget": 10}, "budget: must be at least"),
        ({"routing": "dynamic", "method": "anneal"}, "live routing is tuned"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        labsim.optimize(ERASMUS, **options)


@pytest.mark.slow
def test_the_headline_tells_a_loss_and_a_lack_of_jobs_from_a_tie():
    def headline(optimum):
        return " ".join(str(optimum).split())

    assert "it loses" in headline(labsim.optimize(twins(1.7), single_route=True, **SMALL))
    line = labsim.load("scenario1")
    rare = replace(line.classes["1"], arrivals=Arrivals(rate=1e-9))
    optimum = labsim.optimize(
        replace(line, classes={**line.classes, "rare": rare}), classes=["rare"], **SMALL
    )
    assert "Too few racks" in headline(optimum)


def test_where_high_to_low_beats_live_routing_it_is_advised():
    # At any weight, live routing sends most long jobs to the fast twin, where they hold up the short ones.
    classes = {
        "long": JobClass(arrivals=Arrivals(rate=0.02), visits={"g": Visit(service=10)}),
        "short": JobClass(arrivals=Arrivals(rate=0.2), visits={"fast": Visit(service=1)}),
    }
    line = replace(twins(1), classes=classes)
    optimum = labsim.optimize(line, "dynamic", classes=["short"], **SMALL)
    assert optimum.routing == line.routing("high-to-low")
    assert optimum.significant
    assert optimum.changes == ["long", "short"]
    assert "Leaving live routing for high-to-low" in str(optimum)
    exact = labsim.analyze(line, "high-to-low").classes["short"].tat.mean.value  # An M/G/1 queue.
    assert abs(optimum.objective.value - exact) < 2 * optimum.objective.half_width
