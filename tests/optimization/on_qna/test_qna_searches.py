import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import labsim
from experiments.paper.reference import erasmus, last_digit, rows, scenario
from labsim import Arrivals, Distribution, JobClass, Line, Module, Visit, analyze, progress
from labsim.analytic.qna_kernels import JOINS, objective, workspace
from labsim.model.loads.stability import module_loads
from labsim.model.tables import line_table
from labsim.optimization.on_qna.annealing import SCHEDULES, Schedule, anneal
from labsim.optimization.on_qna.annealing_kernels import propose
from labsim.optimization.on_qna.bound import lower_bound
from labsim.optimization.on_qna.gradient import descend
from labsim.optimization.on_qna.gradient_costs import blank_prices, route_costs
from labsim.optimization.on_qna.route_pool import route_pool
from tests.strategies import lines

SHORT = Schedule(start=0.05, stop=0.001, factor=0.8, chain=20, step=0.05)


def qna(line, routing, join="max"):
    return analyze(line, routing, join=join).tat.mean.value


def short_anneal(line, start=None, **options):
    return anneal(line, start, schedule=SHORT, **options)


def steady(line):
    """Without the parts that the searches on QNA refuse."""
    modules = {
        name: Module(servers=max(module.servers, 1), speed=module.speed, transport=module.transport)
        for name, module in line.modules.items()
    }
    classes = {
        name: replace(
            job_class,
            arrivals=Arrivals(rate=job_class.arrivals.rate, scv=job_class.arrivals.scv),
            visits={place: replace(visit, rerun=0) for place, visit in job_class.visits.items()},
            delay=None,
        )
        for name, job_class in line.classes.items()
    }
    line = replace(line, modules=modules, classes=classes, known_times=False)
    heaviest = max(module_loads(line, line.routing(name)).max() for name in ("mixed", "high-to-low"))
    return line.scaled(0.9 / heaviest) if heaviest > 0.9 else line


def full_line():
    """Everything that QNA takes."""
    random = np.random.default_rng(1)

    def job_class(scv, priority):
        visits = {
            name: Visit(
                service=Distribution(mean=random.uniform(0.8, 2), scv=random.uniform(0, 2)),
                incubation=random.uniform(0, 15),
            )
            for name in ("a", "b", "twins")
        }
        return JobClass(arrivals=Arrivals(rate=0.11, scv=scv), visits=visits, priority=priority)

    return Line(
        modules={
            "a": Module(transport=1),
            "b": Module(servers=2, speed=0.5),
            "c": Module(speed=0.7),
            "d": Module(speed=0.5),
        },
        groups={"twins": ["c", "d"]},
        classes={"x": job_class(0.2, 1), "y": job_class(3, 2), "z": job_class(0.5, None)},
    )


def twins(rate):
    """High-to-low splits the group evenly, though another class already fills most of module a."""
    classes = {
        name: JobClass(
            arrivals=Arrivals(rate=class_rate), visits={place: Visit(service=Distribution(mean=1))}
        )
        for name, class_rate, place in (("free", rate, "twins"), ("bound", 0.8, "a"))
    }
    return Line(modules={"a": Module(), "b": Module()}, groups={"twins": ["a", "b"]}, classes=classes)


@pytest.mark.parametrize("row", rows("table5"), ids=lambda row: f"{row['scenario']}-{row['class_rate']}")
def test_table5_bounds_and_best_known_values(row):
    line = scenario(row["scenario"], row["class_rate"])
    assert lower_bound(line) == pytest.approx(
        float(row["printed_bound"]), abs=last_digit(row["printed_bound"])
    )
    assert descend(line).value <= float(row["best_known"]) * 1.0001


@pytest.mark.parametrize("row", rows("table6_optima"), ids=lambda row: row["load"])
def test_gradient_reaches_the_best_known_values_of_the_case_study(row):
    searched = descend(erasmus(row["load"]))
    assert qna(erasmus(row["load"]), searched.routing) <= float(row["best_known"]) * 1.0001


@pytest.mark.slow
@pytest.mark.parametrize("join", range(3))
def test_route_costs_are_the_derivatives_of_the_objective(join):
    line = full_line()
    table, pool = line_table(line), route_pool(line, line.routing(), list_short=True)
    pool.fraction[:] = np.random.default_rng(0).dirichlet(np.full(12, 0.7), 3).ravel()
    space, cost = workspace(table), np.zeros(36)
    assert math.isfinite(objective(table, pool, pool.fraction, space, join, 0.5))
    route_costs(table, pool, space, blank_prices(space), join, 0.5, cost)
    for row, step in enumerate(np.eye(36) * 1e-6):
        up, down = (
            objective(table, pool, pool.fraction + shift, space, join, 0.5) for shift in (step, -step)
        )
        assert cost[row] / 3 == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_the_schedules_are_the_papers():
    assert len(SCHEDULES["case-study"].temperatures) * 100 == pytest.approx(1.13e6, abs=5e3)
    assert SCHEDULES["scenarios"].temperatures[[0, -1]] == pytest.approx([4, 0.00005], rel=0.005)


