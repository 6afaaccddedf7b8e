import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats

import labsim
from experiments.paper.reference import last_digit, rows, scenario
from experiments.paper.tandems import table1_tandem, tandem
from labsim import Arrivals, Distribution, JobClass, Line, Module, Visit, analyze, simulate
from labsim.analytic import stages
from labsim.analytic.tandem import Tandem
from labsim.stats.intervals import mean_interval

INF = math.inf
UNEVEN = tandem([1.0, 1.6, 0.9], [0.2, 0.7, 1.0])
NO_SERVICE = tandem([INF] * 3, [0.3, 0.5, 1.0])


def near(estimate, value):
    """Two half-widths are about four standard errors."""
    return abs(estimate.value - value) <= 2 * estimate.half_width + 1e-12


def exponential(rate, **visits):
    timed = {
        name: Visit(service=Distribution(mean=s), incubation=Distribution(mean=i))
        for name, (s, i) in visits.items()
    }
    return JobClass(arrivals=Arrivals(rate=rate), visits=timed)


def line_of(**classes):
    return Line(
        modules={name: Module() for job_class in classes.values() for name in job_class.visits},
        classes=classes,
    )


def recorded(line, routing=None):
    return simulate(line, routing, jobs=10_000, replications=16, warmup=500, records=True, workers=1)


def snapshots(visits, since, until):
    """For each replication: by module, the rows of the jobs between two events, at some fixed times."""
    for _, replication in visits.groupby("replication"):
        times = np.linspace(*replication["arrival"].quantile([0.05, 0.95]), 3000)
        yield {
            name: (
                np.sort(at[since]).searchsorted(times),
                np.sort(at[until]).searchsorted(times),
                at.sort_values(since),
            )
            for name, at in replication.groupby("module", observed=True)
        }


def counts(visits, since, until):
    return [
        np.array([came - left for came, left, _ in snapshot.values()])
        for snapshot in snapshots(visits, since, until)
    ]


@pytest.fixture(scope="module")
def uneven_run():
    return recorded(UNEVEN.line)


@pytest.mark.parametrize("number", "1234567")
def test_table1(number):
    in_a_row, nodes = table1_tandem(number)
    assert in_a_row.means == pytest.approx([float(row["mean_tat_from_node"]) for row in nodes], abs=5.1e-7)
    outlasts = [float(row["p_incubation_outlasts_rest"]) for row in nodes]
    assert in_a_row.outlast_probabilities == pytest.approx(outlasts, abs=5.1e-7)


@pytest.mark.parametrize("row", rows("table2"))
def test_table2(row):
    count, rate = int(row["nodes"]), float(row["incubation_rate"])
    for order, service in (("12", [0.6, 1, 1]), ("21", [1, 0.6, 1])):
        expected = row[f"exact_{order}"] or row[f"printed_exact_{order}"]
        mean = tandem(service[:count], [rate, rate, 1][:count]).tat.mean.value
        assert mean == pytest.approx(float(expected), abs=last_digit(expected))


def test_distribution_and_transform_against_simulation(uneven_run):
    tat = UNEVEN.tat
    assert near(uneven_run.tat.mean, tat.mean.value)
    for percent in (10, 50, 90, 99):
        assert near(uneven_run.tat.percentile(percent), tat.percentile(percent).value)
    by_run = uneven_run.records.groupby("replication")["tat"]
    assert near(mean_interval(by_run.apply(lambda x: ((x - tat.mean.value) ** 2).mean())), tat.variance.value)
    assert near(mean_interval(by_run.apply(lambda x: np.exp(-0.3 * x).mean())), UNEVEN.transform(0.3))


def test_means_outlasting_and_join_bounds_against_simulation(uneven_run):
    visits = uneven_run.visits.set_index(["replication", "job", "module"])[
        ["queued", "end", "result"]
    ].unstack()
    bounds = UNEVEN.join_bounds()

    def by_run(values):
        return mean_interval(values.groupby("replication").mean())

    for index, name in enumerate("123"):
        last = visits["result"].iloc[:, index:].max(axis=1)
        assert near(by_run(last - visits["queued"][name]), UNEVEN.means[index])
        assert near(by_run(last == visits["result"][name]), UNEVEN.outlast_probabilities[index])
        assert near(by_run(last - visits["end"][name]), bounds["exact"][index])
    assert np.all(bounds["max"] <= bounds["exact"]) and np.all(bounds["exact"] <= bounds["sum"])


