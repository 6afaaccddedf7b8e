"""Search fast, then prove it by simulation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

from labsim.analytic.methods import analyze
from labsim.errors import InputError, OverloadError, one_of
from labsim.model.line import Line
from labsim.model.parts import checked
from labsim.model.routing import Dynamic, Routing, RoutingLike
from labsim.model.values import FrozenDict, whole
from labsim.optimization.by_simulation.candidates import (
    is_single,
    is_stable,
    single_routed,
    starting_routings,
)
from labsim.optimization.by_simulation.search import SimulationSearch
from labsim.optimization.by_simulation.trials import Arena
from labsim.optimization.class_changes import predicted_changes
from labsim.optimization.confirmation import Confirmation, is_significant
from labsim.optimization.on_qna.annealing import Schedule, anneal
from labsim.optimization.on_qna.bound import lower_bound
from labsim.optimization.on_qna.gradient import descend
from labsim.optimization.on_qna.search import stable_start
from labsim.optimization.outcome import Optimum, Promise, named
from labsim.progress import task
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.simulation.engines.selection import is_plain
from labsim.simulation.measuring.objectives import Objective
from labsim.simulation.replications import Replicator
from labsim.simulation.threads import worker_count

# The options that only some methods take.
_METHODS = {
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
    given = {"start": start, "join": join, "restarts": restarts, "schedule": schedule, "evaluator": evaluator}
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - _METHODS[one_of("method", method, _METHODS)]:
        raise InputError(f"`{name}` is not an option of the method {method!r}")
    goal, current = Objective.of(line, objective, classes), line.routing(routing)
    if not isinstance(current, (Routing, Dynamic)):
        raise InputError("a policy of your own has nothing to tune; judge it with compare_routings")
    if method == "simulation" and not confirm:
        raise InputError("the search by simulation is always confirmed")
    if method != "simulation" and goal != Objective() and evaluator is None:
        raise InputError(
            f"{method} minimises the mean TAT of all jobs; use the method 'simulation' for others"
        )
    if isinstance(current, Dynamic) and (method != "simulation" or single_route):
        raise InputError("live routing is tuned by the method 'simulation', and has no fixed routes")
    if budget is None:
        budget = PLAIN_BUDGET if is_plain(line, current) else OTHER_BUDGET
    run: dict[str, Any] = {"seed": whole(seed, "seed", least=0), "workers": worker_count(workers)}
    budget = whole(budget, "budget", least=100_000, most=10**15)
    settings: dict[str, Any] = {
        "objective": goal.name,
        "classes": goal.classes and list(goal.classes),
        "single_route": single_route,
        "seed": run["seed"],
        "budget": budget,
        **{name: _setting(own) for name, own in given.items()},
    }
    found = Optimum(method=method, line=line, routing=current, current=current, settings=FrozenDict(settings))

    if method == "simulation":
        found = _by_simulation(found, goal, (1 - _CONFIRMING_SHARE) * budget, run)
    else:
        found = _on_surrogate(found, given)
    if confirm and not found.interrupted:
        try:
            found = _confirmed(found, goal, _CONFIRMING_SHARE * budget, run)
        except KeyboardInterrupt:
            found = replace(found, interrupted=True)
    warnings = (*found.warnings, _INTERRUPTED) if found.interrupted else found.warnings
    return replace(found, routing=named(found.routing), warnings=warnings)


def _setting(option: object) -> object:
    if isinstance(option, Schedule):
        return asdict(option)
    return option if isinstance(option, (str, int)) else getattr(option, "name", "custom")


def _by_simulation(found: Optimum, goal: Objective, budget: float, run: dict[str, Any]) -> Optimum:
    line, current = found.line, found.current
    start, warnings = (
        (current, ()) if isinstance(current, Dynamic) else stable_start(line, current, on_qna=False)
    )
    with task("Searching by simulation") as show:
        arena = Arena(Replicator(line, start, **run), goal, budget, lambda spent: show(spent / budget))
        single_route = found.settings["single_route"]
        search = SimulationSearch(
            arena,
            single_routed(line, start) if single_route and isinstance(start, Routing) else start,
            budget,
        )
        interrupted = False
        try:
            if isinstance(start, Dynamic):
                search.tune()
            else:
                search.run(starting_routings(line, start, goal, run["seed"]), single_route=single_route)
        except KeyboardInterrupt:
            interrupted = True
    return replace(
        found, routing=search.best, evaluations=search.tried, interrupted=interrupted, warnings=warnings
    )


def _on_surrogate(found: Optimum, given: dict[str, Any]) -> Optimum:
    line, seed = found.line, found.settings["seed"]
    join, evaluator = given.get("join", "max"), given.get("evaluator")
    if found.method == "anneal":
        search = anneal(line, seed=seed, **given)
    else:
        search = descend(line, given.get("start"), join=join, seed=seed, starts=given.get("restarts"))
    routing = search.routing
    if found.settings["single_route"]:
        stable = [own for own in (routing.rounded(), single_routed(line, routing)) if is_stable(line, own)]
        if not stable:
            raise OverloadError("with one route a class, the routing found overloads a member of a group")
        routing = stable[0]

    def evaluated(name_or_plan: RoutingLike) -> Result | float:
        plan = line.routing(name_or_plan)
        if not isinstance(plan, Routing) or not is_stable(line, plan):
            return math.nan
        return evaluator(line, plan) if evaluator else analyze(line, plan, join=join)

    after, heuristic, before = map(evaluated, (routing, "high-to-low", found.current))
    least, at_heuristic, at_current = (
        result.tat.mean.value if isinstance(result, Result) else float(result)
        for result in (after, heuristic, before)
    )
    changes = (
        predicted_changes(before, after) if isinstance(before, Result) and isinstance(after, Result) else ()
    )
    bound = None if evaluator else lower_bound(line, join=join)
    promised = Promise(
        objective=least,
        gain=at_heuristic - least,
        gain_over_current=at_current - least,
        lower_bound=bound,
    )
    return replace(
        found,
        routing=routing,
        objective=Estimate(least),
        gain=Estimate(promised.gain),
        gain_over_current=Estimate(promised.gain_over_current),
        current_objective=Estimate(at_current),
        class_changes=changes,
        promised=promised,
        trace=search.trace,
        evaluations=search.evaluations,
        interrupted=search.interrupted,
        warnings=search.warnings,
    )


def _confirmed(found: Optimum, goal: Objective, budget: float, run: dict[str, Any]) -> Optimum:
    line, best, current = found.line, found.routing, found.current
    heuristic = line.routing("high-to-low")
    assert isinstance(heuristic, Routing)
    check = Confirmation(line, [best, current, heuristic], goal, budget=budget, **run)
    rejected, warnings = None, found.warnings
    if found.method == "simulation":

        def allowed(plan: Routing | Dynamic) -> bool:
            as_demanded = not found.settings["single_route"] or (
                isinstance(plan, Routing) and is_single(plan)
            )
            return check.is_stable(plan) and as_demanded

        if allowed(current) and best != current and not is_significant(check.gain(best, current)):
            best, rejected = current, check.gain(best, current)
        if allowed(heuristic) and is_significant(check.gain(heuristic, best)):
            best, rejected = heuristic, None
    if not check.is_stable(heuristic):
        warnings += ("High-to-low overloads a module, so there is no gain over it to give.",)
    simulation = replace(check.result(best), routing=named(best))
    changes = check.class_changes(best, current)
    return replace(
        found,
        routing=best,
        objective=found.objective if found.promised else check.value(best),
        simulated_objective=check.value(best),
        gain=check.gain(best, heuristic),
        gain_over_current=check.gain(best, current),
        current_objective=check.value(current),
        class_gains=FrozenDict(
            {change.job_class: change.gain for change in changes if change.figure == goal.name}
        ),
        class_changes=changes,
        rejected_gain=rejected,
        current_overloads=not check.is_stable(current),
        confirmed=True,
        simulation=simulation,
        warnings=warnings + simulation.warnings,
    )
