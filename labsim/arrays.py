"""Short names for the kinds of array that every layer uses."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def floats(values: Iterable[Any]) -> Floats:
    return np.fromiter(values, np.float64)


def ints(values: Iterable[Any]) -> Ints:
    return np.fromiter(values, np.int64)


def offsets(lengths: Iterable[int]) -> Ints:
    """Where each of some consecutive runs starts, and where the last one ends."""
    return np.cumsum(ints([0, *lengths]))
