"""When modules are down: the part of the workload that planned downtime and failures make."""

import math
from enum import IntEnum

import numpy as np

from labsim.errors import InputError
from labsim.kernels import record_type
from labsim.model.distributions import Distribution
from labsim.model.line import Line
from labsim.model.parts import Failures
from labsim.model.tables import Floats
from labsim.simulation.workload.variates import draw, residual, streams

_MOST_OUTAGES_PER_JOB = 500


class Change(IntEnum):
    """What happens to a module. At one instant, changes come in this order."""

    FAILS = 0
    DOWNTIME_STARTS = 1
    REPAIRED = 2
    DOWNTIME_ENDS = 3


GOING_DOWN = Change.FAILS, Change.DOWNTIME_STARTS


OUTAGE = record_type(
    time=np.float64,
    until=np.float64,  # When planned downtime will end. It is 0 for a failure, whose end nobody knows.
    module=np.uint32,
    change=np.int32,  # A `Change`.
)
# An array of OUTAGE: modules going down and coming up, in order of time. Failures may overlap downtime.
Outages = np.ndarray
NO_OUTAGES = np.empty(0, OUTAGE)


class OutageSampler:
    """Draws a line's outages, one stretch of time after another."""

    def __init__(self, line: Line) -> None:
        self._windows = [
            (module, start, end)
            for module, name in enumerate(line.modules)
            for start, end in line.windows(name)
        ]
        self._period = line.period or math.inf
        self._failing = [
            _FailureCycle(number, name, module.failures)
            for number, (name, module) in enumerate(line.modules.items())
            if module.failures and module.failures.repair.mean > 0
        ]
        rate = len(self._windows) / self._period + sum(1 / cycle.mean_length for cycle in self._failing)
        self.outages_per_job = rate / line.rate if line.rate else 0.0
        if self.outages_per_job > _MOST_OUTAGES_PER_JOB:
            raise InputError(
                f"modules go down {self.outages_per_job:,.0f} times between one job and the next, too often "
                "to simulate; check the units of the failures and of the rates"
            )

    def start(self, seed: np.uint64) -> None:
        """Begin a replication at the start of the period, with each module at a random point of its cycle."""
        self._time = 0.0
        for cycle in self._failing:
            cycle.start(seed)

    def until(self, horizon: float) -> Outages:
        """The changes from the last horizon up to this one."""
        if not self._windows and not self._failing:
            return NO_OUTAGES
        parts = [part for cycle in self._failing for part in cycle.until(horizon)]
        if self._windows:
            # A window that began before the last horizon, even before time 0, may end after it.
            periods = np.arange(self._time // self._period - 2, horizon // self._period + 1) * self._period
            for module, start, end in self._windows:
                ends = periods + end
                starts, ends = np.maximum(periods + start, 0)[ends > 0], ends[ends > 0]
                parts.append(_changes(module, Change.DOWNTIME_STARTS, starts, until=ends))
                parts.append(_changes(module, Change.DOWNTIME_ENDS, ends, until=ends))
        changes = np.concatenate(parts, dtype=OUTAGE)
        changes = changes[(changes["time"] >= self._time) & (changes["time"] < horizon)]
        self._time = horizon
        return changes[np.lexsort((changes["change"], changes["time"]))]


class _FailureCycle:
    """One module's failures. They come by the clock, whether it is busy, idle or in planned downtime."""

    _UPTIME, _REPAIR, _STATE = range(3)  # Its streams.

    def __init__(self, module: int, name: str, failures: Failures) -> None:
        self._module, self._mean_repair = module, failures.repair.mean
        self.mean_length = failures.uptime.mean + failures.repair.mean
        named: list[tuple[tuple[str, ...], Distribution | None]] = [
            (("uptime", name), failures.uptime),
            (("repair", name), failures.repair),
            (("state", name), None),
        ]
        self._streams = streams(named)

    def start(self, seed: np.uint64) -> None:
        self._seed, self._cycles_drawn = seed, 1
        # `_times` alternates between a failure and the end of its repair.
        if self._draws(self._STATE, 0, 1)[0] < self._mean_repair / self.mean_length:
            self._times = np.array([0, residual(self._streams, self._REPAIR, seed)])
        else:
            failure = residual(self._streams, self._UPTIME, seed)
            self._times = np.array([failure, failure + self._draws(self._REPAIR, 0, 1)[0]])

    def until(self, horizon: float) -> tuple[Outages, Outages]:
        """The failures and the repairs of every cycle that has not ended before the last horizon."""
        times = self._times
        while times[-1] < horizon:
            count = int((horizon - times[-1]) / self.mean_length) + 8
            cycles = [
                self._draws(stream, self._cycles_drawn, count) for stream in (self._UPTIME, self._REPAIR)
            ]
            self._cycles_drawn += count
            times = np.concatenate([times[:-1], np.cumsum(np.append(times[-1], np.column_stack(cycles)))])
        failures, repairs = times[::2], times[1::2]
        self._times = times[2 * np.searchsorted(repairs, horizon) :]
        return _changes(self._module, Change.FAILS, failures), _changes(
            self._module, Change.REPAIRED, repairs
        )

    def _draws(self, stream: int, first: int, count: int) -> Floats:
        values = np.empty(count)
        draw(self._streams, stream, self._seed, first, values)
        return values


def _changes(module: int, change: Change, times: Floats, *, until: Floats | float = 0.0) -> Outages:
    changes = np.empty(len(times), OUTAGE)
    changes["time"], changes["until"], changes["module"], changes["change"] = times, until, module, change
    return changes
