"""The sampler: everything random in a run is drawn here, block by block. Engines draw nothing."""

from typing import NamedTuple

import numpy as np

from labsim.kernels import inlined, lean_kernel
from labsim.model.distributions import Distribution
from labsim.model.line import Line
from labsim.model.tables import Floats, Ints, floats, offsets
from labsim.simulation.variates import CONSTANT, Streams, draw, residual, streams
from labsim.simulation.window import NOT_STARTED, Jobs, Rows, Window, all_grown

_CHUNK = 512  # Draws made at a time: they stay in the first-level cache.


class Demand(NamedTuple):
    """What the sampler needs of a line.

    With C classes, stream c has class c's gaps, stream C + c its route choices, and the streams
    2(C + k) and 2(C + k) + 1 the service and incubation times of visit k.
    """

    streams: Streams
    rate: Floats
    visit_start: Ints
    profile_start: Ints
    profile: Floats  # For each class that has one, the share of a day's arrivals before each slice's edge.
    day: float


class _Scratch(NamedTuple):
    """A block's arrivals class by class, and room to put them in order of time."""

    time: Floats
    next_gap: Floats
    job_class: Rows
    order: Rows
    row: Rows
    bucket: Rows
    chunk: Floats


def demand(line: Line) -> Demand:
    classes = line.classes
    named: list[tuple[tuple[str, ...], Distribution | None]] = []
    named += ((("gaps", name), job_class.arrivals.gaps) for name, job_class in classes.items())
    named += ((("routes", name), None) for name in classes)
    for name, job_class in classes.items():
        for place, visit in job_class.visits.items():
            named += (
                (("service", name, place), visit.service),
                (("incubation", name, place), visit.incubation),
            )
    weights = [np.array(own.arrivals.profile if own.arrivals.varies else []) for own in classes.values()]
    profiles = [np.r_[0, own.cumsum() / own.cumsum()[-1]] if len(own) else own for own in weights]
    return Demand(
        streams(named),
        floats(job_class.arrivals.rate for job_class in classes.values()),
        offsets(len(job_class.visits) for job_class in classes.values()),
        offsets(map(len, profiles)),
        np.concatenate(profiles),
        line.day if any(map(len, profiles)) else np.inf,
    )


def stream_seed(seed: int, purpose: int, replication: int) -> np.uint64:
    """The 64 bits that all of one replication's streams start from."""
    return np.random.SeedSequence(seed, spawn_key=(purpose, replication)).generate_state(1, np.uint64)[0]


class Sampler:
    """Draws one replication after another into a window."""

    def __init__(self, demand: Demand) -> None:
        self._demand = demand
        real, row = np.empty(0), np.empty(0, np.uint32)
        self._scratch = _Scratch(real, real, row, row, row, row, real)
        self._make_room(64)
        # By class: the time of its next arrival, were there no profile, and how many came before it.
        self._next = np.empty(len(demand.rate))
        self._drawn = np.zeros(len(demand.rate), np.int64)
        self._counts = np.zeros(len(demand.rate), np.int64)

    def _make_room(self, jobs: int) -> None:
        self._scratch = all_grown(self._scratch, [jobs] * 5 + [2 * jobs + 2, _CHUNK])

    def start(self, seed: np.uint64) -> None:
        """Begin a replication, with each arrival stream at a random phase."""
        self._seed = seed
        _start(self._demand, seed, self._next, self._drawn)

    def extend(self, window: Window, horizon: float) -> None:
        """Add the jobs that arrive from the window's horizon up to the new one."""
        while True:
            following = self._next.copy()
            count, visits = _arrivals(
                self._demand, self._seed, horizon, following, self._drawn, self._counts, self._scratch
            )
            if count >= 0:
                break
            expected = self._demand.rate.sum() * (horizon - window.horizon)
            self._make_room(max(2 * len(self._scratch.time), int(1.25 * expected) + 64))
        self._next = following
        window.reserve(count, visits)
        _merge(self._scratch, count, window.horizon, horizon, window.jobs.arrival[window.count :])
        rows = window.jobs, window.next_gap, window.times.module, window.count
        _fill(self._demand, self._seed, self._drawn, self._counts, self._scratch, count, *rows)
        window.count += count


@lean_kernel
def _start(demand: Demand, seed: np.uint64, following: Floats, drawn: Ints) -> None:
    for c in range(len(demand.rate)):
        following[c] = residual(demand.streams, c, seed) if demand.rate[c] > 0 else np.inf
        drawn[c] = 0


@inlined
def _clock(steady: float, profile: Floats, low: int, high: int, day: float) -> float:
    """Bend time so that a steady stream follows the profile. Bursts stay bursts, unlike with thinning."""
    days = np.floor(steady / day)
    share = steady / day - days
    slices, start = high - low - 1, low
    high -= 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if profile[middle] <= share else (low, middle)
    within = (share - profile[low]) / (profile[high] - profile[low])
    return (days * slices + (low - start) + within) * (day / slices)


