"""The tails of times, against SciPy's distributions and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from labsim import Distribution
from labsim.stats.extremes import rarest_costs, tail_slices, upper_quantiles

CHANCES = np.logspace(-3, -15, 5)


@pytest.mark.parametrize(
    ("family", "survival"),
    [
        ("lognormal", lambda x, mu, sigma: stats.lognorm.sf(x, sigma, scale=math.exp(mu))),
        ("gamma", lambda x, shape, scale: stats.gamma.sf(x, shape, scale=scale)),
        ("weibull", lambda x, shape, scale: stats.weibull_min.sf(x, shape, scale=scale)),
        (
            "hyperexponential",
            lambda x, p, first, second: p * np.exp(-x / first) + (1 - p) * np.exp(-x / second),
        ),
    ],
)
def test_upper_quantiles_invert_the_survival_function(family, survival):
    time = Distribution(mean=3, scv=7, family=family)
    assert survival(upper_quantiles(time, CHANCES), *time.parameters) == pytest.approx(
        CHANCES, rel=1e-6, abs=0
    )


@given(st.floats(1e2, 1e12), st.integers(1, 20))
def test_the_rarest_exponential_draws_cost_the_same_however_they_are_split(draws, parts):
    # One draw is expected beyond ln(draws), and it exceeds that by the mean.
    lengths = tail_slices([Distribution(mean=1)] * 2 * parts, np.full(2 * parts, draws / parts))
    group = np.arange(2 * parts) % 2
    by_group = np.bincount(group, rarest_costs(lengths, group))
    assert by_group == pytest.approx(math.log(draws) + 1, rel=0.03)


def test_an_outlier_costs_its_length_times_how_often_it_is_expected():
    time = Distribution(samples=[0.0] * 9999 + [500.0])
    cost = rarest_costs(tail_slices([time], np.array([1000.0])), np.array([0]))
    assert cost == pytest.approx(50)
