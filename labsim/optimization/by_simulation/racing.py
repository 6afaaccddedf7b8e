"""Spending trials where they decide something: candidates drop out as soon as they have clearly lost."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from labsim.model.tables import Floats
from labsim.simulation.setup import Setup
from labsim.stats.intervals import t_quantile

FIRST_TRIALS = 8
_RISK = 0.05
_NEGLIGIBLE = 2e-5  # A difference, relative to the cost, that is not worth telling from none.


class Trials(Protocol):
    """What a race needs of an arena."""

    trial_jobs: float

    def play(self, setups: Sequence[Setup], trials: int) -> Floats: ...


class Gain(NamedTuple):
    """How much less a candidate cost than the first one."""

    mean: float
    error: float  # The standard error.

    def exceeds(self, errors: float) -> bool:
        return self.mean > errors * self.error


def _gains(costs: Floats, against: int) -> tuple[Floats, Floats]:
    saved = costs[:, [against]] - costs
    floor = _NEGLIGIBLE / 4 * abs(costs[:, against].mean())
    return saved.mean(axis=0), np.maximum(saved.std(axis=0, ddof=1) / math.sqrt(len(costs)), floor)


def select(arena: Trials, setups: Sequence[Setup], budget: float) -> tuple[int, Gain]:
    """The candidate of least cost, and its gain over the first.

    This is subset screening on paired differences (Nelson, Swann, Goldsman and Song, Operations
    Research 49(6), 2001), repeated each time the trials have doubled. With the risk split over the
    rivals and the looks, the best candidate is dropped with a chance of at most 5%. When the budget
    ends, the one that leads is taken.
    """
    if len(setups) == 1:
        return 0, Gain(0.0, 0.0)
    plays = budget / arena.trial_jobs
    looks = 1 + math.ceil(math.log2(max(plays / (2 * FIRST_TRIALS), 2)))
    confidence = 1 - 2 * _RISK / (looks * (len(setups) - 1))  # Each test is one-sided.
    playing, costs, more = np.arange(len(setups)), np.empty((0, len(setups))), FIRST_TRIALS
    contending = np.ones(len(setups), bool)
    while True:
        costs = np.vstack([costs, arena.play([setups[index] for index in playing.tolist()], more)])
        plays -= more * len(playing)
        leader = int(np.where(contending, costs.mean(axis=0), np.inf).argmin())
        gain, error = _gains(costs, leader)
        contending &= gain + t_quantile(len(costs) - 1, confidence) * error > _NEGLIGIBLE * abs(costs.mean())
        contending[leader] = True
        kept = contending | (playing == 0)  # The first plays on, as the yardstick.
        more = min(len(costs), int(plays / kept.sum()))
        if contending.sum() == 1 or more < len(costs) / 4:
            gain, error = _gains(costs, 0)
            return int(playing[leader]), Gain(gain[leader], error[leader])
        playing, costs, contending = playing[kept], costs[:, kept], contending[kept]


def screen(arena: Trials, setups: Sequence[Setup], budget: float) -> list[Gain]:
    """Each candidate's gain over the first, measured the more closely the more it is in doubt.

    This only finds promising ones; `select` then judges them on new trials.
    """
    plays = budget / arena.trial_jobs
    found = [Gain(0.0, 0.0)] * len(setups)
    playing, costs, more = np.arange(len(setups)), np.empty((0, len(setups))), FIRST_TRIALS
    while len(playing) > 1:
        costs = np.vstack([costs, arena.play([setups[index] for index in playing.tolist()], more)])
        plays -= more * len(playing)
        gain, error = _gains(costs, 0)
        for column, index in enumerate(playing):
            found[index] = Gain(gain[column], error[column])
        hope, more = gain + 2 * error, len(costs)
        in_doubt = (hope > _NEGLIGIBLE * abs(costs.mean())) & (gain < 4 * error) & (playing > 0)
        affordable = max(int(plays / more / 2), min(int(plays / more), 4)) - 1
        ranked = np.flatnonzero(in_doubt)[np.argsort(-hope[in_doubt], kind="stable")]
        kept = np.append(0, ranked[: max(affordable, 0)])
        playing, costs = playing[kept], costs[:, kept]
    return found
