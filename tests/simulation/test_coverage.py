"""A short version of `experiments.coverage`."""

import pytest
from scipy.stats import binom

from experiments.coverage import trial


@pytest.mark.parametrize("control_variates", [True, False])
def test_intervals_cover_the_mm1_mean_as_often_as_they_claim(control_variates):
    seeds = 60
    options = {"precision": 0.05, "workers": 1, "control_variates": control_variates}
    covered = sum(trial(0.8, 1, seed, **options)["mean covered"] for seed in range(seeds))
    assert covered >= binom.ppf(0.001, seeds, 0.95)
