"""Reducing a replication's jobs to sums as they finish, so that no job needs to be kept."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from labsim.kernels import inlined, lean_kernel
from labsim.model.tables import Floats, Ints, LineTable
from labsim.simulation.setup import Setup
from labsim.simulation.window import Jobs, Rows, Times
from labsim.stats.histogram import EDGE_OFFSET, Bins

COUNT, TAT, SQUARES, LATE = range(4)  # The columns of `Tally.classes`.
WAIT, WORK = 1, 2  # With COUNT, those of `Tally.modules`.
BACKLOG = 2  # With COUNT and TAT, those of `Tally.hours`.

_CLASS_BINS = 2**13  # To each doubling of time, for all classes together: this bounds a tally's memory.


@dataclass(frozen=True, kw_only=True)
class Tally:
    """The sums of one replication, or of several added together."""

    classes: Floats
    modules: Floats
    hours: Floats
    controls: Floats
    duration: float  # Of the stretch of time in which the counted jobs arrived.
    cells: Ints  # The filled cells of the histograms, in order.
    filling: Floats  # The count and the sum in each.

    def __add__(self, other: "Tally") -> "Tally":
        cells, cell = np.unique(np.concatenate([self.cells, other.cells]), return_inverse=True)
        filling = np.column_stack(
            [np.bincount(cell, own) for own in np.vstack([self.filling, other.filling]).T]
        )
        sums = {own.name: getattr(self, own.name) + getattr(other, own.name) for own in fields(self)[:-2]}
        return Tally(**sums, cells=cells, filling=filling.astype(np.float64))


class Layout(NamedTuple):
    """Where the histograms of TAT lie in one row of cells: that of all jobs, then one for each class."""

    overall: Bins
    by_class: Bins

    @classmethod
    def of(cls, setup: Setup) -> "Layout":
        table, line = setup.table, setup.line
        longest = table.service_mean / table.speed.min() + table.incubation_mean + table.transport.max()
        own = np.add.reduceat(longest, table.visit_start[:-1])
        outages = [end - start for name in line.modules for start, end in line.windows(name)]
        outages += [module.failures.repair.mean for module in line.modules.values() if module.failures]
        scales = [scale for scale in (*own, *outages) if scale > 0] or [1.0]
        high = max(scales) * 2.0**22
        low = max(min(scales) * 2.0**-14, high * 2.0**-80)
        bits = int(np.clip(np.log2(_CLASS_BINS / len(own)), 4, 9))
        return cls(Bins.spanning(low, high, 10), Bins.spanning(low, high, bits))

    def first_cell(self, job_class: int) -> int:
        return self.overall.size + job_class * self.by_class.size


class Cells:
    """The histograms being filled. Only filled cells are ever touched, so the rest take no memory."""

    def __init__(self, layout: Layout, classes: int) -> None:
        self.filling = np.zeros((layout.first_cell(classes), 2))
        self.filled = np.zeros(len(self.filling), np.uint32)
        self.count = 0

    def take(self) -> tuple[Ints, Floats]:
        """The filled cells and their filling; the histograms are empty again."""
        cells = np.sort(self.filled[: self.count]).astype(np.int64)
        pairs = self.filling.view(np.complex128)[:, 0]  # Indexing one axis is several times faster.
        filling = pairs[cells].view(np.float64).reshape(-1, 2)
        pairs[cells], self.count = 0, 0
        return cells, filling


@inlined
def _bin(bins: Bins, value: float) -> int:
    return min(
        max(int((np.float64(value).view(np.int64) + EDGE_OFFSET) >> bins.shift) - bins.first, 0),
        bins.size - 1,
    )


@inlined
def is_late(arrival: float, finish: float, due: float) -> bool:
    """A TAT that is the due time but for the clock's rounding is on time."""
    return finish - arrival > due + 1e-14 * finish


@lean_kernel
def add_jobs(
    table: LineTable,
    layout: Layout,
    jobs: Jobs,
    times: Times,
    low: int,
    high: int,
    classes: Floats,
    modules: Floats,
    filling: Floats,
    filled: Rows,
    count: int,
) -> int:
    """Add the rows from `low` to `high`. Returns the new number of filled cells."""
    arrival, job_class, finish = jobs.arrival[low:high], jobs.job_class[low:high], times.finish[low:high]
    for job in range(high - low):
        c, tat = job_class[job], finish[job] - arrival[job]
        classes[c, COUNT] += 1
        classes[c, TAT] += tat
        classes[c, SQUARES] += tat * tat
        classes[c, LATE] += is_late(arrival[job], finish[job], table.due[c])
        for own in range(2):
            place = layout.overall.size + c * layout.by_class.size + _bin(layout.by_class, tat)
            cell = np.uint32(place if own else _bin(layout.overall, tat))
            if filling[cell, 0] == 0:
                filled[count] = cell
                count += 1
            filling[cell, 0] += 1
            filling[cell, 1] += tat
    rows = slice(jobs.first[low], jobs.first[high])
    module, queued, start, service = (
        times.module[rows],
        times.queued[rows],
        times.start[rows],
        jobs.service[rows],
    )
    for visit in range(len(module)):
        m = module[visit]
        modules[m, COUNT] += 1
        modules[m, WAIT] += start[visit] - queued[visit]
        modules[m, WORK] += service[visit]
    return count


@lean_kernel
def add_hours(jobs: Jobs, times: Times, low: int, high: int, hour: float, hours: Floats) -> None:
    """Add each TAT to its hour of arrival, and each wait to the hours it spans."""
    for job in range(low, high):
        own = int(jobs.arrival[job] / hour) % 24
        hours[own, COUNT] += 1
        hours[own, TAT] += times.finish[job] - jobs.arrival[job]
    for visit in range(jobs.first[low], jobs.first[high]):
        queued, start = times.queued[visit] / hour, times.start[visit] / hour
        for own in range(int(queued), int(start) + 1):
            hours[own % 24, BACKLOG] += min(start, own + 1) - max(queued, own)
