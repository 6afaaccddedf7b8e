"""From the pace of each module to the model's modules: with transport, stops, buffers and other work."""

from dataclasses import dataclass

import numpy as np

from labsim.arrays import Floats, Ints
from labsim.logs.fitting.instants.buffers import find_blocking
from labsim.logs.fitting.instants.pace import Pace, fit_pace
from labsim.logs.fitting.instants.visits import Turns, Visits, by_module
from labsim.logs.fitting.shared.samples import rounded
from labsim.logs.fitting.shared.timetable import fit_downtime, minutes_down, time_in
from labsim.logs.reading.export import Export
from labsim.logs.reading.times.stamps import DAY
from labsim.model.distributions import Distribution
from labsim.model.parts import Module, Pipetting
from labsim.model.timetable import Downtime, moment_text

_LONGEST_HITCH = 600.0  # A longer stall that follows no timetable is an accident, and no part of the pace.
_ROUND = 3600.0  # The controls of one round are pipetted within so long of a time of day.
_SMALLEST_SHARE = 0.002  # Less of a module's time than this is left out of its speed.


@dataclass(frozen=True, kw_only=True)
class LoggedModule:
    """What a log shows of one module."""

    visits: Visits
    pace: Pace
    downtime: list[Downtime]
    control_rounds: list[Downtime]
    buffer: int | None
    other_work: float  # Other controls, added tests and short stalls, as a share of the patients' pipetting.

    @property
    def early(self) -> float:
        """How long before the end of a test's own time its instant is logged, at least."""
        return max(self.pace.change - self.pace.lead, 0.0)

    @property
    def found_idle(self) -> np.ndarray:
        """Whether each visit came well after the one before, with no sign that it was held up."""
        pause = self.visits.first - self.pace.free
        return (pause > 1.5 * self.pace.change + 2) & ~(self.pace.stall > 0)

    def modelled(self) -> Module:
        pace = self.pace
        rack: Distribution | float = round(pace.rack, 3)
        typical = float(pace.work(self.visits).mean())
        if pace.variance > (0.05 * typical) ** 2:
            # Only the time for a rack can be random in the model, so it carries the variance of the visit.
            mean = pace.rack
            rack = (
                Distribution(mean=rounded(mean), scv=round(min(pace.variance / mean**2, 4), 3)) if mean else 0
            )
        return Module(
            servers=pace.servers,
            speed=round(1 / (1 + self.other_work), 4) if self.other_work >= _SMALLEST_SHARE else 1.0,
            transport=round(max(pace.lead - pace.change, 0.0), 1),
            downtime=[*self.downtime, *self.control_rounds],
            buffer=self.buffer,
            pipetting=Pipetting(rack=rack, tube=round(pace.tube, 3), test=round(pace.test, 3)),
        )


def fit_modules(
    export: Export, turns: Turns, turn_visit: Ints, visits: Visits, *, sure_entry: bool, weekly: bool
) -> list[LoggedModule]:
    """Fit every module from the whole log. `sure_entry` is as for `fit_pace`."""
    count, resolution = len(export.modules), export.resolution["start"]
    own_visits = [visits[rows] for rows in by_module(visits.module, count)]
    paces = [
        fit_pace(turns[rows], turn_visit[rows] - turn_visit[rows][0], here, resolution, sure_entry=sure_entry)
        for rows, here in zip(by_module(turns.module, count), own_visits, strict=True)
    ]
    blocked, buffers = find_blocking(own_visits, paces, resolution)
    return [
        _timed(export, here, pace, is_blocked, buffer, sure_entry=sure_entry, weekly=weekly)
        for here, pace, is_blocked, buffer in zip(own_visits, paces, blocked, buffers, strict=True)
    ]


def _timed(
    export: Export,
    visits: Visits,
    pace: Pace,
    is_blocked: np.ndarray,
    buffer: int | None,
    *,
    sure_entry: bool,
    weekly: bool,
) -> LoggedModule:
    """Find a module's stops and other work. `is_blocked` marks those that kept the pipettor for long."""
    begun, ready = visits.first - pace.change, visits.set_off + pace.lead - pace.change
    if not sure_entry and visits.is_entry.any():
        # Most of the time from receipt is a delay before the line, and no wait for this module.
        ready += visits.is_entry * max(np.nanmedian(np.append((begun - ready)[visits.is_entry], 0)), 0)
    left = np.where(is_blocked, np.roll(begun, -1), visits.last)
    stops = fit_downtime(
        begun, ready, export.clock, resolution=export.resolution["start"], ends=left, weekly=weekly
    )
    local_time, work = export.clock.local(begun), pace.work(visits)
    rounds, is_in_round = _control_rounds(local_time, work / pace.servers, visits.is_control)
    stalled = np.flatnonzero((pace.stall > 0) & (pace.stall < _LONGEST_HITCH))
    down = time_in(minutes_down(stops), export.clock, pace.free[stalled], visits.first[stalled])
    # The rack before may have kept the pipettor for want of room at its next module, seen or not.
    hitches = stalled[(down == 0) & ~(visits.next_start[stalled - 1] > begun[stalled])]
    other = work * (visits.is_aside & ~is_in_round)
    other[hitches] += pace.stall[hitches]
    return LoggedModule(
        visits=visits,
        pace=pace,
        downtime=stops,
        control_rounds=rounds,
        buffer=buffer,
        other_work=_weighed_share(other, work * ~visits.is_aside, local_time),
    )


def _control_rounds(
    local_time: Floats, work: Floats, is_control: np.ndarray
) -> tuple[list[Downtime], np.ndarray]:
    """Find the controls that are run at one time on most days, and mark their visits.

    They become downtime, since they do not grow with the load.
    """
    day, time = np.divmod(local_time, DAY)
    days, rounds, is_in_round = len(np.unique(day)), [], np.zeros(len(day), bool)
    while (left := np.sort(time[is_control & ~is_in_round])).size:
        counts = np.searchsorted(left, left + _ROUND) - np.arange(len(left))
        opens = left[counts.argmax()]
        members = is_control & ~is_in_round & (time >= opens) & (time < opens + _ROUND)
        if len(np.unique(day[members])) < max(days / 2, 3):
            break
        is_in_round |= members
        at = moment_text(60 * (np.quantile(time[members], 0.2) // 60), weekly=False)
        rounds.append(Downtime(at=at, duration=round(work[members].sum() / days)))
    return sorted(rounds, key=lambda stop: stop.at), is_in_round


def _weighed_share(other: Floats, ordinary: Floats, local_time: Floats) -> float:
    """Other work as a share of the patients', where each hour of the day counts as waiting about does.

    That is by the square of its patients' work. So tests that are added in the evening hardly count.
    """
    hour = (local_time // 3600 % 24).astype(np.int64)
    weight = np.bincount(hour, ordinary, 24)[hour] ** 2
    return float(other @ weight) / max(float(ordinary @ weight), 1e-9)