def test_a_neighbour_is_cut_then_normalised():
    neighbour = np.empty(4)
    propose(np.array([0, 3, 4]), np.array([0.995, 0.005, 0, 1]), np.array([0.01, -0.01, 0.01, -1]), neighbour)
    assert neighbour == pytest.approx([1 / 1.01, 0, 0.01 / 1.01, 1])


def test_a_worse_move_is_taken_with_the_chance_of_section_4_3():
    """Each run makes one move, which is 1 worse than its start."""
    values = itertools.count()
    schedule = Schedule(start=2, stop=2, factor=0.5, chain=1)
    runs = [
        anneal(twins(0.1), schedule=schedule, seed=seed, evaluator=lambda *_: next(values))
        for seed in range(400)
    ]
    chance = math.exp(-1 / 2)
    taken = np.mean([run.trace.accepted[0] for run in runs])
    assert taken == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / 400))


def test_annealing_reaches_table5_with_a_trace():
    searched = anneal(scenario(2, 0.45), schedule="scenarios")
    assert searched.value <= 27.99 * 1.005
    assert searched.evaluations == 1 + 75 * len(searched.trace.best)
    assert searched.value == searched.trace.best[-1] <= searched.trace.current.min()
    assert searched.trace.accepted[0] > 0.95 > 0.5 > searched.trace.accepted[-1]


@pytest.mark.slow
def test_any_evaluator_takes_the_same_walk_as_the_compiled_one():
    compiled, in_python = (short_anneal(full_line(), "low-to-high", evaluator=e) for e in (None, analyze))
    assert in_python.trace.current == pytest.approx(compiled.trace.current)
    assert in_python.value == pytest.approx(compiled.value)
    assert in_python.value < qna(full_line(), "low-to-high")


@pytest.mark.parametrize("search", [short_anneal, descend])
class TestBothSearches:
    def test_a_seed_repeats(self, search):
        first, again, other = (search(full_line(), "low-to-high", seed=seed) for seed in (1, 1, 2))
        assert first == again != other

    def test_an_overloaded_start_is_balanced(self, search):
        searched = search(twins(0.9))
        assert "overloads" in searched.warnings[0]
        assert searched.value == pytest.approx(1 / 0.15)  # Both modules at 0.85.

    def test_a_line_that_no_routing_keeps_stable_is_refused(self, search):
        with pytest.raises(labsim.OverloadError):
            search(twins(1.3))

    def test_a_policy_is_no_start(self, search):
        with pytest.raises(labsim.NotApplicableError, match="dynamic"):
            search(full_line(), "dynamic")

    def test_ctrl_c_gives_the_best_so_far(self, search):
        def interrupt(_, share):
            if share and share > 0.3:
                raise KeyboardInterrupt

        with progress.listening(interrupt):
            searched = search(full_line(), "low-to-high")
        assert searched.interrupted and searched.evaluations < search(full_line(), "low-to-high").evaluations
        assert searched.value == pytest.approx(qna(full_line(), searched.routing))
        assert searched.value < qna(full_line(), "low-to-high")

    def test_long_routes_are_found_without_listing_them(self, search):
        visits = {f"m{n}": Visit(service=Distribution(mean=1), incubation=3 * n) for n in range(20)}
        job_class = JobClass(arrivals=Arrivals(rate=0.5, scv=2), visits=visits)
        line = Line(modules=dict.fromkeys(visits, Module()), classes={"c": job_class})
        searched = search(line, "low-to-high")
        assert searched.value == pytest.approx(qna(line, searched.routing))
        assert searched.value < qna(line, "low-to-high" if search is short_anneal else "high-to-low") * 0.9999


@settings(max_examples=40)
@given(lines(), st.sampled_from(JOINS), st.sampled_from([short_anneal, descend]))
def test_a_search_tells_its_true_value_between_the_bound_and_its_start(line, join, search):
    line = steady(line)
    searched = search(line, "mixed", join=join)
    assert [value for value, _ in searched.optima] == sorted(value for value, _ in searched.optima)
    for value, routing in searched.optima:
        assert value == pytest.approx(qna(line, routing, join), rel=1e-9)
    assert (lower_bound(line, join=join) or 0) - 1e-9 <= searched.value <= qna(line, "mixed", join) + 1e-9


def test_there_is_no_bound_where_the_routing_moves_load():
    assert lower_bound(twins(0.1)) is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(SHORT, factor=1), "factor: must be below 1"),
        (lambda: replace(SHORT, stop=1), "stop: must be at most"),
        (lambda: replace(SHORT, factor=1 - 1e-12), "the limit is"),
        (lambda: anneal(twins(0.1), schedule="scenario"), "did you mean 'scenarios'"),
        (lambda: short_anneal(twins(0.1), restarts=0), "restarts"),
        (lambda: short_anneal(twins(0.1), evaluator=lambda *_: math.nan), "gives nan"),
        (lambda: descend(twins(0.1), starts=0), "starts"),
        (lambda: descend(twins(0.1), seed=-1), "seed"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(labsim.InputError, match=message):
        call()
