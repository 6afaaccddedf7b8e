"""Where candidates are tried: each trial draws one workload, and replays it under all of them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from labsim.errors import InputError
from labsim.kernels import lean_kernel
from labsim.model.routing import Plan
from labsim.model.tables import Floats
from labsim.simulation.engines.selection import engine_class
from labsim.simulation.measuring.objectives import Objective
from labsim.simulation.player import Player, Purpose
from labsim.simulation.replications import Replicator
from labsim.simulation.setup import Setup
from labsim.simulation.threads import in_order
from labsim.simulation.workload.sampler import Sampler, demand, stream_seed
from labsim.simulation.workload.window import Draws, Records, Window

_TRIAL_VISITS = 36_000
_MOST_TRIAL_VISITS = 1_500_000
_LEAST_TRIALS_IN_BUDGET = 2000


class Cost(NamedTuple):
    """What a job costs, so that every objective is a mean over jobs: its TAT, or whether it is too late.

    A percentile falls when fewer jobs are later than it. The step from on time to late is made a
    ramp of `width`, which keeps the ranking and takes out much of the noise.
    """

    weight: Floats  # By class: 1 if it counts.
    threshold: Floats  # By class; NaN where the cost is the TAT itself.
    width: float

    def of(self, job_class: int, tat: Floats) -> Floats:
        if math.isnan(self.threshold[job_class]):
            return self.weight[job_class] * tat
        return self.weight[job_class] * np.clip((tat - self.threshold[job_class]) / self.width + 0.5, 0, 1)


class Arena:
    """Every trial is new, so no candidate can fit itself to the luck of earlier ones."""

    def __init__(
        self, replicator: Replicator, objective: Objective, budget: float, advance: Callable[[float], None]
    ) -> None:
        self.line, self.table, self.objective = replicator.line, replicator.setup.table, objective
        self.spent = 0.0  # Jobs played.
        self._seed, self._workers, self._advance = replicator.seed, replicator.workers, advance
        self._demand, self._trials = demand(self.line), 0
        self._idle: list[Player] = []
        # A short cut will do: what is left of the warm-up is much the same for all candidates.
        visits = replicator.setup.visits_per_job
        cut = max(2 * float(replicator.relaxation.max()), 50.0)
        wanted = max(min(_TRIAL_VISITS / visits, budget / _LEAST_TRIALS_IN_BUDGET), 8 * cut)
        length = min(wanted, _MOST_TRIAL_VISITS / visits, budget / 100)
        unit = replicator.unit.jobs / self.line.rate
        self._counted_from = replicator.unit.count(min(cut, length / 2)) * unit
        self._counted_until = self._counted_from + replicator.unit.count(length) * unit
        self._tail = 0.02 * self._counted_until
        self.trial_jobs = (self._counted_until + self._tail) * self.line.rate
        self.cost = Cost(
            objective.counted(self.line).astype(float), np.full(len(self.table.rate), np.nan), 1.0
        )

    def setup(self, plan: Plan) -> Setup:
        return Setup.of(self.line, plan, self.table)

    def observe(self, setup: Setup) -> tuple[Draws, Records]:
        """One trial's counted jobs. It also sets where a percentile lies, for the trials to come."""
        self._trials += 1
        self.spent += self.trial_jobs
        ((draws, records),) = self._trial(self._trials, [setup], Window.copy)
        tat = (records.finish - draws.arrival)[self.cost.weight[draws.job_class] > 0]
        if self.objective.name != "mean" and len(tat):
            threshold, share = np.nan_to_num(self.table.due, posinf=0), self.objective.share
            width = 0.1 * tat.std()
            if share is not None:
                reach = min(share, 1 - share) / 4
                low, middle, high = np.quantile(tat, [share - reach, share, share + reach])
                threshold, width = np.full(len(threshold), middle), min(high - low, 5 * width)
            self.cost = Cost(self.cost.weight, threshold, max(width, 1e-6 * tat.max(), 1e-300))
        return draws, records

    def play(self, setups: Sequence[Setup], trials: int) -> Floats:
        """The mean cost of a job, with a row for each of some new trials and a column for each candidate."""
        expected = (self._counted_until - self._counted_from) * float(self.table.rate @ self.cost.weight)

        def cost(window: Window, low: int, high: int) -> float:
            return _total_cost(self.cost, window.draws, window.records.finish, low, high) / expected

        numbers = range(self._trials + 1, self._trials + 1 + trials)
        self._trials += trials
        rows = []
        for row in in_order(lambda number: self._trial(number, setups, cost), numbers, self._workers):
            rows.append(row)
            self.spent += self.trial_jobs * len(setups)
            self._advance(self.spent)
        return np.array(rows)

    def _trial(
        self, number: int, setups: Sequence[Setup], read: Callable[[Window, int, int], object]
    ) -> list:
        """Play one new workload under each candidate, and `read` the rows of the counted jobs."""
        try:
            player = self._idle.pop()
        except IndexError:
            player = Player(self.line, Sampler(self._demand))
        window = player.window
        player.start(stream_seed(self._seed, Purpose.SEARCHING, number))

        def next_horizon() -> float:
            # Arrivals go on while counted jobs are on the line, since later ones may get in their way.
            horizon = max(2 * window.horizon - self._counted_until, self._counted_until + self._tail)
            if horizon > 20 * self._counted_until + 1e4 / self.line.rate:
                raise InputError(
                    "some jobs wait too long for a search by simulation: the line is near its limit"
                )
            return horizon

        outcomes = []
        for setup in setups:
            for done in player.play(engine_class(setup)(setup), next_horizon):
                arrivals = window.draws.arrival[: window.count]
                low, high = np.searchsorted(arrivals, [self._counted_from, self._counted_until]).tolist()
                if done >= high:
                    break
            outcomes.append(read(window, low, high))
        self._idle.append(player)
        return outcomes


@lean_kernel
def _total_cost(cost: Cost, draws: Draws, finish: Floats, low: int, high: int) -> float:
    """The sum of `Cost.of`."""
    arrival, job_class, finish = draws.arrival[low:high], draws.job_class[low:high], finish[low:high]
    total, plain = 0.0, np.isnan(cost.threshold[0])
    for job in range(high - low):
        c, tat = job_class[job], finish[job] - arrival[job]
        total += cost.weight[c] * (
            tat if plain else min(max((tat - cost.threshold[c]) / cost.width + 0.5, 0.0), 1.0)
        )
    return total
