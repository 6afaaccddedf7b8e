"""The ranking and selection, on made-up trials whose true means are known."""

import numpy as np
import pytest
from scipy.stats import binom

from labsim.optimization.by_simulation.racing import screen, select


class Noisy:
    """Each candidate is its own true mean; trials share a large common noise."""

    trial_jobs = 1.0

    def __init__(self, seed):
        self.rng, self.spent = np.random.default_rng(seed), 0

    def play(self, means, trials):
        self.spent += trials * len(means)
        common = 20 * self.rng.normal(size=(trials, 1))
        return np.array(means) + common + self.rng.normal(size=(trials, len(means)))


def test_the_best_is_selected_as_often_as_promised():
    means = [100.3, *[100.3] * 7, 100, 104, 108]
    right = sum(select(Noisy(seed), means, 20_000)[0] == 8 for seed in range(200))
    assert right >= binom.ppf(0.001, 200, 0.95)


@pytest.mark.slow
def test_the_best_is_seldom_dropped_while_the_trials_cannot_yet_tell():
    # The gap is a tenth of the first look's standard error, and five times the last one's.
    # So the worse one wins only if the best is dropped early, and no other rival thins out the risk.
    races = 600
    wrong = sum(select(Noisy(seed), [100.05, 100], 40_000)[0] == 0 for seed in range(races))
    assert wrong <= binom.ppf(0.999, races, 0.05)


def test_clear_losers_are_dropped_early_and_the_budget_is_kept():
    trials = Noisy(0)
    winner, gain = select(trials, [110, 100, *[120] * 20], 100_000)
    assert (winner, trials.spent) == (1, 22 * 8)
    assert abs(gain.mean - 10) < 4 * gain.error
    trials = Noisy(0)
    select(trials, [100] * 10, 3000)
    assert 1500 < trials.spent <= 3000


def test_screening_measures_the_doubtful_more_closely():
    trials = Noisy(0)
    _, clear, doubtful, worse = screen(trials, [100, 90, 99.9, 110], 10_000)
    assert trials.spent <= 10_000
    assert doubtful.error < min(clear.error, worse.error) / 3
    assert abs(doubtful.mean - 0.1) < 4 * doubtful.error
