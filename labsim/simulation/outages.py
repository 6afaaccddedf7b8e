"""When modules are down: the part of the workload that daily windows and failures make."""

import math

import numpy as np

from labsim.errors import InputError
from labsim.model.distributions import Distribution
from labsim.model.line import Line
from labsim.model.tables import Floats
from labsim.simulation.variates import draw, residual, streams
from labsim.simulation.window import NO_OUTAGES, Outages

_MOST_SPELLS_PER_JOB = 500


class OutageSampler:
    """Failures come by the clock, whether a module is busy, idle or in a daily window."""

    def __init__(self, line: Line) -> None:
        self._windows = [(m, *window) for m, name in enumerate(line.modules) for window in line.windows(name)]
        self._day = line.day if self._windows else math.inf
        self._failing: list[tuple[int, float, float]] = []  # A module, its mean uptime and mean repair.
        named: list[tuple[tuple[str, ...], Distribution | None]] = []
        for m, (name, module) in enumerate(line.modules.items()):
            if (failures := module.failures) and failures.repair.mean > 0:
                self._failing.append((m, failures.uptime.mean, failures.repair.mean))
                named += (("uptime", name), failures.uptime), (("repair", name), failures.repair)
                named.append((("state", name), None))
        self._streams = streams(named)
        spells = len(self._windows) / self._day + sum(1 / (up + repair) for _, up, repair in self._failing)
        self.spells_per_job = spells / line.rate if line.rate else 0.0
        if self.spells_per_job > _MOST_SPELLS_PER_JOB:
            raise InputError(
                f"modules go down {self.spells_per_job:,.0f} times between one job and the next, too often "
                "to simulate; check the units of the failures and of the rates"
            )

    def start(self, seed: np.uint64) -> None:
        """Begin a replication at midnight, with each module at a random point between its failures."""
        self._seed, self._time = seed, 0.0
        self._cycles = [0] * len(self._failing)
        self._ahead: list[Floats] = []  # For each, the times it fails and is repaired, in pairs.
        for index, (_, uptime, repair) in enumerate(self._failing):
            down = self._draws(3 * index + 2, 0, 1)[0] < repair / (uptime + repair)
            left = residual(self._streams, 3 * index + int(down), seed)
            self._ahead.append(
                np.array([0, left] if down else [left, left + self._draws(3 * index + 1, 0, 1)[0]])
            )

    def until(self, horizon: float) -> Outages:
        """The changes from the last horizon up to this one."""
        if not self._windows and not self._failing:
            return NO_OUTAGES
        spells = [self._failures(index, horizon) for index in range(len(self._failing))]
        if self._windows:
            midnights = np.arange(self._time // self._day - 2, horizon // self._day + 1) * self._day
            for m, start, end in self._windows:
                ends = midnights + end
                spells.append((m, np.maximum(midnights + start, 0)[ends > 0], ends[ends > 0], ends[ends > 0]))
        modules, downs, ups, known = zip(*spells, strict=True)
        module = np.repeat(modules, [len(own) for own in downs])
        time = np.concatenate(downs + ups)
        change = np.repeat([1, -1], len(module))
        columns = time, np.tile(module, 2), change, np.concatenate(known + known)
        order = np.lexsort((-change, time))
        order = order[(time[order] >= self._time) & (time[order] < horizon)]
        self._time = horizon
        return Outages(*(column[order] for column in columns))

    def _failures(self, index: int, horizon: float) -> tuple[int, Floats, Floats, Floats]:
        module, uptime, repair = self._failing[index]
        times = self._ahead[index]
        while times[-1] < horizon:
            count = int((horizon - times[-1]) / (uptime + repair)) + 8
            cycles = [self._draws(3 * index + phase, self._cycles[index] + 1, count) for phase in (0, 1)]
            self._cycles[index] += count
            times = np.concatenate([times[:-1], np.cumsum(np.append(times[-1], np.column_stack(cycles)))])
        self._ahead[index] = times[2 * np.searchsorted(times[1::2], horizon) :]
        return module, times[::2], times[1::2], np.full(len(times) // 2, np.nan)

    def _draws(self, stream: int, first: int, count: int) -> Floats:
        out = np.empty(count)
        draw(self._streams, stream, self._seed, first, out)
        return out