def test_equation_25_is_exact_when_the_rest_is_exponential():
    bounds = tandem([1, 2], [0.3, INF]).join_bounds()
    assert bounds["exp"] == pytest.approx(bounds["exact"])


def test_queue_length_laws_against_simulation(uneven_run):
    queued, incubating = (
        counts(uneven_run.visits, "queued", "end"),
        counts(uneven_run.visits, "end", "result"),
    )
    for state in ([0, 0, 0], [1, 0, 2]):
        seen = mean_interval([(state == counted.T).all(axis=1).mean() for counted in queued])
        assert near(seen, UNEVEN.pipettor_probability(state))
    assert near(
        mean_interval([(counted[1] == 1).mean() for counted in queued]),
        UNEVEN.pipettor_probability([None, 1, None]),
    )
    for module, chance in enumerate(UNEVEN.incubator_probabilities(2)):
        assert near(mean_interval([(counted[module] == 2).mean() for counted in incubating]), chance)


def test_generating_function_against_simulation_and_the_sum_over_subsets():
    z, rates = np.array([0.2, 0.6, -0.3]), np.array(NO_SERVICE.incubation_rates)
    value = NO_SERVICE.incubator_generating_function(z)
    subsets = [list(subset) for size in (1, 2, 3) for subset in itertools.combinations(range(3), size)]
    assert value == pytest.approx(math.exp(sum(np.prod(z[s] - 1) * 0.5 / rates[s].sum() for s in subsets)))
    seen = counts(recorded(NO_SERVICE.line).visits, "end", "result")
    assert near(mean_interval([np.prod(z**counted.T, axis=1).mean() for counted in seen]), value)


def test_product_form_of_crossing_routes_against_simulation():
    line = line_of(x=exponential(0.2, a=(1, 3), b=(0.8, 0)), y=exponential(0.4, a=(1, 0), b=(0.8, 2)))
    routing, shares = {"x": "a > b", "y": "b > a"}, []
    for snapshot in snapshots(recorded(line, routing).visits, "queued", "end"):
        (came, left, at), (came_b, left_b, _) = snapshot["a"], snapshot["b"]
        classes = at["class"].to_numpy()
        shares.append(
            np.mean(
                (came - left == 2) & (classes[left] == "y") & (classes[left + 1] == "x") & (came_b == left_b)
            )
        )
    assert near(mean_interval(shares), Tandem.state_probability(line, {"a": ["y", "x"], "b": []}, routing))


@pytest.mark.parametrize("count", [1, 12, 40])
def test_equal_rates_without_incubation_are_erlang(count):
    tat, erlang = tandem([1] * count, [INF] * count).tat, stats.gamma(count, scale=2)
    assert (tat.mean.value, tat.variance.value) == pytest.approx((erlang.mean(), erlang.var()))
    for percent in (1, 50, 99.99):
        assert tat.percentile(percent).value == pytest.approx(erlang.ppf(percent / 100), rel=1e-7)


@pytest.mark.parametrize("count", [1, 12, 40])
def test_equal_rates_without_service_are_a_maximum(count):
    tat = tandem([INF] * count, [1] * count).tat
    assert tat.mean.value == pytest.approx(sum(1 / n for n in range(1, count + 1)), rel=1e-9)
    assert tat.variance.value == pytest.approx(sum(1 / n**2 for n in range(1, count + 1)), rel=1e-8)
    assert tat.cdf([-1, 0, 2, 1e9]) == pytest.approx([0, 0, (1 - math.exp(-2)) ** count, 1])


def test_recursion_and_integration_agree_on_twelve_equal_modules(monkeypatch):
    by_recursion = tandem([1] * 12, [0.5] * 12)
    expected = (*by_recursion.means, by_recursion.tat.variance.value, by_recursion.transform(0.1))
    monkeypatch.setattr(stages, "MAX_RECURSION", 0)
    long_tandem = tandem([1] * 12, [0.5] * 12)
    assert (*long_tandem.means, long_tandem.tat.variance.value, long_tandem.transform(0.1)) == pytest.approx(
        expected, rel=1e-8
    )


