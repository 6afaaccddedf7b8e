"""Where candidates are tried: each trial draws one workload, and replays it under all of them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from labsim.errors import InputError
from labsim.kernels import lean_kernel
from labsim.model.features import features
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

_TRIAL_VISITS = 36_000  # The usual length of a trial. A line that is slow to settle gets longer ones.
_MOST_TRIAL_VISITS = 1_500_000
_LEAST_TRIALS_IN_BUDGET = 2000
_PATIENCE = 2  # In lengths of a trial: how long it waits for a candidate that blocking may overload.


class Cost(NamedTuple):
    """What a job costs: its TAT, or whether it is too late. This makes every objective a mean over jobs.

    A percentile falls when fewer jobs are later than it. The step from on time to late is made a
    ramp of `width`, which keeps the ranking and takes out much of the noise.
    """

    weight: Floats  # By class: 1 if it counts.
    threshold: Floats  # By class; NaN where the cost is the TAT itself.
    width: float

    @property
    def is_tat(self) -> bool:
        """Whether a job costs its TAT, as it does for the mean."""
        return math.isnan(self.threshold[0])

    def of(self, job_class: int, tat: Floats) -> Floats:
        """The cost of each of some jobs of one class."""
        if self.is_tat:
            return self.weight[job_class] * tat
        return self.weight[job_class] * np.clip((tat - self.threshold[job_class]) / self.width + 0.5, 0, 1)


class Trials:
    """Plays candidates against each other on short runs, and counts the jobs that this spends.

    Every trial draws a new workload, so no candidate can fit itself to the luck of earlier ones.
    `trial_jobs` is what one trial of one candidate takes from the budget.
    """

    def __init__(
        self, replicator: Replicator, objective: Objective, budget: float, advance: Callable[[float], None]
    ) -> None:
        self.line, self.table, self.objective = replicator.line, replicator.setup.table, objective
        self.spent = 0.0  # Jobs played.
        self._seed, self._workers, self._advance = replicator.seed, replicator.workers, advance
        self._demand, self._last_trial = demand(self.line), 0
        self._idle_players: list[Player] = []
        # A short warm-up will do: the bias that it leaves is much the same for all candidates.
        visits = replicator.setup.visits_per_job
        warmup_jobs = max(replicator.least_warmup / 2, 50.0)
        if "delay" in features(
            self.line
        ):  # The queues start to fill only once the first jobs are through it.
            warmup_jobs += replicator.filling
        wanted_jobs = max(min(_TRIAL_VISITS / visits, budget / _LEAST_TRIALS_IN_BUDGET), 8 * warmup_jobs)
        counted_jobs = min(wanted_jobs, _MOST_TRIAL_VISITS / visits, budget / 100)
        unit_time = replicator.unit.jobs / self.line.rate
        # Jobs count if they arrive between these two times.
        self._counted_from = replicator.unit.count(min(warmup_jobs, counted_jobs / 2)) * unit_time
        self._counted_until = self._counted_from + replicator.unit.count(counted_jobs) * unit_time
        self._run_out = 0.02 * self._counted_until  # Time for the last counted jobs to finish.
        # Generous, so that a slow job on a line that keeps up is never cut short.
        self._longest_job = 10 * max(
            job_class.delay_time.mean + max(visit.incubation.mean for visit in job_class.visits.values())
            for job_class in self.line.classes.values()
        )
        self.trial_jobs = (self._counted_until + self._run_out) * self.line.rate
        self.cost = Cost(
            objective.counted(self.line).astype(float), np.full(len(self.table.rate), np.nan), 1.0
        )

    def setup(self, plan: Plan) -> Setup:
        """Prepare a candidate for the engine."""
        return Setup.of(self.line, plan, self.table)

    def observe(self, setup: Setup) -> tuple[Draws, Records]:
        """Play one trial and return its counted jobs. They also set `cost` for the trials to come."""
        self._last_trial += 1
        self.spent += self.trial_jobs
        ((draws, records),) = self._trial(self._last_trial, [setup], Window.copy)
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
        """Play some new trials. The result is the mean cost of a job, by trial (rows) and candidate."""
        expected_jobs = (self._counted_until - self._counted_from) * float(self.table.rate @ self.cost.weight)

        def mean_cost(window: Window, first: int, end: int) -> float:
            return _total_cost(self.cost, window.draws, window.records.finish, first, end) / expected_jobs

        def costs(number: int) -> list:
            return self._trial(number, setups, mean_cost, gives_up=self.line.blocks)

        numbers = range(self._last_trial + 1, self._last_trial + 1 + trials)
        self._last_trial += trials
        rows = []
        for row in in_order(costs, numbers, self._workers):
            rows.append(row)
            self.spent += self.trial_jobs * len(setups)
            self._advance(self.spent)
        return np.array(rows)

    def _trial(
        self,
        number: int,
        setups: Sequence[Setup],
        read: Callable[[Window, int, int], object],
        *,
        gives_up: bool = False,
    ) -> list:
        """Play one new workload under each candidate, and `read` the rows of the counted jobs.

        A trial that `gives_up` on a candidate counts the time that its unfinished jobs have taken so far.
        """
        try:
            player = self._idle_players.pop()
        except IndexError:
            player = Player(self.line, Sampler(self._demand))
        window = player.window
        player.start(stream_seed(self._seed, Purpose.SEARCHING, number))

        def next_horizon() -> float:
            # Arrivals go on while counted jobs are on the line, since later ones may get in their way.
            horizon = max(2 * window.horizon - self._counted_until, self._counted_until + self._run_out)
            if horizon > 20 * self._counted_until + 1e4 / self.line.rate + 2 * self._longest_job:
                raise InputError(
                    "some jobs wait too long for a search by simulation: the line is near its limit"
                )
            return horizon

        outcomes = []
        for setup in setups:
            for jobs_done in player.play(engine_class(setup)(setup), next_horizon):
                arrivals = window.draws.arrival[: window.count]
                first, end = np.searchsorted(arrivals, [self._counted_from, self._counted_until]).tolist()
                if jobs_done >= end:
                    break
                if gives_up and window.horizon > _PATIENCE * self._counted_until + self._longest_job:
                    window.records.finish[:end][~window.records.done[:end]] = window.horizon
                    break
            outcomes.append(read(window, first, end))
        self._idle_players.append(player)
        return outcomes


@lean_kernel
def _total_cost(cost: Cost, draws: Draws, finish: Floats, first: int, end: int) -> float:
    """Add up `Cost.of` over the jobs from `first` up to `end`. `finish` holds the time each job is done."""
    arrival, job_classes, finish = draws.arrival[first:end], draws.job_class[first:end], finish[first:end]
    total, is_tat = 0.0, np.isnan(cost.threshold[0])
    for job in range(end - first):
        job_class, tat = job_classes[job], finish[job] - arrival[job]
        total += cost.weight[job_class] * (
            tat if is_tat else min(max((tat - cost.threshold[job_class]) / cost.width + 0.5, 0.0), 1.0)
        )
    return total
