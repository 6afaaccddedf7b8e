"""Replication/deletion: a pilot finds the cut and the length, then replications are added as needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

from labsim.errors import InputError
from labsim.progress import task
from labsim.results.result import Result, Run
from labsim.simulation.counting import Span
from labsim.simulation.pilot import LEAST_UNITS, Pilot, run_pilot
from labsim.simulation.play import MEASURING, frames
from labsim.simulation.replications import Replicator
from labsim.simulation.sizing import (
    CONTROLLED_REPLICATIONS,
    REPLICATIONS,
    Effort,
    least_jobs,
    more_needed,
    phases_persist,
    rarest_cause,
    relative_half_width,
)
from labsim.simulation.summary import Summary
from labsim.simulation.tails import tail_warnings
from labsim.simulation.tally import Tally

_MOST_TALLIES = 200  # Further replications are added to these in turn, which keeps memory flat.
_MOST_RECORDS = 20_000_000
_FEW_JOBS = 100
_NOT_RARE = 20_000  # What takes fewer jobs than this to see shows in the intervals of any run.


class Measurement:
    """The replications of one line under one routing."""

    def __init__(self, replicator: Replicator, *, controls: bool = False, records: bool = False) -> None:
        self.replicator, self.controls, self.records = replicator, controls, records
        self.tallies: list[Tally] = []
        self.replications = 0
        self.pilot: Pilot
        self.span: Span
        self.shortfall: str | None = None  # Why the run ended before it was long enough.
        self._frames: list[Any] = []

    def extend(self, replications: int, purpose: int, advance: Callable[[float], None]) -> None:
        """Go on to this many replications."""
        replicator = self.replicator
        if self.records and replications * self.span.length * replicator.unit_jobs > _MOST_RECORDS:
            raise InputError(
                f"records are kept of at most {_MOST_RECORDS:,} jobs; set `jobs`, or a lower `budget`"
            )
        numbers = range(self.replications, replications)
        options = {"controls": self.controls, "keep": self.records}
        for own in replicator.run(
            numbers, self.span, purpose=purpose, advance=advance, batch=None, **options
        ):
            if self.replications < _MOST_TALLIES:
                self.tallies.append(own.tally)
            else:
                self.tallies[self.replications % _MOST_TALLIES] += own.tally
            if own.kept:
                jobs, times, first = own.kept
                self._frames.append(
                    frames(replicator.line, jobs, times, replication=self.replications, first_job=first)
                )
            self.replications += 1

    def summary(self) -> Summary:
        return Summary(self.replicator, self.tallies)

    def precision(self, tallies: Sequence[Tally] | None = None) -> float | None:
        return relative_half_width(Summary(self.replicator, tallies or self.tallies).mean())

    def result(self, effort: Effort) -> Result:
        replicator = self.replicator
        summary = self.summary()
        classes, precision = summary.classes(), self.precision()
        warnings = [self.shortfall] if self.shortfall else []
        if not self.pilot.settled:
            warnings.append(_UNSETTLED)
        elif self.pilot.cut_too_early:
            warnings.append(_CUT_TOO_EARLY)
        rare = [name for name, own in classes.items() if (own.jobs or 0) < _FEW_JOBS]
        if rare := [name for name in rare if replicator.line.classes[name].arrivals.rate > 0]:
            names = ", ".join(map(repr, rare[:5])) + (f" and {len(rare) - 5} more" if len(rare) > 5 else "")
            warnings.append(
                f"Fewer than {_FEW_JOBS} jobs were counted of class {names}; those figures are rough."
            )
        tables: list[Any] = [None, None]
        if self._frames:
            import pandas as pd

            tables = [pd.concat(own, ignore_index=True) for own in zip(*self._frames, strict=True)]
        engine = replicator.engine.__name__
        result = Result(
            method="simulation",
            line=replicator.line,
            routing=replicator.plan,
            tat=summary.overall(),
            classes=classes,
            modules=summary.modules(replicator.loads),
            hours=summary.hours(),
            settings={
                "seed": replicator.seed,
                "engine": "compiled" if replicator.compiled else {"SimpyEngine": "simpy"}.get(engine, engine),
                **asdict(effort),
                "control_variates": self.controls,
            },
            warnings=tuple(warnings),
            run=Run(
                replications=self.replications,
                jobs=summary.jobs,
                warmup=self.pilot.warmup,
                precision=precision,
                converged=self.pilot.settled and not self.pilot.cut_too_early and not self.shortfall,
            ),
            records=tables[0],
            visits=tables[1],
        )
        tails = tail_warnings(replicator, result, controlled=summary.controlled)
        return replace(result, warnings=result.warnings + tails)


_UNSETTLED = (
    "The warm-up had not ended when its share of the budget did, so the figures may be too low by more than "
    "their intervals say. Give a larger budget; if that does not settle it, the line is at or near its limit."
)
_CUT_TOO_EARLY = (
    "The warm-up you gave is short for a line this loaded, so the figures may be too low. "
    'Look at the warm-up plot, or use "auto".'
)


def measure(
    measurements: Sequence[Measurement],
    effort: Effort,
    *,
    purpose: int = MEASURING,
    description: str = "Simulating",
) -> None:
    """Run the measurements side by side, with the same cut, length and replications, so that they pair."""
    first = measurements[0].replicator
    budget = effort.job_budget(first)
    count = effort.replications or (CONTROLLED_REPLICATIONS if measurements[0].controls else REPLICATIONS)
    unit_jobs = max(own.replicator.unit_jobs for own in measurements)
    if not effort.jobs and first.daily and (least := (LEAST_UNITS + 2 * count) * unit_jobs) > budget:
        cause = f"must be at least {math.ceil(least):,} jobs, since this line is simulated in whole days"
        raise InputError(cause, place=("budget",))
    if not effort.jobs and (least := count * (effort.cut(first) or 0) * unit_jobs) > budget:
        raise InputError(f"must be more than the {least:,.0f} jobs of the warm-ups", place=("budget",))
    with task(description) as show:
        progress = _Progress(show)
        for own in measurements:
            own.pilot = run_pilot(
                own.replicator, cut=effort.cut(own.replicator), budget=budget / 4, controls=own.controls
            )
        cut = max(own.pilot.warmup.cut for own in measurements)
        left = (budget - max(own.pilot.jobs for own in measurements)) / unit_jobs  # In units.
        if effort.jobs:
            length = first.units(effort.jobs)
        else:
            length = max(_length(own, effort, cut, count) for own in measurements)
            length = max(min(length, int(left / count) - cut), 1)
        most = count if effort.jobs else max(int(left / (cut + length)), count)
        while True:
            progress.expect(count * (cut + length) * unit_jobs * len(measurements))
            for own in measurements:
                own.span = Span(cut, length)
                own.extend(count, purpose, progress.advance)
            reached = max(_or_infinite(own.precision()) for own in measurements)
            if reached <= effort.precision or count == most:
                break
            count = min(math.ceil(count * min(more_needed(reached, effort.precision), 10)), most)
    for own in measurements:
        own.shortfall = _shortfall(own, effort, budget)


def _or_infinite(precision: float | None) -> float:
    return math.inf if precision is None else precision


def _length(own: Measurement, effort: Effort, cut: int, count: int) -> int:
    """A length at which `count` replications should come close to the precision."""
    replicator, pilot = own.replicator, own.pilot
    # Long against the queues' memory, so that what is left of the warm-up hardly counts. MSER's own
    # cut is no measure of that: on a settled run it may fall anywhere.
    length = max(replicator.units(least_jobs(replicator) / count), 8 * pilot.span.cut, cut)
    if phases_persist(replicator):
        return length
    growth = more_needed(_or_infinite(own.precision(pilot.tallies)), effort.precision)
    # Aim low: the pilot's variance is rough, and too few replications are easily mended.
    return max(length, math.ceil(0.6 * growth * len(pilot.tallies) * pilot.span.length / count))


def _shortfall(own: Measurement, effort: Effort, budget: int) -> str | None:
    replicator, precision = own.replicator, own.precision()
    if not effort.jobs and _or_infinite(precision) > effort.precision:
        reached = "no interval" if precision is None else f"±{100 * precision:.3g}%"
        return (
            f"The budget of {budget:,} jobs ended first: the mean TAT has {reached}, "
            f"not the ±{100 * effort.precision:g}% asked for."
        )
    needed, cause = rarest_cause(replicator)
    counted = own.replications * own.span.length * replicator.unit_jobs
    if needed > max(5 * counted, _NOT_RARE):
        return (
            f"The run is too short to have seen enough {cause}, which can weigh on every figure: the "
            f"intervals may be too narrow. It takes about {float(f'{needed:.1g}'):,.0f} jobs."
        )
    return None


class _Progress:
    def __init__(self, show: Callable[[float], None]) -> None:
        self._show, self._done, self._expected = show, 0.0, 1.0

    def expect(self, jobs: float) -> None:
        self._expected = jobs

    def advance(self, jobs: float) -> None:
        self._done += jobs
        self._show(self._done / self._expected)
