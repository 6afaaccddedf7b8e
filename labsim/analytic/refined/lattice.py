"""Random times on a grid, many at once, and the sum, shift and maximum of them."""

from typing import NamedTuple

import numpy as np

from labsim.analytic.refined.times import Times, ratio
from labsim.model.tables import Floats, Ints


class Lattice(NamedTuple):
    """A row is a time from 0 up, counted in the cells of its own grid.

    `survival[:, k]` is the average of P(X > x) over cell k. Read as P(X > k), it describes a time
    on the whole numbers with the same mean. The moments and `atom`, which is P(X = 0), are carried
    beside it, so they lose nothing to the grid or to its end.
    """

    survival: Floats
    mean: Floats
    variance: Floats
    atom: Floats

    def take(self, rows: Ints | slice) -> "Lattice":
        return Lattice(*(part[rows] for part in self))

    def put(self, rows: Ints | slice, other: "Lattice") -> None:
        for part, new in zip(self, other, strict=True):
            part[rows] = new

    def tail(self) -> tuple[Floats, Floats]:
        """The part of the mean that lies beyond the grid, and the geometric decay by cell that gives it."""
        beyond = np.maximum(self.mean - self.survival.sum(axis=1), 0.0)
        return beyond, np.minimum(ratio(beyond, beyond + self.survival[:, -1]), 1 - 1e-9)


def nothing(rows: int, cells: int) -> Lattice:
    """Times that are always 0."""
    return Lattice(np.zeros((rows, cells)), np.zeros(rows), np.zeros(rows), np.ones(rows))


def excess(times: Times, rows: Ints, start: Floats, width: Floats, cells: int) -> Lattice:
    """max(X - start, 0) in cells of `width`, for a `start` at or above the floor of X."""
    result = nothing(len(rows), cells)
    live = np.flatnonzero(times.ceiling[rows] > start)
    if len(live):
        rows, start, width = rows[live], start[live], width[live]
        edges = start[:, None] + width[:, None] * np.arange(cells + 1)
        above = times.moment_above(0, rows, edges)
        over = times.moment_above(1, rows, edges) - edges * above
        mean = np.maximum(over[:, 0], 0.0)
        second = times.moment_above(2, rows, edges[:, :1])[:, 0] - start * (2 * mean + start * above[:, 0])
        variance = np.where(
            start > times.floor[rows], np.maximum(second - mean**2, 0.0), times.variance[rows]
        )
        survival = ((over[:, :-1] - over[:, 1:]) / width[:, None]).clip(0, 1)
        result.put(live, Lattice(survival, mean / width, variance / width**2, 1 - above[:, 0]))
    return result


def waiting(mean: Floats, chance: Floats, scv: Floats, cells: int) -> Floats:
    """The survival of a wait that is 0 or else, with `chance`, has this SCV.

    It has two exponential phases: side by side with balanced means above SCV 1, in a row below.
    """
    scv = np.maximum(scv, 0.501)
    gap = np.sqrt(np.where(scv > 1, (scv - 1) / (scv + 1), 2 * scv - 1))
    halves = np.array([1 + gap, 1 - gap]) / 2
    weights = np.where(scv > 1, halves, halves * [[1], [-1]] / np.maximum(gap, 1e-9)) * chance
    phases = np.maximum(np.where(scv > 1, ratio(0.5, halves), halves) * ratio(mean, chance), 1e-100)
    heights = -weights * phases * np.expm1(-1 / phases)
    # The limit keeps clear of subnormal numbers, which are slow.
    decays = np.exp(np.maximum(np.arange(cells) * (-1 / phases[:, :, None]), -100.0))
    return heights[0, :, None] * decays[0] + heights[1, :, None] * decays[1]


def convolved(*survivals: Floats) -> Floats:
    """The survival of the sum of independent times."""
    cells = survivals[0].shape[1]
    size = len(survivals) * cells
    masses = np.zeros((len(survivals), len(survivals[0]), size))
    for mass, survival in zip(masses, survivals, strict=True):
        mass[:, 0] = 1 - survival[:, 0]
        np.subtract(survival[:, :-1], survival[:, 1:], out=mass[:, 1:cells])
    total = np.fft.irfft(np.fft.rfft(masses).prod(axis=0), size)[:, :cells]
    return np.maximum(1 - total.cumsum(axis=1), 0.0)


def lowered(time: Lattice, by: Floats) -> Lattice:
    """max(X - by, 0)."""
    rows, cells = time.survival.shape
    beyond, decay = time.tail()
    whole, part = np.divmod(by, 1.0)
    place = whole[:, None] + np.arange(-1, cells + 1)
    moved = time.survival[np.arange(rows)[:, None], place.clip(0, cells - 1).astype(np.int64)]
    moved *= np.exp(np.maximum(np.maximum(place - (cells - 1), 0) * np.log(decay + 1e-300)[:, None], -100.0))
    survival = moved[:, 1:-1] + part[:, None] * (moved[:, 2:] - moved[:, 1:-1])
    left = beyond * decay**whole * (1 - part + part * decay)
    mean = survival.sum(axis=1) + left
    # What the grid misses of the variance shrinks with the mean.
    missed = time.variance + time.mean**2 - _second_moment(time.survival, beyond, decay)
    second = _second_moment(survival, left, decay) + missed * ratio(mean, time.mean)
    # A cell's average stands at its middle; before the first middle stands the atom.
    near = np.where(part < 0.5, moved[:, 0], moved[:, 2])
    above = moved[:, 1] + np.abs(part - 0.5) * (near - moved[:, 1])
    above = np.where(by < 0.5, 1 - time.atom + 2 * part * (moved[:, 1] - 1 + time.atom), above)
    return Lattice(survival, mean, np.maximum(second - mean**2, 0.0), 1 - above)


def longer(first: Lattice, second: Lattice) -> Lattice:
    """The maximum of independent times. Its moments come by way of the minimum, whose tail is short."""
    both = first.survival * second.survival
    mean = first.mean + second.mean - both.sum(axis=1)
    squares = first.variance + first.mean**2 + second.variance + second.mean**2
    squares -= both @ (2.0 * np.arange(both.shape[1]) + 1)
    survival = first.survival + second.survival - both
    return Lattice(survival, mean, np.maximum(squares - mean**2, 0.0), first.atom * second.atom)


def _second_moment(survival: Floats, beyond: Floats, decay: Floats) -> Floats:
    cells = survival.shape[1]
    return survival @ (2.0 * np.arange(cells) + 1) + beyond * (2 * cells + 1 + 2 * decay / (1 - decay))
