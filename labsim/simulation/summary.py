"""From the replications' tallies to figures with intervals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from labsim.model.tables import Floats, Ints, offsets
from labsim.results.estimate import Estimate
from labsim.results.result import ClassResult, HourResult, ModuleResult
from labsim.results.tat import Tat
from labsim.simulation.replications import Replicator
from labsim.simulation.tally import BACKLOG, COUNT, LATE, SQUARES, TAT, WAIT, WORK, Tally
from labsim.stats.histogram import Histogram
from labsim.stats.intervals import Controls, ratio_interval, share_interval

_LEAST_JOBS_FOR_INTERVAL = 10


class Summary:
    def __init__(self, replicator: Replicator, tallies: Sequence[Tally]) -> None:
        self._line, self._table, self._layout = replicator.line, replicator.setup.table, replicator.layout
        self._tallies = tallies
        self.class_sums = np.array([tally.classes for tally in tallies])
        controls = np.array([tally.controls for tally in tallies])
        spread = controls.std(axis=0)
        # On constant times a control is only rounding error, which explains nothing.
        useful = spread > 1e-9 * self.class_sums[:, :, COUNT].sum() * self._table.service_mean.max() ** 2
        self._controls = Controls(controls[:, useful] / spread[useful]) if useful.any() else None
        if self._controls and self._controls.leverage > 0.95:
            self._controls = None
        self._spell = float(replicator.relaxation.max())

    @property
    def controlled(self) -> bool:
        """Whether control variates are regressed out of the figures."""
        return self._controls is not None

    @cached_property
    def jobs(self) -> int:
        return int(self.class_sums[:, :, COUNT].sum())

    def mean(self) -> Estimate:
        sums = self.class_sums.sum(axis=1)
        return self.time(sums[:, TAT], sums[:, COUNT])

    def overall(self) -> Tat:
        histogram = self.histogram()
        return self._tat(
            self.class_sums.sum(axis=1), self.class_sums[:, np.isfinite(self._table.due)], histogram
        )

    def classes(self) -> dict[str, ClassResult]:
        results = {}
        for c, name in enumerate(self._line.classes):
            sums = self.class_sums[:, c]
            histogram = self.histogram([c])
            with_due = sums[:, None][:, : int(np.isfinite(self._table.due[c]))]
            results[name] = ClassResult(
                tat=self._tat(sums, with_due, histogram), jobs=int(sums[:, COUNT].sum())
            )
        return results

    def modules(self, loads: Floats) -> dict[str, ModuleResult]:
        sums = np.array([tally.modules for tally in self._tallies])
        durations = np.array([tally.duration for tally in self._tallies])
        results = {}
        for m, (name, module) in enumerate(self._line.modules.items()):
            unused = loads[m] == 0 and not sums[:, m, COUNT].any()
            results[name] = ModuleResult(
                wait=Estimate(0, 0) if unused else self.time(sums[:, m, WAIT], sums[:, m, COUNT]),
                utilization=ratio_interval(sums[:, m, WORK], durations * module.servers * module.speed),
            )
        return results

    def hours(self) -> tuple[HourResult, ...]:
        sums = np.array([tally.hours for tally in self._tallies])
        return tuple(
            HourResult(
                hour=hour,
                tat=self.time(sums[:, hour, TAT], sums[:, hour, COUNT]),
                backlog=ratio_interval(
                    sums[:, hour, BACKLOG], [t.duration / self._line.day for t in self._tallies]
                ),
            )
            for hour in range(sums.shape[1])
        )

    def _tat(self, sums: Floats, with_due: Floats, histogram: Histogram) -> Tat:
        counts = sums[:, COUNT]
        pooled = sums[:, TAT].sum() / max(counts.sum(), 1)
        late = None
        if with_due.shape[1]:
            late = self.share(with_due[:, :, LATE].sum(1), with_due[:, :, COUNT].sum(1))
        return Tat(
            mean=self.time(sums[:, TAT], counts),
            variance=self.time(
                sums[:, SQUARES] - 2 * pooled * sums[:, TAT] + pooled**2 * counts, counts, plain=True
            ),
            late=late,
            distribution=histogram,
        )

    def share(self, hits: Floats, counts: Floats) -> Estimate:
        return share_interval(hits, counts, controls=self._controls, cluster=self.cluster(counts.sum()))

    def cluster(self, jobs: float) -> float:
        """About how many of some of the counted jobs are caught in one long busy spell."""
        return 1 + self._spell * jobs / max(self.jobs, 1)

    def time(self, sums: Floats, counts: Floats, *, plain: bool = False) -> Estimate:
        """The mean of something that cannot be negative."""
        mean = ratio_interval(sums, counts, controls=None if plain else self._controls)
        if counts.sum() < _LEAST_JOBS_FOR_INTERVAL:
            return Estimate(mean.value)
        return replace(mean, value=0.0) if mean.value < 0 else mean

    @cached_property
    def _entries(self) -> tuple[Ints, Floats, Ints]:
        """All replications' filled cells, their filling, and where each one's histograms start."""
        first = [0, *map(self._layout.first_cell, range(len(self._table.rate) + 1))]
        before = offsets(len(tally.cells) for tally in self._tallies)[:-1, None]
        starts = before + np.array([np.searchsorted(tally.cells, first) for tally in self._tallies])
        cells = np.concatenate([tally.cells for tally in self._tallies])
        return cells, np.concatenate([tally.filling for tally in self._tallies]), starts

    def histogram(self, classes: Sequence[int] | None = None) -> Histogram:
        """Of the TAT of some classes together, or of all jobs."""
        cells, filling, starts = self._entries
        bins = self._layout.overall if classes is None else self._layout.by_class
        columns = np.array([0] if classes is None else [c + 1 for c in classes])
        lengths = starts[:, columns + 1] - starts[:, columns]
        skipped = starts[:, columns].ravel() - offsets(lengths.ravel())[:-1]
        own = np.arange(lengths.sum()) + np.repeat(skipped, lengths.ravel())
        count, total = filling.take(own, axis=0).T
        return Histogram(
            bins=bins,
            replications=len(self._tallies),
            replication=np.repeat(np.arange(len(lengths)), lengths.sum(axis=1)),
            bin=cells[own] if classes is None else (cells[own] - self._layout.overall.size) % bins.size,
            count=count,
            total=total,
            controls=self._controls,
            cluster=self.cluster(count.sum()),
        )
