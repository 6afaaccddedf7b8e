"""The compiled engine for any line: an event list that follows the SimPy engine step for step."""

from typing import ClassVar, NamedTuple

import numpy as np

from labsim.kernels import inlined, lean_kernel
from labsim.model.routing import Dynamic
from labsim.model.tables import Floats, Ints, LineTable, floats
from labsim.simulation.setup import Paths, Setup, choose_routes
from labsim.simulation.window import NOT_STARTED, Jobs, Outages, Times, Window, all_grown

# The columns of `Window.notes`: the job behind it in its queue, its next step, and the visit it is on.
_BEHIND, _STEP, _SLOT = range(3)
_NONE = -1


class _Events(NamedTuple):
    """A binary heap on (time, order).

    `order` is the tie rule: a rank, above a serial number in the low 48 bits. With M modules, rank m
    is the end of pipetting at module m, and rank M + m is reaching module m.
    """

    time: Floats
    order: Ints
    job: Ints
    counters: Ints  # How many events are on the heap, and how many there have been.


class _Modules(NamedTuple):
    # By module and priority.
    front: Ints
    back: Ints
    coming: Ints  # How many jobs wait or are on their way.
    work: Floats  # Their mean service times together.
    # By module.
    waiting: Ints
    busy: Ints
    busy_until: Floats  # When the pipetting under way should be done.
    down: Ints  # How many causes keep it down.
    failed: Ints
    planned_until: Floats
    mean_repair: Floats


class EventEngine:
    compiled: ClassVar[bool] = True

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._weight = setup.plan.weight if isinstance(setup.plan, Dynamic) else -1.0
        count = len(setup.table.servers)
        shape = count, int(setup.table.priority.max()) + 1
        self._modules = _Modules(
            front=np.full(shape, _NONE),
            back=np.full(shape, _NONE),
            coming=np.zeros(shape, np.int64),
            work=np.zeros(shape),
            waiting=np.zeros(count, np.int64),
            busy=np.zeros(count, np.int64),
            busy_until=np.zeros(count),
            down=np.zeros(count, np.int64),
            failed=np.zeros(count, np.int64),
            planned_until=np.zeros(count),
            mean_repair=floats(
                m.failures.repair.mean if m.failures else 0 for m in setup.line.modules.values()
            ),
        )
        self._events = _Events(
            np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64), np.zeros(2, np.int64)
        )

    def play(self, window: Window) -> None:
        low, high, setup = window.played, window.count, self._setup
        # A job has one event at most, but may have left the window before its last one.
        if (most := high + int(self._events.counters[0])) > len(self._events.time):
            self._events = all_grown(self._events, [2 * most] * 3 + [2])
        first_step = np.zeros(high - low, np.uint32)
        if self._weight < 0:
            choose_routes(setup.paths, window.jobs, low, high, first_step)
        window.notes[low:high, _STEP] = first_step
        workload = window.jobs, window.outages, window.base, low, high, window.horizon
        _play(
            setup.table,
            setup.paths,
            self._weight,
            self._modules,
            self._events,
            window.times,
            window.notes,
            *workload,
        )
        window.played = high


@inlined
def _before(time: float, order: int, other_time: float, other_order: int) -> bool:
    return (time < other_time) | ((time == other_time) & (order < other_order))


