"""Student-t intervals over independent replications."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from labsim.model.tables import Floats
from labsim.results.estimate import Estimate


@lru_cache(maxsize=1024)
def t_quantile(df: float, confidence: float = 0.95) -> float:
    """How many standard errors a two-sided interval reaches to each side."""
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + confidence) / 2))


def mean_interval(values: ArrayLike, *, confidence: float = 0.95) -> Estimate:
    """The mean of independent values."""
    values = np.asarray(values, dtype=np.float64)
    return ratio_interval(values, np.ones(len(values)), confidence=confidence)


def ratio_interval(
    sums: ArrayLike, counts: ArrayLike, *, controls: Floats | None = None, confidence: float = 0.95
) -> Estimate:
    """The pooled mean, from each replication's sum and count.

    With equal counts this is the usual t-interval on the replications' means. With unequal ones it
    is the ratio estimator, which, unlike the mean of means, is not biased for a rare class.

    `controls` has a row a replication, of figures whose true mean is zero. The part of the error
    that they explain is regressed out (Lavenberg and Welch, Management Science 27(3), 1981).
    """
    sums, counts = np.asarray(sums, dtype=np.float64), np.asarray(counts, dtype=np.float64)
    observed = int(np.count_nonzero(counts))
    if observed == 0:
        return Estimate(math.nan)
    ratio = sums.sum() / counts.sum()
    if observed == 1:
        return Estimate(ratio)
    errors = (sums - ratio * counts) / counts.mean()
    leverage, fitted = 1 / len(errors), 1
    if controls is not None and observed == len(errors):
        offset = controls.mean(axis=0)
        centred = controls - offset
        inverse = np.linalg.pinv(centred.T @ centred, hermitian=True)
        slopes = inverse @ (centred.T @ errors)
        ratio -= offset @ slopes
        errors = errors - centred @ slopes
        leverage += offset @ inverse @ offset
        fitted += controls.shape[1]
    variance = errors @ errors / (len(errors) - fitted) * leverage
    return Estimate(ratio, t_quantile(observed - fitted, confidence) * math.sqrt(variance))


def share_interval(hits: ArrayLike, counts: ArrayLike, *, controls: Floats | None = None) -> Estimate:
    """A share. Seeing no hit, or no miss, proves little: the half-width is at least 3 / count."""
    share = ratio_interval(hits, counts, controls=controls)
    if share.half_width is None:
        return share
    return Estimate(min(max(share.value, 0), 1), max(share.half_width, 3 / float(np.sum(counts))))
