"""Which of a replication's jobs count, and what is kept of them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labsim.model.features import features
from labsim.model.line import Line
from labsim.model.tables import Floats
from labsim.simulation.counting import tally
from labsim.simulation.counting.controls import Shadows, add_controls
from labsim.simulation.counting.tally import Histograms, Tally
from labsim.simulation.setup import Setup
from labsim.simulation.workload.window import Draws, Records, Window, joined


class Unit(NamedTuple):
    """What runs are measured in: jobs or, where the time matters, whole periods."""

    name: str
    jobs: float  # How many arrive in one, on average.
    period: float | None
    hours: int  # In the period.

    @classmethod
    def of(cls, line: Line, period: float | None) -> "Unit":
        if period is None:
            return cls("jobs", 1.0, None, 0)
        days = round(period / line.day)
        return cls("days" if days == 1 else "weeks", line.rate * period, period, 24 * days)

    @property
    def is_week(self) -> bool:
        return self.hours > 24

    def count(self, jobs: float) -> int:
        """How many units it takes to hold this many jobs."""
        return math.ceil(jobs / self.jobs - 1e-9)


class Span(NamedTuple):
    """A replication leaves out its first `warmup` units, and counts the next `length`."""

    warmup: int
    length: int

    @property
    def end(self) -> int:
        return self.warmup + self.length


class Extras(NamedTuple):
    """What to take from a replication besides its tally."""

    shadows: Shadows | None = None  # For control variates.
    batch: int | None = None  # For a series of mean TATs, in batches of this many units.
    keep_jobs: bool = False


class KeptJobs(NamedTuple):
    draws: Draws
    records: Records
    first_job: int  # The number of the first of them.


@dataclass(frozen=True)
class Replication:
    """What is left of one run."""

    tally: Tally
    series: Floats | None  # The sum and the count of TATs in each batch, from the very start.
    kept: KeptJobs | None


class SpanCounter:
    """Counts the jobs of one replication that fall in its span, as they are done."""

    def __init__(self, setup: Setup, unit: Unit, span: Span, extras: Extras, histograms: Histograms) -> None:
        self._setup, self._unit, self._span, self._extras = setup, unit, span, extras
        self._histograms, self._pauses = histograms, "pauses" in features(setup.line)
        self._class_sums = np.zeros((len(setup.line.classes), 4))
        self._module_sums = np.zeros((len(setup.line.modules), 4))
        self._hour_sums = np.zeros((unit.hours, 3))
        self._controls, self._shadows_empty_at = np.zeros(
            (2, len(extras.shadows.slot) if extras.shadows else 0)
        )
        self._series = np.zeros((2, math.ceil(span.end / extras.batch))) if extras.batch else None
        self._kept: list[tuple[Draws, Records]] = []
        self._first_counted, self._loader_wait = 0, 0.0
        self._start_time = self._end_time = 0.0

    def add(self, window: Window, done: int) -> bool:
        """Take in the window's first `done` jobs. Returns whether the span is complete."""
        draws, records, extras = window.draws, window.records, self._extras
        low, high = self._counted_rows(window, done)
        arrival, finish = draws.arrival[low:high], records.finish[low:high]
        first_visit, last_visit = int(draws.first_visit[low]), int(draws.first_visit[high])
        due = self._setup.table.due
        tally.add_tats(arrival, finish, draws.job_class[low:high], due, self._class_sums, self._histograms)
        tally.add_visits(records, first_visit, last_visit, self._module_sums)
        if self._setup.line.blocks or self._pauses:
            tally.add_holdups(records, first_visit, last_visit, self._module_sums)
        if self._setup.line.blocks:
            self._add_loader_waits(arrival + draws.delay[low:high], records.admitted[low:high])
        if self._unit.period:
            hour, visits = self._unit.period / self._unit.hours, slice(first_visit, last_visit)
            tally.add_hourly_tats(arrival, finish, hour, self._hour_sums)
            tally.add_backlog(records.queued[visits], records.start[visits], hour, self._hour_sums)
        if extras.shadows and len(self._controls):
            add_controls(extras.shadows, draws, low, high, self._shadows_empty_at, self._controls)
        if high:
            self._add_to_series(window, high)
        if extras.keep_jobs:
            self._kept.append(window.copy(low, high))
        return high < done

    def replication(self) -> Replication:
        bins, bin_sums = self._histograms.take()
        period = self._unit.period
        sums = Tally(
            classes=self._class_sums,
            modules=self._module_sums,
            hours=self._hour_sums,
            loader_wait=self._loader_wait,
            controls=self._controls,
            duration=self._span.length * period if period else self._end_time - self._start_time,
            bins=bins,
            bin_sums=bin_sums,
        )
        kept = KeptJobs(*joined(self._kept), self._first_counted) if self._kept else None
        return Replication(sums, self._series, kept)

    def _add_loader_waits(self, reached: Floats, admitted: Floats) -> None:
        self._loader_wait += float((admitted - reached).sum())
        if self._unit.period:
            tally.add_backlog(reached, admitted, self._unit.period / self._unit.hours, self._hour_sums)

    def _counted_rows(self, window: Window, done: int) -> tuple[int, int]:
        """Which of the first `done` rows are in the span. Also notes where the span starts and ends."""
        arrival, edges = window.draws.arrival, (self._span.warmup, self._span.end)
        if self._unit.period:
            low, high = np.searchsorted(arrival[:done], np.multiply(edges, self._unit.period)).tolist()
        else:
            low, high = (min(max(edge - window.first_job, 0), done) for edge in edges)
        if low < done and window.first_job + low == self._span.warmup:
            self._start_time = arrival[low]
        if high < done:
            self._end_time = arrival[high]
        if low > 0:
            self._first_counted = window.first_job + low
        return low, high

    def _add_to_series(self, window: Window, count: int) -> None:
        if self._series is None or not self._extras.batch:
            return
        arrival, period = window.draws.arrival[:count], self._unit.period
        unit = (arrival / period).astype(np.int64) if period else window.first_job + np.arange(count)
        batch = np.minimum(unit // self._extras.batch, self._series.shape[1] - 1)
        touched = slice(batch[0], batch[-1] + 1)
        self._series[0, touched] += np.bincount(batch - batch[0], window.records.finish[:count] - arrival)
        self._series[1, touched] += np.bincount(batch - batch[0])
