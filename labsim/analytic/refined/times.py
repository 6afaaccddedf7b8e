"""Many random times at once: their moments, tails and transforms."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from labsim.model.distributions import Distribution
from labsim.model.tables import Floats, Ints, floats, ints

Complexes = NDArray[np.complex128]

# A time that varies less than this is a constant at any resolution the method has.
_LEAST_SCV = 1e-10
_NODES = 40


def ratio(top: ArrayLike, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """`top / bottom`, where `bottom` is above 0."""
    positive = bottom > 0
    return np.where(positive, top / np.where(positive, bottom, 1.0), otherwise)


class Times:
    """A table of distributions. Methods take `rows` of it, and a row of points for each."""

    def __init__(self, times: Sequence[Distribution]) -> None:
        self.mean = floats(time.mean for time in times)
        self.scv = floats(time.scv if time.scv > _LEAST_SCV and time.mean else 0.0 for time in times)
        self.variance = self.scv * self.mean**2
        # No family has more than a trace of its mass eight standard deviations below its mean.
        self.floor = np.maximum(self.mean - 8 * np.sqrt(self.variance), 0.0)
        self.ceiling = np.where(self.scv > 0, np.inf, self.mean)
        self.exponential = np.array([time.kind == "exponential" for time in times])
        # Times of one family share a kind, so they are computed together. Each list of samples has its own.
        numbers: dict[str | tuple[float, ...], int] = {}
        kinds, parameters = [], []
        for row, (time, scv) in enumerate(zip(times, self.scv.tolist(), strict=True)):
            kind = time.kind if scv else "constant"
            own = time.parameters
            if kind == "empirical":
                self.floor[row], self.ceiling[row] = min(own), max(own)
            elif kind == "exponential":
                kind, own = "hyperexponential", (0.5, time.mean, time.mean)
            kinds.append(numbers.setdefault(own if kind == "empirical" else kind, len(numbers)))
            parameters.append((*own[:3], 0.0, 0.0)[:3])
        self._kind = ints(kinds)
        self._families = [key if isinstance(key, str) else np.sort(key) for key in numbers]
        self._parameters = np.array(parameters)

    def moment_above(self, power: int, rows: Ints, points: Floats) -> Floats:
        """E[X^power; X > point]."""
        result = np.empty(points.shape)
        for family, where, (first, second, third) in self._by_family(rows):
            x = points[where]
            if not isinstance(family, str):
                above = np.append(np.cumsum(family[::-1] ** power)[::-1], 0.0) / len(family)
                result[where] = above[np.searchsorted(family, x, side="right")]
            elif family == "constant":
                result[where] = first**power * (first > x)
            elif family == "lognormal":
                score = (first + power * second**2 - np.log(np.maximum(x, 1e-300))) / second
                result[where] = np.exp(power * first + (power * second) ** 2 / 2) * special.ndtr(score)
            elif family == "gamma":
                whole = special.poch(first, power) * second**power
                result[where] = whole * special.gammaincc(first + power, x / second)
            elif family == "weibull":
                hazard = np.exp(np.minimum(first * np.log(np.maximum(x / second, 1e-300)), 50.0))
                whole = special.gamma(1 + power / first) * second**power
                result[where] = whole * special.gammaincc(1 + power / first, hazard)
            else:
                result[where] = first * _exponential_above(power, second, x)
                result[where] += (1 - first) * _exponential_above(power, third, x)
        return result

    def mean_excess(self, rows: Ints, points: Floats) -> Floats:
        """E[max(X - point, 0)]."""
        return self.moment_above(1, rows, points) - points * self.moment_above(0, rows, points)

    def third_moments(self) -> Floats:
        return self.moment_above(3, np.arange(len(self.mean)), np.zeros((len(self.mean), 1)))[:, 0]

    def laplace(self, rows: Ints, points: Complexes) -> Complexes:
        """E[exp(-point X / E[X])], for points well inside the right half-plane."""
        result = np.empty(points.shape, np.complex128)
        for family, where, (first, second, third) in self._by_family(rows):
            z, mean = points[where], self.mean[rows[where], None]
            if not isinstance(family, str):
                result[where] = _quadrature(z, *_thinned(family))
            elif family == "constant":
                result[where] = np.exp(-z)
            elif family == "lognormal":
                score = np.linspace(0, 1, _NODES) * (10 + 2 * second) - 5
                result[where] = _quadrature(z, np.exp(second * score), np.exp(-(score**2) / 2))
            elif family == "gamma":
                result[where] = np.exp(-first * special.log1p(z / first))
            elif family == "weibull":
                log_hazard = np.linspace(0, 1, _NODES) * (10 + np.log(16 + 6 / first)) - 10
                weights = np.exp(log_hazard - np.exp(log_hazard))
                result[where] = _quadrature(z, np.exp(log_hazard / first), weights)
            else:
                result[where] = first / (1 + z * second / mean) + (1 - first) / (1 + z * third / mean)
        return result

    def _by_family(self, rows: Ints) -> Iterator[tuple[str | Floats, Ints, Floats]]:
        """Each family (or sorted samples), where it is in `rows`, and its parameters as three columns."""
        kinds = self._kind[rows]
        for kind in set(kinds.tolist()):
            where = np.flatnonzero(kinds == kind)
            yield self._families[kind], where, self._parameters[rows[where]].T[:, :, None]


def _exponential_above(power: int, mean: Floats, x: Floats) -> Floats:
    terms = sum(x**k * (mean ** (power - k) * math.perm(power, power - k)) for k in range(power + 1))
    return terms * np.exp(-x / mean)


def _thinned(samples: Floats) -> tuple[Floats, Floats]:
    """Sorted samples as a few values and weights. Long lists are grouped, most finely in the upper tail."""
    count = len(samples)
    starts = np.arange(count)
    if count > 4 * _NODES:
        tail = count - np.geomspace(1, count, 2 * _NODES)
        starts = np.unique(np.append(tail, np.linspace(0, count - 1, 2 * _NODES)).clip(0).astype(np.int64))
    weights = np.diff(starts, append=count).astype(np.float64)
    return (np.add.reduceat(samples, starts) / weights)[None], weights[None]


def _quadrature(z: Complexes, values: Floats, weights: Floats) -> Complexes:
    weights = weights / weights.sum(axis=1, keepdims=True)
    values = values / (values * weights).sum(axis=1, keepdims=True)
    return (np.exp(-z[:, :, None] * values[:, None, :]) @ weights[:, :, None])[:, :, 0]
