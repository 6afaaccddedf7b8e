"""The stretch of a run that is in memory: jobs as drawn, and the times an engine gives them."""

from collections.abc import Iterable
from copy import deepcopy
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from labsim.kernels import lean_kernel
from labsim.model.tables import Floats, Ints

# Unsigned, so that kernels need not allow for negative indices.
Rows = NDArray[np.uint32]
Columns = TypeVar("Columns")
NOT_STARTED = np.iinfo(np.uint32).max


class Jobs(NamedTuple):
    """A workload, in order of arrival. Nothing in it depends on the routing.

    Job j's visits are the rows `first[j]:first[j + 1]`, in the order that its class lists them.
    """

    arrival: Floats
    job_class: Rows
    choice: Floats  # Between 0 and 1: picks the route, by the class's cumulative fractions.
    first: Rows
    service: Floats  # By visit, at speed 1.
    incubation: Floats  # By visit.


class Times(NamedTuple):
    """What became of the jobs. All but `finish` are by visit, in the rows of `Jobs`."""

    finish: Floats
    module: Rows  # NOT_STARTED until the visit's times are known.
    step: Rows  # The visit's place in the route taken, from 0.
    queued: Floats
    start: Floats


class Outages(NamedTuple):
    """Modules going down and coming up, in order of time; at one instant, those going down come first."""

    time: Floats
    module: Ints
    change: Ints  # 1 down, -1 up. A failure may overlap a daily window.
    until: Floats  # The end of the daily window; NaN for a failure, whose end nobody knows.


NO_OUTAGES = Outages(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class Window:
    """Rows for the jobs from number `base` on. It is reused, so memory stays flat as a run goes on.

    An engine plays the rows from `played` on, and the `outages`, up to the time `horizon`.
    """

    def __init__(self) -> None:
        real, row = np.empty(0), np.zeros(1, np.uint32)
        self.jobs = Jobs(real, row, real, row, real, real)
        self.times = Times(real, row, row, real, real)
        self.next_gap = real  # From each job to its class's next, for the control variates.
        self.notes = np.empty((0, 3), np.int64)  # An engine's own, by job.
        self.clear()

    def clear(self) -> None:
        self.base = self.count = self.played = 0
        self.horizon = 0.0
        self.outages = NO_OUTAGES

    def reserve(self, jobs: int, visits: int) -> None:
        """Make room for this many more."""
        jobs, visits = self.count + jobs + 1, int(self.jobs.first[self.count]) + visits + 1
        if jobs > len(self.jobs.arrival) or visits > len(self.jobs.service):
            jobs = max(jobs * 5 // 4, len(self.jobs.arrival))
            visits = max(visits * 5 // 4, len(self.jobs.service))
            self.jobs = all_grown(self.jobs, [jobs] * 4 + [visits] * 2)
            self.times = all_grown(self.times, [jobs] + [visits] * 4)
            self.next_gap, self.notes = grown(self.next_gap, jobs), grown(self.notes, jobs)

    def load(self, jobs: Jobs) -> None:
        """Hold just these jobs."""
        self.clear()
        self.reserve(len(jobs.arrival), len(jobs.service))
        columns: Iterable[tuple[Any, Any]] = zip(self.jobs, jobs, strict=True)
        for own, given in columns:
            own[: len(given)] = given
        self.times.module[: len(jobs.service)] = NOT_STARTED
        self.count = len(jobs.arrival)

    def finished(self) -> int:
        """How many leading jobs have all their times."""
        return _finished(self.jobs.first, self.times.module, self.count)

    def copy(self, low: int, high: int) -> tuple[Jobs, Times]:
        """Some rows, as a workload of their own and its times."""
        first = self.jobs.first[low : high + 1]
        job, visit = slice(low, high), slice(first[0], first[-1])
        jobs, times = self.jobs, self.times
        by_job = jobs.arrival[job], jobs.job_class[job], jobs.choice[job], first - first[0]
        outcome = (
            times.finish[job],
            times.module[visit],
            times.step[visit],
            times.queued[visit],
            times.start[visit],
        )
        return deepcopy((Jobs(*by_job, jobs.service[visit], jobs.incubation[visit]), Times(*outcome)))

    def drop(self, done: int) -> None:
        """Forget the first `done` jobs."""
        _shift(self.jobs, self.times, self.next_gap, self.notes, done, self.count)
        self.base += done
        self.count -= done
        self.played -= done


def grown(array: np.ndarray, length: int) -> np.ndarray:
    """A longer array that starts with the same values."""
    longer = np.empty((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def all_grown(columns: Columns, lengths: Iterable[int]) -> Columns:
    """A named tuple of arrays, with each at its new length."""
    return type(columns)(*map(grown, columns, lengths))  # type: ignore[call-overload]


def joined(parts: list[tuple[Jobs, Times]]) -> tuple[Jobs, Times]:
    """Consecutive copies of a window as one."""
    jobs, times = (list(zip(*own, strict=True)) for own in zip(*parts, strict=True))
    first = np.cumsum(np.concatenate([[0], *map(np.diff, jobs[3])])).astype(np.uint32)
    return Jobs(*map(np.concatenate, jobs))._replace(first=first), Times(*map(np.concatenate, times))


@lean_kernel
def _finished(first: Rows, module: Rows, count: int) -> int:
    visit, visits = 0, first[count]
    while visit + 64 <= visits:  # Whole stretches first: this loop vectorises.
        stretch, highest = module[visit : visit + 64], np.uint32(0)
        for index in range(64):
            highest = max(highest, stretch[index])
        if highest == NOT_STARTED:
            break
        visit += 64
    while visit < visits and module[visit] != NOT_STARTED:
        visit += 1
    while first[count] > visit:
        count -= 1
    return count


@lean_kernel
def _shift(jobs: Jobs, times: Times, next_gap: Floats, notes: Ints, done: int, count: int) -> None:
    gone, visits = jobs.first[done], jobs.first[count]
    for job in range(count - done):
        for by_job in (jobs.arrival, jobs.choice, times.finish, next_gap):
            by_job[job] = by_job[job + done]
        jobs.job_class[job] = jobs.job_class[job + done]
        jobs.first[job + 1] = jobs.first[job + 1 + done] - gone
        for note in range(notes.shape[1]):
            notes[job, note] = notes[job + done, note]
    for visit in range(visits - gone):
        for by_visit in (jobs.service, jobs.incubation, times.queued, times.start):
            by_visit[visit] = by_visit[visit + gone]
        times.module[visit], times.step[visit] = times.module[visit + gone], times.step[visit + gone]