@lean_kernel
def _arrivals(
    demand: Demand,
    seed: np.uint64,
    horizon: float,
    following: Floats,
    drawn: Ints,
    counts: Ints,
    scratch: _Scratch,
) -> tuple[int, int]:
    """List each class's arrivals before `horizon`. Returns how many jobs and visits, or -1 if out of room."""
    times, next_gap, job_class, profile = scratch.time, scratch.next_gap, scratch.job_class, demand.profile
    count = visits = 0
    for c in range(len(demand.rate)):
        low, high = demand.profile_start[c], demand.profile_start[c + 1]
        steady, before = following[c], count
        time = _clock(steady, profile, low, high, demand.day) if high > low else steady
        while time < horizon:
            gaps = scratch.chunk[: int(min(_CHUNK, (horizon - time) * demand.rate[c] + 16))]
            if count + len(gaps) > len(times):
                return -1, 0
            draw(demand.streams, c, seed, drawn[c] + count - before, gaps)
            for i in range(len(gaps)):
                entry = np.uint32(count)
                times[entry], next_gap[entry], job_class[entry] = time, gaps[i], c
                count += 1
                steady += gaps[i]
                time = _clock(steady, profile, low, high, demand.day) if high > low else steady
                if time >= horizon:
                    break
        following[c], counts[c] = steady, count - before
        visits += counts[c] * (demand.visit_start[c + 1] - demand.visit_start[c])
    return count, visits


@lean_kernel
def _merge(scratch: _Scratch, count: int, start: float, end: float, arrival: Floats) -> None:
    """Sort by time, ties by class. A bucket sort, whose cost does not grow with the number of classes."""
    times, order, row, bucket = scratch.time, scratch.order, scratch.row, scratch.bucket
    scale = 2 * count / (end - start)
    for index in range(2 * count + 2):
        bucket[index] = 0
    for entry in range(count):
        row[entry] = np.int32((times[entry] - start) * scale)
    for entry in range(count):
        bucket[row[entry]] += 1
    total = 0
    for index in range(2 * count + 2):
        bucket[index], total = total, total + bucket[index]
    for entry in range(count):
        place = bucket[row[entry]]
        bucket[row[entry]] = place + 1
        order[place], arrival[place] = entry, times[entry]
    for index in range(1, count):
        time = arrival[index]
        if arrival[index - 1] > time:
            entry, place = order[index], index
            while place > 0 and arrival[place - 1] > time:
                order[place], arrival[place] = order[place - 1], arrival[place - 1]
                place -= 1
            order[place], arrival[place] = entry, time


@lean_kernel
def _fill(
    demand: Demand,
    seed: np.uint64,
    drawn: Ints,
    counts: Ints,
    scratch: _Scratch,
    count: int,
    jobs: Jobs,
    next_gap: Floats,
    module: Rows,
    held: int,
) -> None:
    """Give the merged arrivals their rows, after the `held` ones, and draw the rest class by class."""
    first, visit_start, classes = jobs.first, demand.visit_start, len(demand.rate)
    job_row, visit_row = scratch.row, scratch.bucket
    visits = np.int64(first[held])
    for index in range(count):
        entry, job = scratch.order[index], np.uint32(held + index)
        c = scratch.job_class[entry]
        jobs.job_class[job], next_gap[job] = c, scratch.next_gap[entry]
        job_row[entry], visit_row[entry] = job, visits
        visits += visit_start[c + 1] - visit_start[c]
        first[job + 1] = visits
    fresh, incubation = module[first[held] : visits], jobs.incubation[first[held] : visits]
    for index in range(len(fresh)):
        fresh[index], incubation[index] = NOT_STARTED, 0.0
    entry = 0
    for c in range(classes):
        for done in range(0, counts[c], _CHUNK):
            size = min(_CHUNK, counts[c] - done)
            draws = scratch.chunk[:size]
            for column in range(-1, 2 * (visit_start[c + 1] - visit_start[c])):
                if column < 0:
                    stream, out, rows = classes + c, jobs.choice, job_row[entry : entry + size]
                else:
                    stream = 2 * (classes + visit_start[c]) + column
                    out = (jobs.incubation if column % 2 else jobs.service)[column // 2 :]
                    rows = visit_row[entry : entry + size]
                    constant = demand.streams.kind[stream] == CONSTANT
                    if (
                        column % 2
                        and constant
                        and demand.streams.parameters[demand.streams.start[stream]] == 0
                    ):
                        continue
                draw(demand.streams, stream, seed, drawn[c] + done, draws)
                for index in range(size):
                    out[rows[index]] = draws[index]
            entry += size
        drawn[c] += counts[c]
