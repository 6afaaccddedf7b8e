"""The benchmark's check that another simulator gives labsim's mean."""

import numpy as np
import pytest

from experiments.benchmarks.peers import RUNS, SLOW_RUNS, agreement, hold_to_same_mean
from experiments.common import Targets


def passes(seed, error, spread):
    rng, targets = np.random.default_rng(seed), Targets()
    means, reference = rng.normal(1 + error, spread, SLOW_RUNS), rng.normal(1, 0.004, RUNS)
    hold_to_same_mean(targets, "peer", agreement(means.tolist(), reference.tolist()))
    return not targets.missed


@pytest.mark.parametrize(
    ("error", "spread", "same"),
    [(0, 0.04, True), (0.05, 0.04, False), (-0.05, 0.04, False), (0.015, 0.008, False), (0, 0.3, False)],
)
def test_only_runs_that_show_the_same_mean_pass(error, spread, same):
    assert sum(passes(seed, error, spread) == same for seed in range(20)) >= 19
