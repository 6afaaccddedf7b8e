"""Where candidates are tried: each trial draws one workload, and replays it under all of them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from labsim.errors import InputError
from labsim.kernels import lean_kernel
from labsim.model.routing import Plan
from labsim.model.tables import Floats
from labsim.simulation.objectives import Objective
from labsim.simulation.outages import OutageSampler
from labsim.simulation.play import SEARCHING, engine_class
from labsim.simulation.replications import Replicator
from labsim.simulation.setup import Setup
from labsim.simulation.threads import in_order
from labsim.simulation.window import NOT_STARTED, Jobs, Times, Window
from labsim.simulation.workload import Sampler, demand, stream_seed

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
        self._idle: list[tuple[Window, Sampler]] = []
        # A short cut will do: what is left of the warm-up is much the same for all candidates.
        visits = replicator.setup.visits_per_job
        cut = max(2 * float(replicator.relaxation.max()), 50.0)
        wanted = max(min(_TRIAL_VISITS / visits, budget / _LEAST_TRIALS_IN_BUDGET), 8 * cut)
        length = min(wanted, _MOST_TRIAL_VISITS / visits, budget / 100)
        unit = replicator.unit_jobs / self.line.rate
        self._counted_from = replicator.units(min(cut, length / 2)) * unit
        self._counted_until = self._counted_from + replicator.units(length) * unit
        self._tail = 0.02 * self._counted_until
        self.trial_jobs = (self._counted_until + self._tail) * self.line.rate
        self.cost = Cost(
            objective.counted(self.line).astype(float), np.full(len(self.table.rate), np.nan), 1.0
        )

    def setup(self, plan: Plan) -> Setup:
        return Setup.of(self.line, plan, self.table)

    def observe(self, setup: Setup) -> tuple[Jobs, Times]:
        """One trial's counted jobs. It also sets where a percentile lies, for the trials to come."""
        self._trials += 1
        self.spent += self.trial_jobs
        ((jobs, times),) = self._trial(self._trials, [setup], Window.copy)
        tat = (times.finish - jobs.arrival)[self.cost.weight[jobs.job_class] > 0]
        if self.objective.name != "mean" and len(tat):
            threshold, share = np.nan_to_num(self.table.due, posinf=0), self.objective.share
            width = 0.1 * tat.std()
            if share is not None:
                reach = min(share, 1 - share) / 4
                low, middle, high = np.quantile(tat, [share - reach, share, share + reach])
                threshold, width = np.full(len(threshold), middle), min(high - low, 5 * width)
            self.cost = Cost(self.cost.weight, threshold, max(width, 1e-6 * tat.max(), 1e-300))
        return jobs, times

    def play(self, setups: Sequence[Setup], trials: int) -> Floats:
        """The mean cost of a job, with a row for each of some new trials and a column for each candidate."""
        expected = (self._counted_until - self._counted_from) * float(self.table.rate @ self.cost.weight)

        def cost(window: Window, low: int, high: int) -> float:
            return _total_cost(self.cost, window.jobs, window.times.finish, low, high) / expected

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
        try:
            window, sampler = self._idle.pop()
        except IndexError:
            window, sampler = Window(), Sampler(self._demand)
        seed, outages = stream_seed(self._seed, SEARCHING, number), OutageSampler(self.line)
        window.clear()
        sampler.start(seed)

        def draw_until(horizon: float) -> None:
            if horizon > 20 * self._counted_until + 1e4 / self.line.rate:
                raise InputError(
                    "some jobs wait too long for a search by simulation: the line is near its limit"
                )
            sampler.extend(window, horizon)
            outages.start(seed)
            window.horizon, window.outages = horizon, outages.until(horizon)

        draw_until(self._counted_until + self._tail)
        low, high = np.searchsorted(
            window.jobs.arrival[: window.count], [self._counted_from, self._counted_until]
        )
        outcomes = []
        for setup in setups:
            while True:
                window.played = 0
                window.times.module[: window.jobs.first[window.count]] = NOT_STARTED
                engine_class(setup, "compiled")(setup).play(window)
                if window.finished() >= high:
                    break
                draw_until(2 * window.horizon - self._counted_until)  # Later jobs may still get in the way.
            outcomes.append(read(window, low, high))
        self._idle.append((window, sampler))
        return outcomes


@lean_kernel
def _total_cost(cost: Cost, jobs: Jobs, finish: Floats, low: int, high: int) -> float:
    """The sum of `Cost.of`."""
    arrival, job_class, finish = jobs.arrival[low:high], jobs.job_class[low:high], finish[low:high]
    total, plain = 0.0, np.isnan(cost.threshold[0])
    for job in range(high - low):
        c, tat = job_class[job], finish[job] - arrival[job]
        total += cost.weight[c] * (
            tat if plain else min(max((tat - cost.threshold[c]) / cost.width + 0.5, 0.0), 1.0)
        )
    return total
