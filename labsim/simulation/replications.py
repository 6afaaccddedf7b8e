"""Running replications of one line under one routing, on any number of threads."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from labsim.errors import InputError
from labsim.model.features import is_daily
from labsim.model.line import Line
from labsim.model.routing import Plan
from labsim.model.stability import check_stable
from labsim.model.tables import Floats
from labsim.model.values import whole
from labsim.simulation.controls import add_controls, shadows, visit_shares
from labsim.simulation.play import MEASURING, EngineChoice, Player, engine_class
from labsim.simulation.setup import Setup
from labsim.simulation.tally import Cells, Layout, Tally, add_hours, add_jobs
from labsim.simulation.window import Jobs, Times, joined
from labsim.simulation.workload import demand, stream_seed

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def worker_count(workers: int | None) -> int:
    """As asked, or else one for each core that this process may use."""
    if workers is not None:
        return whole(workers, "workers", most=1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(work: Callable[[Item], Outcome], items: Iterable[Item], workers: int) -> Iterator[Outcome]:
    """Map on threads (kernels release the GIL), holding only a few outcomes at a time."""
    if workers == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(workers)
    running: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class Span(NamedTuple):
    """A replication drops its first `cut` units and counts the next `length`: jobs, or whole days."""

    cut: int
    length: int


@dataclass(frozen=True)
class Replication:
    tally: Tally
    series: Floats | None  # The sum and the count of TATs in each batch, from the very start.
    kept: tuple[Jobs, Times, int] | None  # The counted jobs, and the number of the first.


class Replicator:
    """Replication r under one seed and purpose is always the same, whichever thread runs it."""

    def __init__(
        self,
        line: Line,
        plan: Plan,
        *,
        seed: int,
        engine: EngineChoice = "compiled",
        workers: int | None = None,
        in_days: bool = False,
    ) -> None:
        self.loads = check_stable(line, plan)
        self.line, self.plan, self.seed = line, plan, whole(seed, "seed", least=0)
        self.setup = Setup.of(line, plan)
        self.engine = engine_class(self.setup, engine)
        self.compiled = self.engine.__name__ in ("FifoEngine", "EventEngine")
        self.workers = min(worker_count(workers), 1024 if self.compiled else 1)  # Python holds the GIL.
        self.daily = in_days or is_daily(line)
        self.unit_jobs = line.rate * line.day if self.daily else 1.0
        self.layout = Layout.of(self.setup)
        self._demand = demand(line)
        self._shadows = shadows(self.setup, self.relaxation)
        self._idle: list[tuple[Player, Cells]] = []

    @cached_property
    def relaxation(self) -> Floats:
        """About how many of the line's jobs it takes each module's queue to forget its state.

        This is the time scale of the Brownian queue: the variance of the work that arrives in a
        unit of time, over the square of the spare capacity.
        """
        table = self.setup.table
        visit, module, share = visit_shares(self.setup)
        job_class = np.searchsorted(table.visit_start, visit, side="right") - 1
        scv = table.service_scv[visit] + share * table.arrival_scv[job_class] + 1 - share
        variance = (
            np.bincount(
                module, table.rate[job_class] * share * table.service_mean[visit] ** 2 * scv, len(table.speed)
            )
            / (table.servers * table.speed) ** 2
        )
        for m, own in enumerate(self.line.modules.values()):
            if own.failures and self.loads[m] > 0:
                up, repair = own.failures.uptime, own.failures.repair
                variance[m] += (
                    (up.mean * repair.mean) ** 2 * (up.scv + repair.scv) / (up.mean + repair.mean) ** 3
                )
        return self.line.rate * variance / (table.availability * (1 - self.loads)) ** 2

    def units(self, jobs: float) -> int:
        """A number of jobs as whole days, where the time of day matters."""
        return math.ceil(jobs / self.unit_jobs - 1e-9)

    def _check_clock(self, end: float) -> None:
        """Late in a run the clock's last digit must still be small against a job's times."""
        table = self.setup.table
        own = np.add.reduceat(table.service_mean + table.incubation_mean, table.visit_start[:-1])
        typical = table.rate @ own / self.line.rate
        if math.ulp(end) > 1e-3 * typical > 0:
            raise InputError(
                f"jobs arrive {1 / self.line.rate:.3g} apart but take only {typical:.3g}, too little for "
                "the simulation's clock to resolve; check the units of the rates"
            )

    def run(
        self,
        numbers: Iterable[int],
        span: Span,
        *,
        purpose: int = MEASURING,
        controls: bool = False,
        batch: int | None = None,
        keep: bool = False,
        advance: Callable[[float], None] = lambda jobs: None,
    ) -> Iterator[Replication]:
        """`batch` asks for the series, in batches of that many units. `advance` hears of jobs played."""
        self._check_clock(sum(span) * self.unit_jobs / self.line.rate)
        abandoned = threading.Event()

        def replicate(number: int) -> Replication:
            try:
                player, cells = self._idle.pop()
            except IndexError:
                player = Player(self.setup, self.engine, self._demand)
                cells = Cells(self.layout, len(self.line.classes))
            counter = _Counter(self, player, cells, span, controls=controls, batch=batch, keep=keep)
            for done in player.blocks(stream_seed(self.seed, purpose, number), sum(span) * self.unit_jobs):
                advance(done)
                if counter.add(done) or abandoned.is_set():
                    break
            outcome = counter.outcome()
            self._idle.append((player, cells))
            return outcome

        try:
            yield from in_order(replicate, numbers, self.workers)
        finally:
            abandoned.set()  # After Ctrl-C, the threads stop at the end of their blocks.


class _Counter:
    """Counts the jobs of one replication that fall in its span."""

    def __init__(
        self,
        of: Replicator,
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
        self._controls, self._empty_at = np.zeros((2, len(of._shadows.slot) if controls else 0))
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
            add_controls(of._shadows, rate, jobs, window.next_gap, low, high, self._empty_at, self._controls)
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
