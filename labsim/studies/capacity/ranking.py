"""Ranking the changes to a line by the load that they add."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from labsim.errors import OverloadError
from labsim.model.line import Line
from labsim.model.routing import Plan
from labsim.progress import task
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.stats.intervals import t_quantile
from labsim.studies.capacity.changes import Change
from labsim.studies.capacity.result import Improvement
from labsim.studies.capacity.search import (
    GROUPS,
    HIGHEST,
    LOWEST,
    REPLICATIONS,
    Crossing,
    Curve,
    quick_replications,
)

MOST_MODULES = 12  # At which changes are tried.
_MOST_JOBS = 8000  # In a replication. Pairing does the rest.
_FAR_FROM_LIMIT = 0.85  # Up to this share of a line's limit, a rough value of that limit will do.


def worth_trying(result: Result, bottleneck: str) -> list[str]:
    """Choose the modules to try changes at: the bottleneck, and those with the most waiting."""

    def waiting(name: str) -> tuple[bool, float]:
        module = result.modules[name]
        return name == bottleneck, float(np.nan_to_num(module.wait.value * module.utilization.value))

    best = sorted(result.modules, key=waiting, reverse=True)[:MOST_MODULES]
    return [name for name in result.modules if name in best]


def rank(
    tried: Sequence[Change], searched: Curve, crossing: Crossing, seed: int, workers: int
) -> list[Improvement]:
    """Rank the changes by the load that they add, measured on the same jobs, with jackknife intervals."""
    options = _sizes(searched, crossing) | {"seed": seed, "workers": workers}

    def paired(line: Line, plan: Plan, *, precise: bool = True) -> Curve:
        return Curve(line, plan, searched.targets, precise=precise, **options)

    base = paired(searched.line, searched.plan)
    before = base.crossing(crossing.odds)
    jackknifed_before, scale = base.jackknifed(before), base.line.load

    def search(change: Change) -> tuple[Curve, Crossing]:
        if change.line.blocks and before.load < _FAR_FROM_LIMIT * base.saturation:
            curve = paired(change.line, change.plan, precise=False)
            with suppress(OverloadError):  # The search went past the true limit.
                after = curve.crossing(_same_load(before, curve))
                if after.slope is not None or after.odds == LOWEST:
                    return curve, after
        curve = paired(change.line, change.plan)
        return curve, curve.crossing(_same_load(before, curve))

    def worth(change: Change) -> Improvement:
        curve, after = search(change)
        error = math.sqrt((GROUPS - 1) * np.var(curve.jackknifed(after) - jackknifed_before))
        gain = Estimate((after.load - before.load) * scale, t_quantile(GROUPS - 1) * error * scale)
        load = after.load * scale if after.slope is None else max(crossing.load * scale + gain.value, 0.0)
        return Improvement(
            module=change.module, change=change.kind, gain=gain, load=load, status=after.status
        )

    ranked = []
    with task("Trying changes") as advance:
        for change in tried:
            ranked.append(worth(change))
            advance(len(ranked) / len(tried))
    return sorted(ranked, key=lambda improvement: -improvement.gain.value)


def _sizes(searched: Curve, crossing: Crossing) -> dict[str, Any]:
    """The jobs, the warm-up and the replications with which each change is tried."""
    line = searched.line.scaled(searched.load(crossing.nearest))
    warmup, replications = searched.at(crossing.nearest).warmup_jobs, quick_replications(line)
    if replications == REPLICATIONS:
        return {"jobs": min(searched.jobs, _MOST_JOBS), "warmup": math.ceil(1.5 * warmup)}
    # Both are rounded up to whole weeks, so this counts one week, and keeps the weeks of the warm-up.
    half_a_week = 3.5 * line.day * line.rate
    return {
        "jobs": math.ceil(half_a_week),
        "warmup": math.ceil(warmup - half_a_week),
        "replications": replications,
    }


def _same_load(before: Crossing, curve: Curve) -> float:
    """Where to start on a changed line: at the load found before, if that is within the search."""
    if before.slope is None or before.load >= curve.load(HIGHEST):
        return before.odds
    return max(before.load / (curve.saturation - before.load), LOWEST)