rates = st.sampled_from([INF, 1e-3, 1.0, 1.0, 1e4]) | st.floats(0.05, 20)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(st.tuples(rates, rates), min_size=1, max_size=5))
def test_the_distribution_has_the_mean_of_corollary_5(modules):
    tat = tandem([0.5 + sojourn for sojourn, _ in modules], [incubation for _, incubation in modules]).tat
    times = np.geomspace(1e-12, 1e6, 20_001)
    assert integrate.simpson(1 - tat.cdf(times), x=times) == pytest.approx(tat.mean.value, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("rest", [[], [1.0]])
def test_the_switching_rate_parts_the_two_orders_in_simulation(rest):
    rate = tandem([0.8, 2, *rest], [0.3, 1, *rest]).switching_rate()
    for factor in (0.5, 1, 2):
        line = tandem([0.8, 2, *rest], [0.3, rate * factor, *rest]).line
        swapped = {"1": ("2", "1", "3")[: len(line.modules)]}
        loss = (
            analyze(line, swapped, method="exact").tat.mean.value
            - analyze(line, method="exact").tat.mean.value
        )
        assert np.sign(round(loss, 8)) == np.sign(factor - 1)
        runs = [
            simulate(line, routing, jobs=20_000, replications=16, warmup=500, workers=1).tat.mean
            for routing in (swapped, None)
        ]
        assert near(
            labsim.Estimate(runs[0].value - runs[1].value, math.hypot(*(run.half_width for run in runs))),
            loss,
        )


CROSSING = line_of(x=exponential(0.3, a=(1, 0), b=(1.2, 5)), y=exponential(0.3, a=(1, 0), b=(1.2, 0)))
SHARED_ROUTE = line_of(
    x=replace(exponential(0.3, a=(1, 9), b=(1.2, 1)), due=12),
    y=exponential(0.3, a=(1, 2), b=(1.2, 0), c=(0, 4)),
    z=replace(exponential(0.2, d=(2, 1)), due=3),
)
BURSTS = line_of(
    x=replace(exponential(1, a=(0, 2), b=(0, 2)), arrivals=Arrivals(rate=1, scv=3)),
    y=exponential(2, b=(0, 7)),
)


@pytest.mark.parametrize(
    ("line", "routing", "figures"),
    [
        (CROSSING, {"x": "a > b", "y": {"b > a": 0.8, "a > b": 0.2}}, {"mean"}),
        (SHARED_ROUTE, {"x": "a > b", "y": "a > c > b"}, {"mean", "p50", "p90", "p95", "variance", "late"}),
        (BURSTS, None, {"mean", "p50", "p90", "p95", "variance"}),
    ],
)
def test_the_exact_method_against_simulation(line, routing, figures):
    result = pickle.loads(pickle.dumps(analyze(line, routing, method="exact")))
    assert set(result.tat.figures()) == figures
    assert bool(result.warnings) == (figures == {"mean"})
    simulated = simulate(line, routing, jobs=30_000, replications=20, warmup=1000, workers=1).figures()
    for key, figure in result.figures().items():
        if key[2] != "variance":
            assert near(simulated[key], figure.value), key


@pytest.mark.parametrize(
    ("line", "routing", "message"),
    [
        (scenario(2, 0.2), None, "Poisson arrivals, but class '1'"),
        (
            scenario(1, 0.2),
            None,
            "exponential service times, but that of class '1' at module '1' is constant",
        ),
        (scenario(3, 0.2), "same-order", "exponential incubation times"),
        (CROSSING, {"x": "b > a", "y": "a > b"}, "the same route, but 'b > a' and 'a > b' share"),
        (line_of(x=exponential(0.1, a=(1, 0)), y=exponential(0.1, a=(2, 0))), None, "'x' and 'y' differ"),
        (replace(CROSSING, modules={"a": Module(servers=2), "b": Module()}), None, "several pipettors"),
    ],
)
def test_the_exact_method_names_the_broken_assumption(line, routing, message):
    with pytest.raises(labsim.NotApplicableError, match=message):
        analyze(line, routing, method="exact")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tandem([0.5], [1]), "below the least service rate"),
        (lambda: tandem([1, 1], [1]), "each of the 2 modules"),
        (lambda: tandem([1], [0]), r"incubation_rates\[1\]"),
        (lambda: tandem(1, 1), "list of rates"),
        (lambda: tandem([], []), "at least 1"),
        (lambda: UNEVEN.transform(-1), "0 or more"),
        (lambda: UNEVEN.incubator_generating_function([1, 1, 1]), "service times of 0"),
        (lambda: tandem([1], [1]).switching_rate(), "two modules"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(labsim.InputError, match=message):
        call()
