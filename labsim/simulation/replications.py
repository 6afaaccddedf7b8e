"""Running replications of one line under one routing, on any number of threads."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from labsim.errors import InputError
from labsim.model.features import is_daily
from labsim.model.line import Line
from labsim.model.routing import Plan
from labsim.model.tables import Floats
from labsim.model.values import whole
from labsim.simulation.controls import shadows
from labsim.simulation.counting import Replication, Span, SpanCounter
from labsim.simulation.play import MEASURING, EngineChoice, Player, engine_class
from labsim.simulation.saturation import check_keeps_up
from labsim.simulation.setup import Setup
from labsim.simulation.tally import Cells, Layout
from labsim.simulation.threads import in_order, worker_count
from labsim.simulation.workload import demand, stream_seed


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
        self.loads = check_keeps_up(line, plan)
        self.line, self.plan, self.seed = line, plan, whole(seed, "seed", least=0)
        self.setup = Setup.of(line, plan)
        self.engine = engine_class(self.setup, engine)
        self.compiled = self.engine.compiled
        self.workers = min(worker_count(workers), 1024 if self.compiled else 1)  # Python holds the GIL.
        self.daily = in_days or is_daily(line)
        self.unit_jobs = line.rate * line.day if self.daily else 1.0
        self.layout = Layout.of(self.setup)
        self._demand = demand(line)
        self.shadows = shadows(self.setup, self.relaxation)
        self._idle: list[tuple[Player, Cells]] = []

    @cached_property
    def relaxation(self) -> Floats:
        """About how many of the line's jobs it takes each module's queue to forget its state.

        This is the time scale of the Brownian queue: the variance of the work that arrives in a
        unit of time, over the square of the spare capacity.
        """
        table = self.setup.table
        visit, module, job_class, share = self.setup.flows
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
            counter = SpanCounter(self, player, cells, span, controls=controls, batch=batch, keep=keep)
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
