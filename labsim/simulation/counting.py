"""Which of a replication's jobs count, and what is kept of them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from labsim.model.tables import Floats
from labsim.simulation.controls import add_controls
from labsim.simulation.play import Player
from labsim.simulation.tally import Cells, Tally, add_hours, add_jobs
from labsim.simulation.window import Jobs, Times, joined

if TYPE_CHECKING:
    from labsim.simulation.replications import Replicator


class Span(NamedTuple):
    """A replication drops its first `cut` units and counts the next `length`: jobs, or whole days."""

    cut: int
    length: int


@dataclass(frozen=True)
class Replication:
    tally: Tally
    series: Floats | None  # The sum and the count of TATs in each batch, from the very start.
    kept: tuple[Jobs, Times, int] | None  # The counted jobs, and the number of the first.


class SpanCounter:
    """Counts the jobs of one replication that fall in its span."""

    def __init__(
        self,
        of: "Replicator",
        player: Player,
        cells: Cells,
        span: Span,
        *,
        controls: bool,
        batch: int | None,
        keep: bool,
    ) -> None:
        self._of, self._window, self._cells, self._span, self._batch = of, player.window, cells, span, batch
        self._classes, self._modules = (
            np.zeros((len(of.line.classes), 4)),
            np.zeros((len(of.line.modules), 3)),
        )
        self._hours = np.zeros((24 if of.daily else 0, 3))
        self._controls, self._empty_at = np.zeros((2, len(of.shadows.slot) if controls else 0))
        self._series = np.zeros((2, -(-sum(span) // batch))) if batch else None
        self._kept: list[tuple[Jobs, Times]] | None = [] if keep else None
        self._first_job = 0
        self._began = self._ended = 0.0

    def add(self, done: int) -> bool:
        """Take in the window's first `done` jobs. Returns whether the span is complete."""
        of, window, cells = self._of, self._window, self._cells
        jobs, times = window.jobs, window.times
        edges = self._span.cut, sum(self._span)
        if of.daily:
            low, high = np.searchsorted(jobs.arrival[:done], np.multiply(edges, of.line.day)).tolist()
            add_hours(jobs, times, low, high, of.line.day / 24, self._hours)
        else:
            low, high = (min(max(edge - window.base, 0), done) for edge in edges)
            if low < done and window.base + low == edges[0]:
                self._began = jobs.arrival[low]
        if low > 0:
            self._first_job = window.base + low
        sums = self._classes, self._modules, cells.filling, cells.filled, cells.count
        cells.count = add_jobs(of.setup.table, of.layout, jobs, times, low, high, *sums)
        if len(self._controls):
            rate = of.setup.table.rate
            add_controls(of.shadows, rate, jobs, window.next_gap, low, high, self._empty_at, self._controls)
        if self._series is not None and self._batch:
            self._add_series(self._series, self._batch, high)
        if self._kept is not None:
            self._kept.append(window.copy(low, high))
        if high < done:
            self._ended = jobs.arrival[high]
        return high < done

    def _add_series(self, series: Floats, batch: int, high: int) -> None:
        window, arrival = self._window, self._window.jobs.arrival[:high]
        if high:
            unit = (
                (arrival / self._of.line.day).astype(np.int64)
                if self._of.daily
                else window.base + np.arange(high)
            )
            own = np.minimum(unit // batch, series.shape[1] - 1)
            touched = slice(own[0], own[-1] + 1)
            series[0, touched] += np.bincount(own - own[0], window.times.finish[:high] - arrival)
            series[1, touched] += np.bincount(own - own[0])

    def outcome(self) -> Replication:
        of = self._of
        cells, filling = self._cells.take()
        tally = Tally(
            classes=self._classes,
            modules=self._modules,
            hours=self._hours,
            controls=self._controls,
            duration=self._span.length * of.line.day if of.daily else self._ended - self._began,
            cells=cells,
            filling=filling,
        )
        return Replication(
            tally, self._series, (*joined(self._kept), self._first_job) if self._kept else None
        )
