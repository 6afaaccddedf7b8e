"""Widening the intervals of a paired comparison by what the refits of its lines leave open."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from labsim.arrays import Floats
from labsim.errors import InputError
from labsim.model.line import Line
from labsim.model.routes.routing import Plan
from labsim.model.values import FrozenDict
from labsim.optimization.class_changes import ClassChange
from labsim.progress import task
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.simulation.threads import in_order, worker_count
from labsim.stats.intervals import reach_of_variants
from labsim.studies.refits.samples import Sample, ShortRun

if TYPE_CHECKING:
    from labsim.studies.paired import PairedComparison


def with_refits(comparison: "PairedComparison", seed: int, workers: int | None) -> "PairedComparison":
    """The comparison with the fit's uncertainty in its intervals, if any of its lines has refits."""
    counts = {len(result.line.refits) for result in comparison.results.values() if result.line.refits}
    if not counts:
        return comparison
    if len(counts) > 1:
        raise InputError("the lines have different numbers of refits; give them the same `refits`, or none")
    (count,), samples = counts, {}
    with task("Trying the refits") as advance:
        for name, result in comparison.results.items():
            samples[name] = _samples(result, count, seed, workers)
            advance(len(samples) / len(comparison.results))

    def moves(name: str, figure: str, classes: Sequence[str] | None = comparison.classes) -> Floats:
        """How far each refit moves one figure of an alternative."""
        fitted, *refitted = (sample.figure(figure, classes) for sample in samples[name])
        return np.array(refitted) - fitted

    def changed(name: str, change: ClassChange) -> ClassChange:
        before, after = (moves(side, change.figure, [change.job_class]) for side in (baseline, name))
        # A loss that is clear in the model stays named, even if the log leaves its size open.
        return replace(change, gain=_widened(change.gain, before - after))

    baseline = comparison.baseline
    values = {
        name: FrozenDict({key: _widened(value, moves(name, key)) for key, value in row.items()})
        for name, row in comparison.values.items()
    }
    differences = {
        name: FrozenDict(
            {key: _widened(value, moves(name, key) - moves(baseline, key)) for key, value in row.items()}
        )
        for name, row in comparison.differences.items()
    }
    ranges = {
        name: FrozenDict(
            {key: _range(value, moves(name, key) - moves(baseline, key)) for key, value in row.items()}
        )
        for name, row in comparison.differences.items()
    }
    class_changes = {
        name: tuple(changed(name, change) for change in changes)
        for name, changes in comparison.class_changes.items()
    }
    return replace(
        comparison,
        values=FrozenDict(values),
        differences=FrozenDict(differences),
        class_changes=FrozenDict(class_changes),
        differences_as_fitted=comparison.differences,
        difference_ranges=FrozenDict(ranges),
    )


def _samples(result: Result, count: int, seed: int, workers: int | None) -> list[Sample]:
    """A short run of the line as fitted, and one of each refit."""
    line, plan = result.line, result.routing
    if result.settings["engine"] == "compiled":
        samples = _remembered(line, plan, seed, worker_count(workers), (*line.modules, *line.classes))
    else:  # A user's policy may keep a state, so it is neither called from two threads nor remembered.
        samples = _played(line, plan, seed, workers=1)
    return samples if line.refits else samples * (1 + count)


@lru_cache(maxsize=6)
def _remembered(line: Line, plan: Plan, seed: int, workers: int, names: tuple[str, ...]) -> list[Sample]:
    """Keep them for the next what-if. Lines are equal whatever the order of their `names`."""
    return _played(line, plan, seed, workers)


def _played(line: Line, plan: Plan, seed: int, workers: int) -> list[Sample]:
    """Play the same jobs as fitted, and then under each refit.

    More arrivals would be other jobs, whose luck would hide the refit's effect. So a refit with 2% more
    arrivals gets 2% slower modules instead, which loads them as much.
    """
    speeds: list[dict[str, float]] = [{}]
    if refits := line.refits:
        speeds += (
            {module: refits.speeds_of(refit).get(module, 1.0) / rate for module in line.modules}
            for refit, rate in enumerate(refits.rates)
        )
    return list(in_order(ShortRun(line, plan, seed).at, speeds, workers))


def _range(estimate: Estimate, moves: Floats) -> tuple[float, float]:
    """How far down and up the refits take an estimate, each with the simulation's own error."""
    error = math.inf if estimate.half_width is None else estimate.half_width
    down, up = (math.hypot(error, float(move)) for move in (moves.min(initial=0), moves.max(initial=0)))
    return estimate.value - down, estimate.value + up


def _widened(estimate: Estimate, moves: Floats) -> Estimate:
    if estimate.half_width is None:
        return estimate
    return Estimate(estimate.value, math.hypot(estimate.half_width, reach_of_variants(moves)))
