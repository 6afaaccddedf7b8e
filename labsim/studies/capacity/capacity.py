"""The highest load at which a line meets its targets, and what would raise it most."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from labsim.errors import InputError
from labsim.model.line import Line
from labsim.model.parts import checked
from labsim.model.routing import Plan, RoutingLike
from labsim.model.stability import bottleneck
from labsim.model.values import FrozenDict, whole
from labsim.progress import task
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.simulation.measuring.sizing import Effort, least_jobs
from labsim.simulation.replications import Replicator
from labsim.simulation.saturation import saturation
from labsim.simulation.threads import worker_count
from labsim.stats.intervals import t_quantile
from labsim.studies.capacity.causes import Cause, Diagnosis
from labsim.studies.capacity.changes import Change, changes
from labsim.studies.capacity.result import FOUND, SATURATED, UNREACHABLE, Capacity, Improvement
from labsim.studies.capacity.search import (
    GROUPS,
    HIGHEST,
    LOWER_END,
    LOWEST,
    REPLICATIONS,
    UPPER_END,
    Crossing,
    Curve,
    Point,
    load_at,
    surrogate_crossing,
    target_figures,
)
from labsim.studies.capacity.targets import Target, parse_target

MOST_MODULES = 12  # At which changes are tried.
_LOADS_A_SEARCH = 12  # About how many loads a budget must pay for, the shorter rounds before included.
# Jobs in a replication: the most for a first look, and for trying a change, where pairing does the rest.
_FIRST_LOOK, _TRYING = 2500, 8000
_PLOTTED_LOADS = (0.5, 0.75, 0.9)  # Shares of the load found, at which the plot gets extra points.
_BUDGET_SHARE = 1 / 3  # Of `simulate`'s default.


def capacity(
    line: Line,
    routing: RoutingLike = None,
    *,
    target: str | Iterable[str],
    improvements: bool = True,
    seed: int = 0,
    precision: float = 0.01,
    budget: int | None = None,
    workers: int | None = None,
) -> Capacity:
    """Find the highest load that meets every target, with a 95% interval.

    Args:
        target: One or a list, such as "p90 <= 30 min", "mean <= 900" or "urgent: late <= 2%".
        improvements: Also rank one more pipettor, 10% faster pipetting and 10% shorter incubation at
            each module by the load they add. This takes most of the time.
        precision: Lengthen the runs until the load's half-width is at most this share of it.
        budget: About the most jobs to play in reaching that precision; by default 100 million.
    """
    plan = checked(line, Line, "line").routing(routing)
    texts = list(target) if isinstance(target, Iterable) and not isinstance(target, str) else [target]
    targets = tuple(parse_target(text, line) for text in texts)
    if not targets:
        raise InputError('needs at least one, such as "p90 <= 30 min"', place=("target",))
    effort = Effort(precision=precision, budget=budget)
    seed, cores = whole(seed, "seed", least=0), worker_count(workers)
    limit = saturation(line, plan)
    if math.isinf(limit.factor):
        raise InputError("no module has any pipetting to do, so the load changes nothing")
    with task("Finding the capacity") as advance:
        surrogate = surrogate_crossing(line, plan, targets)
        advance(0.1)
        rough_curve = Curve(line, plan, targets, jobs=_FIRST_LOOK, seed=seed, workers=cores)
        guess = surrogate.odds if surrogate else rough_curve.crossing(1.0).odds
        curve, crossing = _search(line, plan, targets, guess, effort, seed, cores)
        for goal, figure in zip(targets, curve.at(crossing.nearest).figures, strict=True):
            if figure.half_width is None:
                raise InputError(f"the budget simulates too few jobs to judge {goal.text!r}; raise it")
        advance(0.6)
        # The interval runs from a load that surely meets the targets to one that surely misses one.
        met = curve.confirmed(UPPER_END, precision / 8).met
        missed = curve.confirmed(LOWER_END, precision / 8).missed
        crossing = curve.crossing(crossing.odds)  # The points just added bracket it more closely.
        result = curve.at(crossing.odds).result()
        points = _points_for_plot(rough_curve, crossing, curve) | curve.points
    low = curve.load(met) if met else 0.0
    high = 0.0 if missed == LOWEST else curve.load(missed) if missed else curve.saturation
    load = Estimate(crossing.load * line.load, max(crossing.load - low, high - crossing.load) * line.load)
    warnings = [*result.warnings, *_precision_warnings(crossing, low, high, precision)]
    binding = targets[curve.at(missed or crossing.odds).binding]
    judged = targets if _status(crossing) == SATURATED else [binding]
    fullest = bottleneck(line, plan, limit.loads, {name for goal in judged for name in goal.classes(line)})
    ranked: list[Improvement] = []
    if improvements:
        modules = _worth_trying(result, fullest.modules[0])
        if len(modules) < len(line.modules):
            warnings.append(
                f"Changes were tried at {len(modules)} modules: the bottleneck, and those with most waiting."
            )
        tried = list(changes(line, routing, modules))
        ranked = _ranked(tried, curve, crossing, min(curve.jobs, _TRYING), seed, cores)
    return Capacity(
        line=line,
        routing=plan,
        targets=targets,
        status=_status(crossing),
        load=load,
        interval=(low * line.load, high * line.load),
        binding=binding,
        figures=target_figures(result, targets),
        bottleneck=fullest.modules[0],
        bottleneck_modules=fullest.modules,
        bottleneck_groups=fullest.groups,
        bottleneck_saturation=line.load / fullest.load if fullest.load else None,
        cause=_cause(curve, crossing, high, binding, seed, cores),
        saturation=curve.saturation * line.load,
        surrogate=surrogate and (surrogate.method, curve.load(surrogate.odds) * line.load),
        improvements=tuple(ranked),
        result=result,
        curve=FrozenDict(
            {curve.load(odds) * line.load: point.figures for odds, point in sorted(points.items())}
        ),
        settings=FrozenDict(seed=seed, precision=precision, budget=budget, improvements=improvements),
        warnings=tuple(warnings),
    )


def _status(crossing: Crossing) -> str:
    if crossing.slope is not None:
        return FOUND
    return SATURATED if crossing.odds == HIGHEST else UNREACHABLE


def _cause(
    curve: Curve, crossing: Crossing, high: float, target: Target, seed: int, workers: int
) -> Cause | None:
    """What makes the target fail, where even the interval's `high` end is below the model's own load."""
    line, status = curve.line, _status(crossing)
    diagnosis = Diagnosis(curve.plan, target, jobs=curve.jobs, seed=seed, workers=workers)
    if status == UNREACHABLE:
        return diagnosis.when_empty(line.scaled(curve.load(LOWEST)))
    if status == FOUND and high * line.load < 1:
        return diagnosis.under_load(line.scaled(1 / line.load), line.scaled(crossing.load))
    return None


def _search(
    line: Line, plan: Plan, targets: Sequence[Target], guess: float, effort: Effort, seed: int, workers: int
) -> tuple[Curve, Crossing]:
    """Lengthen the runs until the crossing is precise."""

    def sizes(odds: float) -> tuple[int, int]:
        """The fewest jobs in a replication for honest intervals there, and the most in the budget."""
        replicator = Replicator(line.scaled(load_at(odds, saturation(line, plan).factor)), plan, seed=seed)
        budget = effort.budget or effort.job_budget(replicator) * _BUDGET_SHARE
        most = max(int(budget / _LOADS_A_SEARCH / REPLICATIONS), 50)
        least = math.ceil(max(least_jobs(replicator) / REPLICATIONS, 4 * replicator.least_warmup))
        return min(least, most), most

    jobs, most = sizes(guess)
    while True:
        curve = Curve(line, plan, targets, jobs=jobs, seed=seed, workers=workers)
        crossing = curve.crossing(guess)
        guess = crossing.odds
        least, _ = sizes(guess)
        if jobs < least / 2:
            jobs = least
            continue
        # The ends of the interval are simulated loads, a little outside the limits that are foreseen.
        growth = (curve.relative_half_width(crossing) / (0.75 * effort.precision)) ** 2
        if growth <= 1 or jobs >= most:
            return curve, crossing
        jobs = min(math.ceil(jobs * min(1.5 * growth, 16)), most)


def _points_for_plot(rough_curve: Curve, crossing: Crossing, curve: Curve) -> dict[float, Point]:
    """Short runs at loads that the search passed over, for the plot."""
    top = crossing.load / curve.saturation or 0.8
    wanted = [share * top / (1 - share * top) for share in _PLOTTED_LOADS]
    return {
        odds: rough_curve.at(odds) for odds in wanted if not min(curve.points) <= odds <= max(curve.points)
    }


def _precision_warnings(crossing: Crossing, low: float, high: float, precision: float) -> list[str]:
    """Warn if the interval from `low` to `high` is wider than was asked for."""
    status = _status(crossing)
    if status == UNREACHABLE:
        close = "An empty line misses the target by less than the simulation's interval; it may just meet it."
        return [close] if high > 0 else []
    reached = max(crossing.load - low, high - crossing.load if status == FOUND else 0) / crossing.load
    if reached <= precision:
        return []
    return [
        f"The load is known to ±{100 * reached:.3g}%, not the ±{100 * precision:g}% asked for. "
        "A larger budget, or a finer precision, narrows the interval."
    ]


def _worth_trying(result: Result, bottleneck: str) -> list[str]:
    """Choose the modules to try changes at: the bottleneck, and those with the most waiting."""

    def waiting(name: str) -> tuple[bool, float]:
        module = result.modules[name]
        return name == bottleneck, float(np.nan_to_num(module.wait.value * module.utilization.value))

    best = sorted(result.modules, key=waiting, reverse=True)[:MOST_MODULES]
    return [name for name in result.modules if name in best]


def _ranked(
    tried: Sequence[Change], searched: Curve, crossing: Crossing, jobs: int, seed: int, workers: int
) -> list[Improvement]:
    """Rank the changes by the load that they add, measured on the same jobs, with jackknife intervals."""
    warmup = math.ceil(1.5 * searched.at(crossing.nearest).warmup_jobs)
    paired = partial(Curve, targets=searched.targets, jobs=jobs, seed=seed, workers=workers, warmup=warmup)
    base = paired(searched.line, searched.plan)
    before = base.crossing(crossing.odds)
    jackknifed_before, scale = base.jackknifed(before), base.line.load

    def worth(change: Change) -> Improvement:
        curve = paired(change.line, change.plan)
        after = curve.crossing(_same_load(before, curve))
        error = math.sqrt((GROUPS - 1) * np.var(curve.jackknifed(after) - jackknifed_before))
        gain = Estimate((after.load - before.load) * scale, t_quantile(GROUPS - 1) * error * scale)
        load = after.load * scale if after.slope is None else max(crossing.load * scale + gain.value, 0.0)
        return Improvement(
            module=change.module, change=change.kind, gain=gain, load=load, status=_status(after)
        )

    ranked = []
    with task("Trying changes") as advance:
        for change in tried:
            ranked.append(worth(change))
            advance(len(ranked) / len(tried))
    return sorted(ranked, key=lambda improvement: -improvement.gain.value)


def _same_load(before: Crossing, curve: Curve) -> float:
    """Where to start on a changed line: at the load found before, if that is within the search."""
    if before.slope is None or before.load >= curve.load(HIGHEST):
        return before.odds
    return max(before.load / (curve.saturation - before.load), LOWEST)
