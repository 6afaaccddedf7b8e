"""`optimize`: search for a better routing, then confirm its gain by simulation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

from labsim.analytic.methods import analyze
from labsim.errors import InputError, OverloadError, one_of
from labsim.model.line import Line
from labsim.model.parts import checked
from labsim.model.routing import Policy, Routing, RoutingLike, plan_name
from labsim.model.values import FrozenDict, whole
from labsim.optimization.by_simulation.candidates import (
    is_single,
    is_stable,
    simulation_start,
    single_routed,
    starting_routings,
)
from labsim.optimization.by_simulation.search import SimulationSearch
from labsim.optimization.by_simulation.trials import Trials
from labsim.optimization.class_changes import predicted_changes
from labsim.optimization.confirmation import Confirmation, is_significant
from labsim.optimization.on_qna.annealing import Schedule, anneal
from labsim.optimization.on_qna.bound import lower_bound
from labsim.optimization.on_qna.gradient import descend
from labsim.optimization.outcome import Optimum, Prediction, named
from labsim.progress import task
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.simulation.engines.selection import is_plain
from labsim.simulation.measuring.objectives import Objective
from labsim.simulation.replications import Replicator
from labsim.simulation.saturation import check_keeps_up
from labsim.simulation.threads import worker_count

# The options that only some methods take.
_METHOD_OPTIONS = {
    "simulation": (),
    "gradient": ("start", "join", "restarts"),
    "anneal": ("start", "join", "restarts", "schedule", "evaluator"),
}
PLAIN_BUDGET, OTHER_BUDGET = 240_000_000, 80_000_000  # Jobs; the second for lines that need the event list.
_CONFIRMING_SHARE = 0.15
_INTERRUPTED = "Interrupted: this is the best routing so far, and it is unconfirmed."


def optimize(
    line: Line,
    routing: RoutingLike = None,
    *,
    method: str = "simulation",
    objective: str = "mean",
    classes: Sequence[str] | None = None,
    single_route: bool = False,
    confirm: bool = True,
    seed: int = 0,
    budget: int | None = None,
    workers: int | None = None,
    start: RoutingLike = None,
    join: str | None = None,
    restarts: int | None = None,
    schedule: Schedule | str | None = None,
    evaluator: Callable[[Line, Routing], Result | float] | None = None,
) -> Optimum:
    """Look for a better routing, and measure its gain on jobs that the search never saw.

    Args:
        routing: The current routing, by default the line's first. Given a `Dynamic`, its weight is tuned.
        method: "simulation" searches on simulated jobs, and keeps the current routing unless it finds
            a significant gain. "gradient" and "anneal" search on QNA's mean TAT, and return its
            optimum whatever simulation says of it.
        objective: "mean", a percentile such as "p90", or "late", of the jobs of `classes` (by default all).
        single_route: Demand one route a class. Otherwise "simulation" mixes only where that is
            significantly better.
        confirm: False skips the simulation after "gradient" and "anneal".
        budget: About the most jobs to simulate: by default 240 million, or 80 million on a line with
            more than the paper's parts. On Ctrl-C the best so far is returned, unconfirmed.
        start, join, restarts: For "gradient" and "anneal": where to start (high-to-low), QNA's join
            rule, and how many starts to make.
        schedule, evaluator: For "anneal": "case-study", "scenarios" or a `Schedule`; and a function of a
            line and a routing, giving a number or a result, to minimise in place of QNA.
    """
    checked(line, Line, "line")
    options = {
        "start": start,
        "join": join,
        "restarts": restarts,
        "schedule": schedule,
        "evaluator": evaluator,
    }
    options = {name: value for name, value in options.items() if value is not None}
    for name in options.keys() - _METHOD_OPTIONS[one_of("method", method, _METHOD_OPTIONS)]:
        raise InputError(f"`{name}` is not an option of the method {method!r}")
    goal, current = Objective.of(line, objective, classes), line.routing(routing)
    if not isinstance(current, (Routing, Policy)):
        raise InputError("a policy of your own has nothing to tune; judge it with compare_routings")
    if method == "simulation" and not confirm:
        raise InputError("the search by simulation is always confirmed")
    if method != "simulation" and goal != Objective() and evaluator is None:
        raise InputError(
            f"{method} minimises the mean TAT of all jobs; use the method 'simulation' for others"
        )
    if isinstance(current, Policy):
        _check_tunable(current, method, single_route=single_route)
    if budget is None:
        budget = PLAIN_BUDGET if is_plain(line, current) else OTHER_BUDGET
    seed, workers = whole(seed, "seed", least=0), worker_count(workers)
    budget = whole(budget, "budget", least=100_000, most=10**15)
    settings: dict[str, Any] = {
        "objective": goal.name,
        "classes": goal.classes and list(goal.classes),
        "single_route": single_route,
        "seed": seed,
        "budget": budget,
        **{name: _as_setting(value) for name, value in options.items()},
    }
    # Each stage below fills in more of this result.
    optimum = Optimum(
        method=method, line=line, routing=current, current=current, settings=FrozenDict(settings)
    )
    if method == "simulation":
        optimum = _search_by_simulation(optimum, goal, (1 - _CONFIRMING_SHARE) * budget, workers)
    else:
        optimum = _search_on_surrogate(optimum, options)
    if confirm and not optimum.interrupted:
        try:
            optimum = _confirm(optimum, goal, _CONFIRMING_SHARE * budget, workers)
        except KeyboardInterrupt:
            optimum = replace(optimum, interrupted=True)
    warnings = (*optimum.warnings, _INTERRUPTED) if optimum.interrupted else optimum.warnings
    return replace(optimum, routing=named(optimum.routing), warnings=warnings)


def _check_tunable(policy: Policy, method: str, *, single_route: bool) -> None:
    if method != "simulation" or single_route:
        raise InputError("live routing is tuned by the method 'simulation', and has no fixed routes")
    if not policy.tuning_grid:
        raise InputError(f"the policy {plan_name(policy)!r} has nothing to tune; compare it with others")


def _as_setting(option: object) -> object:
    """Turn an option into something that JSON can hold."""
    if isinstance(option, Schedule):
        return asdict(option)
    return option if isinstance(option, (str, int)) else getattr(option, "name", "custom")


def _search_by_simulation(optimum: Optimum, goal: Objective, budget: float, workers: int) -> Optimum:
    """Improve a fixed routing, or tune a live policy, on simulated trials."""
    line, seed, single_route = optimum.line, optimum.settings["seed"], optimum.settings["single_route"]
    start, warnings = simulation_start(line, optimum.current)
    with task("Searching by simulation") as show_progress:
        replicator = Replicator(line, start, seed=seed, workers=workers)
        trials = Trials(replicator, goal, budget, lambda spent: show_progress(spent / budget))
        # Even a search that is interrupted at once must return the kind of routing that was demanded.
        fallback = single_routed(line, start) if single_route and isinstance(start, Routing) else start
        search = SimulationSearch(trials, fallback, budget)
        interrupted = False
        try:
            if isinstance(start, Policy):
                search.tune(start)
            else:
                search.run(starting_routings(line, start, goal, seed), single_route=single_route)
        except KeyboardInterrupt:
            interrupted = True
    return replace(
        optimum, routing=search.best, evaluations=search.tried, interrupted=interrupted, warnings=warnings
    )


def _search_on_surrogate(optimum: Optimum, options: dict[str, Any]) -> Optimum:
    """Search on QNA or on the user's evaluator, and record what that predicts of the result."""
    line, seed = optimum.line, optimum.settings["seed"]
    join, evaluator = options.get("join", "max"), options.get("evaluator")
    if optimum.method == "anneal":
        search = anneal(line, seed=seed, **options)
    else:
        search = descend(line, options.get("start"), join=join, seed=seed, starts=options.get("restarts"))
    routing = search.routing
    if optimum.settings["single_route"]:
        roundings = routing.rounded(), single_routed(line, routing)
        stable = [rounding for rounding in roundings if is_stable(line, rounding)]
        if not stable:
            raise OverloadError("with one route a class, the routing found overloads a member of a group")
        routing = stable[0]

    def evaluated(name_or_plan: RoutingLike) -> Result | float:
        plan = line.routing(name_or_plan)
        if not isinstance(plan, Routing) or not is_stable(line, plan):
            return math.nan
        return evaluator(line, plan) if evaluator else analyze(line, plan, join=join)

    after, heuristic, before = map(evaluated, (routing, "high-to-low", optimum.current))
    at_optimum, at_heuristic, at_current = (
        result.tat.mean.value if isinstance(result, Result) else float(result)
        for result in (after, heuristic, before)
    )
    changes = (
        predicted_changes(before, after) if isinstance(before, Result) and isinstance(after, Result) else ()
    )
    prediction = Prediction(
        objective=at_optimum,
        gain=at_heuristic - at_optimum,
        gain_over_current=at_current - at_optimum,
        lower_bound=None if evaluator else lower_bound(line, join=join),
    )
    return replace(
        optimum,
        routing=routing,
        objective=Estimate(at_optimum),
        gain=Estimate(prediction.gain),
        gain_over_current=Estimate(prediction.gain_over_current),
        current_objective=Estimate(at_current),
        class_changes=changes,
        promised=prediction,
        trace=search.trace,
        evaluations=search.evaluations,
        interrupted=search.interrupted,
        warnings=search.warnings,
    )


