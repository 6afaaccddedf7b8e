"""Finding where the start of a run, from an empty system, has worn off."""

import numpy as np

from labsim.model.tables import Floats


def moving_average(series: Floats, window: int) -> Floats:
    """Welch's moving average: `window` values to each side, fewer near the start, none for the last ones."""
    centre = np.arange(len(series) - window)
    reach = np.minimum(centre, window)
    running = np.concatenate([[0], np.cumsum(series)])
    return (running[centre + reach + 1] - running[centre - reach]) / (2 * reach + 1)


def mser(series: Floats) -> int:
    """Find the warm-up length: how many leading values to drop for the least marginal standard error.

    On means of five observations this is MSER-5. The last quarter is no candidate, because the few values
    left there can be close by chance. A warm-up past the middle means that the run is too short.
    """
    centred = series[::-1] - series[len(series) // 2 :].mean()
    centred[np.abs(centred) <= 1e-9 * np.abs(series).max()] = 0  # Rounding error is no trend.
    kept = np.arange(1, len(series) + 1)
    error = (np.cumsum(centred**2) - np.cumsum(centred) ** 2 / kept) / kept**2
    return int(error[::-1][: max(1, 3 * len(series) // 4)].argmin())