@lean_kernel
def _play(
    table: LineTable,
    paths: Paths,
    weight: float,
    modules: _Modules,
    events: _Events,
    times: Times,
    notes: Ints,
    jobs: Jobs,
    outages: Outages,
    base: int,
    low: int,
    high: int,
    horizon: float,
) -> None:
    """`weight` is the dynamic policy's, or negative for fixed routes. Jobs are rows here and numbers at rest.

    The steps are inner functions, which Numba inlines; passing the arrays to outer ones costs more
    than the steps themselves.
    """
    event_time, event_order, event_job, counters = events
    front, back, coming, work, waiting, busy, busy_until, down, failed, planned_until, mean_repair = modules
    count, live = len(busy), weight >= 0

    def schedule(time: float, rank: int, job: int) -> None:
        node, order = counters[0], (rank << 48) + counters[1]
        counters[0] += 1
        counters[1] += 1
        while node > 0:
            parent = (node - 1) >> 1
            if not _before(time, order, event_time[parent], event_order[parent]):
                break
            event_time[node], event_order[node] = event_time[parent], event_order[parent]
            event_job[node], node = event_job[parent], parent
        event_time[node], event_order[node], event_job[node] = time, order, job + base

    def remove_first_event() -> None:
        counters[0] = last = counters[0] - 1
        time, order, node = event_time[last], event_order[last], 0
        while 2 * node + 1 < last:
            child = 2 * node + 1
            child += _before(
                event_time[child + 1], event_order[child + 1], event_time[child], event_order[child]
            )
            if not _before(event_time[child], event_order[child], time, order):
                break
            event_time[node], event_order[node] = event_time[child], event_order[child]
            event_job[node], node = event_job[child], child
        event_time[node], event_order[node], event_job[node] = time, order, event_job[last]

    def expected_wait(module: int, priority: int, now: float) -> float:
        ahead, ahead_work = 0, 0.0
        for rank in range(priority + 1):
            ahead += coming[module, rank]
            ahead_work += work[module, rank]
        wait = max(planned_until[module] - now, mean_repair[module] if failed[module] else 0.0)
        if ahead + busy[module] >= table.servers[module]:
            wait += ahead_work / table.servers[module] + max(busy_until[module] - now, 0.0)
        return wait

    def choose_live(job: int, now: float) -> int:
        job_class = jobs.job_class[job]
        priority, first_visit = table.priority[job_class], table.visit_start[job_class]
        best_score, best_module = -np.inf, _NONE
        for slot in range(jobs.first[job + 1] - jobs.first[job]):
            if times.module[jobs.first[job] + slot] != NOT_STARTED:
                continue
            visit = first_visit + slot
            soonest, its_wait, its_module = np.inf, 0.0, _NONE
            for entry in range(table.member_start[visit], table.member_start[visit + 1]):
                module = table.member[entry]
                wait = expected_wait(module, priority, now)
                done = table.transport[module] + wait + table.service_mean[visit] / table.speed[module]
                if done < soonest:
                    soonest, its_wait, its_module = done, wait, module
            score = table.incubation_mean[visit] - weight * its_wait
            if score > best_score:
                best_score, best_module, notes[job, _SLOT] = score, its_module, slot
        if best_module != _NONE:
            coming[best_module, priority] += 1
            mean = table.service_mean[first_visit + notes[job, _SLOT]]
            work[best_module, priority] += mean / table.speed[best_module]
        return best_module

    def join_queue(job: int, module: int, now: float) -> None:
        priority = table.priority[jobs.job_class[job]]
        times.queued[jobs.first[job] + notes[job, _SLOT]] = now
        if front[module, priority] == _NONE:
            front[module, priority] = job + base
        else:
            notes[back[module, priority] - base, _BEHIND] = job + base
        back[module, priority], notes[job, _BEHIND] = job + base, _NONE
        waiting[module] += 1

    def start_next(module: int, now: float) -> None:
        priority = 0
        while front[module, priority] == _NONE:
            priority += 1
        job = front[module, priority] - base
        front[module, priority] = notes[job, _BEHIND]
        waiting[module] -= 1
        busy[module] += 1
        visit, step = jobs.first[job] + notes[job, _SLOT], notes[job, _STEP]
        end = now + jobs.service[visit] / table.speed[module]
        times.module[visit], times.start[visit] = module, now
        times.step[visit] = step if live else paths.position[step]
        times.finish[job] = max(times.finish[job], end + jobs.incubation[visit])
        if live:
            mean = (
                table.service_mean[table.visit_start[jobs.job_class[job]] + notes[job, _SLOT]]
                / table.speed[module]
            )
            coming[module, priority] -= 1
            work[module, priority] = work[module, priority] - mean if coming[module, priority] else 0.0
            busy_until[module] = max(busy_until[module], now) + mean / table.servers[module]
        notes[job, _STEP] = step + 1
        # A job's row may be dropped once its last visit has started, so that event names no job.
        is_last = times.step[visit] + 1 == jobs.first[job + 1] - jobs.first[job]
        schedule(end, module, _NONE - base if is_last else job)

    arriving, outage = low, 0
    while True:
        outage_time = outages.time[outage] if outage < len(outages.time) else np.inf
        arrival_time = jobs.arrival[arriving] if arriving < high else np.inf
        heap_time = event_time[0] if counters[0] else np.inf
        now = min(outage_time, heap_time, arrival_time)
        if now >= horizon:
            return
        job = freed = reached = _NONE
        if outage_time == now:
            freed = outages.module[outage]
            down[freed] += outages.change[outage]
            if np.isnan(outages.until[outage]):
                failed[freed] += outages.change[outage]
            else:
                planned_until[freed] = max(planned_until[freed], outages.until[outage])
            outage += 1
        elif heap_time == now:
            rank, job = event_order[0] >> 48, max(event_job[0] - base, _NONE)
            remove_first_event()
            if rank >= count:
                reached = rank - count
            else:
                freed = rank
                busy[freed] -= 1
                if not busy[freed]:
                    busy_until[freed] = now
        else:
            job, times.finish[arriving] = arriving, now
            arriving += 1

        if job != _NONE and reached == _NONE:
            if live:
                reached = choose_live(job, now)
            else:
                reached, notes[job, _SLOT] = paths.module[notes[job, _STEP]], paths.slot[notes[job, _STEP]]
            if table.transport[reached] > 0:
                schedule(now + table.transport[reached], count + reached, job)
                reached = _NONE
        if reached != _NONE:
            join_queue(job, reached, now)
        for turn in range(2):
            module = reached if turn else freed
            while (
                module != _NONE
                and waiting[module]
                and busy[module] < table.servers[module]
                and not down[module]
            ):
                start_next(module, now)
