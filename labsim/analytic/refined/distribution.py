"""The TAT distribution of some routes together: a class's, or the whole line's."""

import numpy as np

from labsim.analytic.refined.join import RouteTats
from labsim.model.tables import Floats
from labsim.results.estimate import Estimate

_BLOCK = 200_000  # Pairs of a route and a time that are worked on at a time.


class Curves:
    """Each route's survival function: straight between the middles of cells, and geometric beyond them."""

    def __init__(self, tats: RouteTats) -> None:
        self.floor, self.width = tats.floor, tats.width
        self.decay = np.log(tats.rest.tail()[1] + 1e-300)
        # Column 0 is at the floor, and column k in the middle of cell k - 1.
        self.heights = np.column_stack([1 - tats.rest.atom, tats.rest.survival]).clip(0, 1)
        # A wait shorter than a cell still counts in the first one, even where the atom has all but lost it.
        self.heights[:, 0] = np.maximum(self.heights[:, 0], self.heights[:, 1])
        np.minimum.accumulate(self.heights, axis=1, out=self.heights)

    def survival(self, routes: slice, times: Floats) -> Floats:
        """By route, for a row of times that they share or a column of their own."""
        floor, heights = self.floor[routes, None], self.heights[routes]
        last = heights.shape[1] - 1
        width = self.width[routes, None]
        cells = (times - floor).clip(0, 1e15 * width) / width
        place = np.minimum(2 * cells, cells + 0.5)
        column = np.minimum(place, last - 1).astype(np.int64)
        rows = np.arange(len(heights))[:, None]
        left, right = heights[rows, column], heights[rows, column + 1]
        inside = left + np.minimum(place - column, 1.0) * (right - left)
        inside *= np.exp(np.maximum(place - last, 0.0) * self.decay[routes, None])
        # A floor is a sum of constants, and may lie a rounding error above a due time that equals it.
        return np.where(times < floor * (1 - 1e-12), 1.0, inside)


class Mixture:
    """A TatDistribution: some consecutive routes, each with its share of the jobs."""

    def __init__(self, curves: Curves, routes: slice, shares: Floats) -> None:
        self._curves, self._routes, self._shares = curves, routes, shares

    def survival(self, time: float) -> Estimate:
        return Estimate(self._later(np.array([time]))[0])

    def cdf(self, times: Floats) -> Floats:
        known = ~np.isnan(times)
        return np.where(known, 1 - self._later(np.where(known, times, 0.0)), np.nan)

    def quantile(self, share: float) -> Estimate:
        curves, routes = self._curves, self._routes
        late = (1 - share) * (1 + 1e-12)
        floors = curves.floor[routes]
        # The first probes are spaced by ratio, since routes may differ in scale by any factor.
        widths = curves.width[routes]
        probes = int(np.clip(2000 // len(floors), 8, 256))
        reach = floors.max() - floors.min() + widths.max() * (curves.heights.shape[1] + 1)
        while self._later(floors.min() + np.array([reach]))[0] > late:
            reach *= 4
        times = floors.min() + np.append(0.0, np.geomspace(widths.min(), reach, probes))
        while True:
            later = self._later(times)
            done = int(np.argmax(later <= late)) if later[-1] <= late else len(times) - 1
            if done == 0:
                return Estimate(times[0])
            low, high = times[done - 1], times[done]
            if high - low <= 1e-4 * high:
                break
            times = np.linspace(low, high, probes)
        # Between two floors the curve is as good as straight; at one it may jump.
        inside = np.unique(floors[(low < floors) & (floors <= high)])
        if not len(inside):
            return Estimate(np.interp(-late, -later[done - 1 : done + 1], (low, high)))
        times = np.sort(np.concatenate([[low, high], inside, inside * (1 - 2e-12)]))
        return Estimate(np.interp(-late, -self._later(times), times))

    def _later(self, times: Floats) -> Floats:
        size = max(_BLOCK // len(self._shares), 1)
        parts = [
            self._shares @ self._curves.survival(self._routes, times[start : start + size])
            for start in range(0, max(len(times), 1), size)
        ]
        return np.minimum(np.concatenate(parts), 1.0)
