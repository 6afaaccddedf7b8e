"""The compiled engine for plain lines.

With one pipettor that serves in order of arrival, a job's start is known as it joins the queue
(Lindley's recursion), and jobs leave each module in order. So there is no event list: the next
event is the earliest of one departure a module and the next arrival.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from labsim.kernels import inlined, lean_kernel
from labsim.model.tables import Floats, Ints
from labsim.simulation.setup import Paths, Setup, choose_routes
from labsim.simulation.window import Jobs, Rows, Times, Window

_SCANNED_QUEUES = 8  # Up to here, looking at every queue is faster than keeping a tree.
_NEVER = int(np.float64(np.inf).view(np.int64))


class _Queues(NamedTuple):
    """Jobs on their way to their next step: a ring for each module they leave, then the new arrivals.

    Queue q is the entries `(q << bits) + (i & mask[q])` for i from `head[q]` to `tail[q]`, and the
    entry at the tail has an infinite time.
    """

    time: Floats
    job: Rows  # Its number, modulo 2**32.
    step: Rows
    head: Rows
    tail: Rows
    mask: Rows
    bits: int


class FifoEngine:
    compiled: ClassVar[bool] = True

    def __init__(self, setup: Setup) -> None:
        self._paths, self._speed = setup.paths, setup.table.speed
        modules = len(self._speed)
        self._free = np.zeros(modules)  # When each pipettor has done all the work it has.
        self._in_order = setup.keeps_order
        nodes = 2 << modules.bit_length()
        self._tournament = np.full(nodes, _NEVER), np.zeros(nodes, np.uint32)
        none, zeros = np.empty(0, np.uint32), np.zeros(modules + 1, np.uint32)
        self._queues = _Queues(np.empty(0), none, none, zeros, zeros, zeros, 0)

    def play(self, window: Window) -> None:
        low, high = window.played, window.count
        modules = len(self._free)
        if high - low >= len(self._queues.time) - (modules << self._queues.bits):
            self._resize(max(self._queues.bits, 8), (high - low) * 5 // 4 + 1)
        queues = self._queues
        first_step = queues.step[modules << queues.bits :]
        choose_routes(self._paths, window.jobs, low, high, first_step)
        line = self._paths, self._speed, self._free, window.jobs, window.times
        if self._in_order:
            _play_in_order(*line, low, high, first_step)
        else:
            _admit(queues, window.jobs, window.times, window.base, low, high)
            while not _play(*line, queues, self._tournament, window.base, window.horizon):
                self._resize(queues.bits + 2, len(first_step))
                queues = self._queues
        window.played = high

    def _resize(self, bits: int, arrivals: int) -> None:
        old, modules = self._queues, len(self._free)
        size = (modules << bits) + arrivals
        mask = np.array([(1 << bits) - 1] * modules + [2**32 - 1], np.uint32)
        job, step = np.empty((2, size), np.uint32)
        new = _Queues(np.empty(size), job, step, 0 * old.head, old.tail - old.head, mask, bits)
        new.time[(np.arange(modules + 1) << bits) + new.tail] = np.inf
        for q in np.flatnonzero(new.tail):
            place = np.arange(new.tail[q])
            entries = (q << old.bits) + ((old.head[q] + place) & old.mask[q])
            moved = (q << bits) + place
            new.time[moved], job[moved], step[moved] = old.time[entries], old.job[entries], old.step[entries]
        self._queues = new


@lean_kernel
def _play_in_order(
    paths: Paths, speed: Floats, free: Floats, jobs: Jobs, times: Times, low: int, high: int, first_step: Rows
) -> None:
    for index in range(high - low):
        job, step = np.uint32(low + index), first_step[index]
        now = finish = jobs.arrival[job]
        while True:
            module, visit = paths.module[step], np.uint32(jobs.first[job] + paths.slot[step])
            start = max(now, free[module])
            times.module[visit], times.step[visit] = module, paths.position[step]
            times.queued[visit], times.start[visit] = now, start
            free[module] = now = start + jobs.service[visit] / speed[module]
            finish = max(finish, now + jobs.incubation[visit])
            if not paths.more[step]:
                break
            step = np.uint32(step + 1)
        times.finish[job] = finish


@lean_kernel
def _admit(queues: _Queues, jobs: Jobs, times: Times, base: int, low: int, high: int) -> None:
    source = len(queues.head) - 1
    time, job = queues.time[source << queues.bits :], queues.job[source << queues.bits :]
    arrival, finish = jobs.arrival[low:high], times.finish[low:high]
    for index in range(high - low):
        time[index], job[index], finish[index] = arrival[index], base + low + index, 0.0
    time[high - low] = np.inf
    queues.head[source], queues.tail[source] = 0, high - low


@inlined
def _replay_matches(tree: Ints, winner: Rows, node: int) -> None:
    """Carry a leaf's new time up the tournament tree. The left one wins a tie."""
    time, queue = tree[np.uint32(node)], winner[np.uint32(node)]
    while node > 1:
        other_time, other = tree[np.uint32(node ^ 1)], winner[np.uint32(node ^ 1)]
        beaten = (other_time - (node & 1) - time) >> 63
        queue = np.uint32(queue ^ ((queue ^ other) & beaten))
        time += (other_time - time) & beaten
        node >>= 1
        tree[np.uint32(node)], winner[np.uint32(node)] = time, queue


