"""Spending trials where they decide something: candidates drop out as soon as they have clearly lost."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from labsim.model.tables import Floats
from labsim.simulation.setup import Setup
from labsim.stats.intervals import t_quantile

FIRST_TRIALS = 8
_RISK = 0.05  # Of dropping the best candidate in one race.
_NEGLIGIBLE = 2e-5  # A difference, relative to the cost, that is not worth telling from none.


class TrialSource(Protocol):
    """What a race needs of `trials.Trials`."""

    trial_jobs: float

    def play(self, setups: Sequence[Setup], trials: int) -> Floats: ...


class Gain(NamedTuple):
    """How much less a candidate cost than the first one."""

    mean: float
    error: float  # The standard error.

    def exceeds(self, errors: float) -> bool:
        """Whether the gain is more than this many standard errors."""
        return self.mean > errors * self.error


def _gains(costs: Floats, against: int) -> tuple[Floats, Floats]:
    """Each column's mean saving over the column `against`, and the standard error of that."""
    saved = costs[:, [against]] - costs
    floor = _NEGLIGIBLE / 4 * abs(costs[:, against].mean())
    return saved.mean(axis=0), np.maximum(saved.std(axis=0, ddof=1) / math.sqrt(len(costs)), floor)


def select(trials: TrialSource, setups: Sequence[Setup], budget: float) -> tuple[int, Gain]:
    """Race the candidates, and return the index of the one that costs least and its gain over the first.

    This is subset screening on paired differences (Nelson, Swann, Goldsman and Song, Operations
    Research 49(6), 2001), repeated each time the trials have doubled. With the risk split over the
    rivals and the looks, the best candidate is dropped with a chance of at most 5%. When the budget
    ends, the one that leads is taken.
    """
    if len(setups) == 1:
        return 0, Gain(0.0, 0.0)
    plays_left = budget / trials.trial_jobs  # A play is one trial of one candidate.
    looks = 1 + math.ceil(math.log2(max(plays_left / (2 * FIRST_TRIALS), 2)))
    confidence = 1 - 2 * _RISK / (looks * (len(setups) - 1))  # Each test is one-sided.
    # `costs` has a row for each trial so far, and a column for each candidate that is still `playing`.
    playing, costs, new_trials = np.arange(len(setups)), np.empty((0, len(setups))), FIRST_TRIALS
    contending = np.ones(len(setups), bool)
    while True:
        costs = np.vstack([costs, trials.play([setups[index] for index in playing.tolist()], new_trials)])
        plays_left -= new_trials * len(playing)
        leader = int(np.where(contending, costs.mean(axis=0), np.inf).argmin())
        gain, error = _gains(costs, leader)
        contending &= gain + t_quantile(len(costs) - 1, confidence) * error > _NEGLIGIBLE * abs(costs.mean())
        contending[leader] = True
        kept = contending | (playing == 0)  # The first plays on, as the yardstick.
        new_trials = min(len(costs), int(plays_left / kept.sum()))
        if contending.sum() == 1 or new_trials < len(costs) / 4:
            gain, error = _gains(costs, 0)
            return int(playing[leader]), Gain(gain[leader], error[leader])
        playing, costs, contending = playing[kept], costs[:, kept], contending[kept]


def screen(trials: TrialSource, setups: Sequence[Setup], budget: float) -> list[Gain]:
    """Measure each candidate's gain over the first, with more trials where its sign is unclear.

    This only finds promising ones; `select` then judges them on new trials.
    """
    plays_left = budget / trials.trial_jobs
    gains = [Gain(0.0, 0.0)] * len(setups)
    playing, costs, new_trials = np.arange(len(setups)), np.empty((0, len(setups))), FIRST_TRIALS
    while len(playing) > 1:
        costs = np.vstack([costs, trials.play([setups[index] for index in playing.tolist()], new_trials)])
        plays_left -= new_trials * len(playing)
        gain, error = _gains(costs, 0)
        for column, index in enumerate(playing):
            gains[index] = Gain(gain[column], error[column])
        upper_bound, new_trials = gain + 2 * error, len(costs)
        undecided = (upper_bound > _NEGLIGIBLE * abs(costs.mean())) & (gain < 4 * error) & (playing > 0)
        # A round takes half of the plays that are left, or all of them once they pay for only a few.
        affordable = int(plays_left / new_trials)
        rivals = max(affordable // 2, min(affordable, 4)) - 1
        ranked = np.flatnonzero(undecided)[np.argsort(-upper_bound[undecided], kind="stable")]
        kept = np.append(0, ranked[: max(rivals, 0)])
        playing, costs = playing[kept], costs[:, kept]
    return gains