def _confirm(optimum: Optimum, goal: Objective, budget: float, workers: int) -> Optimum:
    """Measure the gains on new jobs.

    After a search by simulation this also decides. The current routing stays unless the winner clearly
    beats it, and high-to-low is taken if it clearly beats whichever of those two is left.
    """
    line, best, current = optimum.line, optimum.routing, optimum.current
    heuristic = line.routing("high-to-low")
    assert isinstance(heuristic, Routing)
    if line.blocks:  # A search on a surrogate does not see the limit that blocking sets.
        check_keeps_up(line, best)
    confirmation = Confirmation(
        line, [best, current, heuristic], goal, budget=budget, seed=optimum.settings["seed"], workers=workers
    )

    def is_allowed(plan: Routing | Policy) -> bool:
        has_single_routes = isinstance(plan, Routing) and is_single(plan)
        return confirmation.is_stable(plan) and (has_single_routes or not optimum.settings["single_route"])

    rejected_gain, warnings = None, optimum.warnings
    if optimum.method == "simulation":
        gain = confirmation.gain(best, current)
        if is_allowed(current) and best != current and not is_significant(gain):
            best, rejected_gain = current, gain
        if is_allowed(heuristic) and is_significant(confirmation.gain(heuristic, best)):
            best, rejected_gain = heuristic, None
    if not confirmation.is_stable(heuristic):
        where = "the line" if line.blocks else "a module"
        warnings += (f"High-to-low overloads {where}, so there is no gain over it to give.",)
    simulation = replace(confirmation.result(best), routing=named(best))
    changes = confirmation.class_changes(best, current)
    return replace(
        optimum,
        routing=best,
        objective=optimum.objective if optimum.promised else confirmation.value(best),
        simulated_objective=confirmation.value(best),
        gain=confirmation.gain(best, heuristic),
        gain_over_current=confirmation.gain(best, current),
        current_objective=confirmation.value(current),
        class_gains=FrozenDict(
            {change.job_class: change.gain for change in changes if change.figure == goal.name}
        ),
        class_changes=changes,
        rejected_gain=rejected_gain,
        current_overloads=not confirmation.is_stable(current),
        confirmed=True,
        simulation=simulation,
        warnings=warnings + simulation.warnings,
    )