@lean_kernel
def _play(
    paths: Paths,
    speed: Floats,
    free: Floats,
    jobs: Jobs,
    times: Times,
    queues: _Queues,
    tournament: tuple[Ints, Rows],
    base: int,
    horizon: float,
) -> bool:
    """Returns False if a ring is full before the horizon.

    Which queue is next cannot be predicted, so the loop selects rather than branches. Times that
    are not negative order as their bits do, and integers are quicker to select.
    """
    time, job_of, step_of, head, tail, mask, bits = queues
    time_bits, count = time.view(np.int64), len(head)
    tree, winner = tournament
    leaves = len(tree) // 2
    earliest = tree[leaves:]
    for q in range(count):
        earliest[q], winner[leaves + q] = time_bits[(q << bits) + (head[q] & mask[q])], q
        _replay_matches(tree, winner, leaves + q)
    end_bits, ring = np.float64(horizon).view(np.int64), mask[0]
    while True:
        soonest, queue = tree[1], winner[1]
        if count <= _SCANNED_QUEUES:
            soonest, queue = earliest[0], np.uint32(0)
            for q in range(1, count):
                sooner = (earliest[q] - soonest) >> 63
                queue = np.uint32(max(np.int64(queue), q & sooner))
                soonest += (earliest[q] - soonest) & sooner
        if soonest >= end_bits:
            return True
        entry = np.uint32((queue << bits) + (head[queue] & mask[queue]))
        head[queue] += 1
        earliest[queue] = time_bits[np.uint32((queue << bits) + (head[queue] & mask[queue]))]
        if count > _SCANNED_QUEUES:
            _replay_matches(tree, winner, leaves + queue)

        now, job, step = time[entry], np.uint32(job_of[entry] - base), step_of[entry]
        module, visit = paths.module[step], np.uint32(jobs.first[job] + paths.slot[step])
        start = max(now, free[module])
        free[module] = end = start + jobs.service[visit] / speed[module]
        times.module[visit], times.step[visit] = module, paths.position[step]
        times.queued[visit], times.start[visit] = now, start
        times.finish[job] = max(times.finish[job], end + jobs.incubation[visit])

        # After its last visit a job is written too, but the tail stays and the entry is lost.
        more = paths.more[step]
        slot = np.uint32((module << bits) + (tail[module] & ring))
        time[slot], job_of[slot], step_of[slot] = end, job_of[entry], step + 1
        tail[module] += more
        time_bits[np.uint32((module << bits) + (tail[module] & ring))] = _NEVER
        leaving = np.float64(end).view(np.int64) | ((np.int64(more) - 1) & _NEVER)
        if count <= _SCANNED_QUEUES:
            earliest[module] = min(earliest[module], leaving)
        elif leaving < earliest[module]:
            earliest[module] = leaving
            _replay_matches(tree, winner, leaves + module)
        if np.uint32(tail[module] - head[module]) >= ring:
            return False
