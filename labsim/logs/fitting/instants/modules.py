"""From the pace of each module to the model's modules: with transport, stops, buffers and other work."""

from dataclasses import dataclass

import numpy as np

from labsim.arrays import Floats, Ints
from labsim.logs.fitting.instants.pace import Pace, fit_pace
from labsim.logs.fitting.instants.pipettors import FEW
from labsim.logs.fitting.instants.visits import Turns, Visits, by_module
from labsim.logs.fitting.shared.samples import rounded
from labsim.logs.fitting.shared.timetable import fit_downtime, minutes_down, time_in
from labsim.logs.reading.export import Export
from labsim.model.distributions import Distribution
from labsim.model.parts import Module, Pipetting
from labsim.model.timetable import Downtime

_LONGEST_HITCH = 600.0  # A longer stall that follows no timetable is an accident, and no part of the pace.
_SMALLEST_SHARE = 0.002  # Less of a module's time than this is left out of its speed.


@dataclass(frozen=True, kw_only=True)
class LoggedModule:
    """What a log shows of one module."""

    visits: Visits
    pace: Pace
    downtime: list[Downtime]
    buffer: int | None
    other_work: float  # Controls, added tests and short stalls, as a share of the patients' pipetting.

    @property
    def early(self) -> float:
        """How long before the end of a test's own time its instant is logged, at least."""
        return max(self.pace.change - self.pace.lead, 0.0)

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
            downtime=self.downtime,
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
    held: list[list[int]] = [[] for _ in range(count)]
    found = []
    for here, pace in zip(own_visits, paces, strict=True):
        begun = here.first - pace.change
        ready = here.set_off + pace.lead - pace.change
        stops = fit_downtime(begun, ready, export.clock, resolution=resolution, ends=here.last, weekly=weekly)
        stalled = np.flatnonzero(pace.stall > 0)
        down = time_in(minutes_down(stops), export.clock, pace.free[stalled], here.first[stalled])
        stalled = stalled[down == 0]
        # The rack before may have kept the pipettor, for want of room at its next module.
        may_be_blocked = here.next_start[stalled - 1] > begun[stalled]
        for visit in stalled[may_be_blocked] if pace.servers == 1 else ():
            target = here.next_module[visit - 1]
            waiting = _racks_ahead(
                own_visits[target], paces[target], begun[visit], here.next_start[visit - 1]
            )
            held[target].append(waiting)
        hitches = stalled[~may_be_blocked & (pace.stall[stalled] < _LONGEST_HITCH)]
        found.append((stops, _other_work(here, pace, hitches, export.clock.local(here.first))))
    return [
        LoggedModule(visits=here, pace=pace, downtime=stops, buffer=_buffer(ahead), other_work=other_work)
        for here, pace, (stops, other_work), ahead in zip(own_visits, paces, found, held, strict=True)
    ]


def _racks_ahead(visits: Visits, pace: Pace, moment: float, own_start: float) -> int:
    """For a rack that set off at some moment, count it and those that were waiting before it.

    It is 0 unless another rack made room at about that moment, by starting.
    """
    first, end = np.searchsorted(visits.first, [moment + pace.change + 2, own_start], side="right")
    if first == 0 or abs(visits.first[first - 1] - pace.change - moment) > 2.5:
        return 0
    return int(np.count_nonzero(~(visits.set_off[first:end] > moment)))


def _buffer(racks_ahead: list[int]) -> int | None:
    """The places of a buffer, if the racks that were held up mostly found one number waiting."""
    counts = np.bincount(racks_ahead, minlength=2)
    places = 1 + int(counts[1:].argmax())
    return places if counts[places] >= max(FEW / 2, 0.3 * counts[1:].sum(), 0.1 * counts.sum()) else None


def _other_work(visits: Visits, pace: Pace, hitches: Ints, local_time: Floats) -> float:
    """The time that goes to other things than patients' tubes, as a share of theirs.

    Each hour of the day counts by the square of its patients' work, as waiting about does. So controls that
    are run before the day begins hardly count.
    """
    hour, work = (local_time // 3600 % 24).astype(np.int64), pace.work(visits)
    ordinary, other = (np.bincount(hour, work * chosen, 24) for chosen in (~visits.is_aside, visits.is_aside))
    other += np.bincount(hour[hitches], pace.stall[hitches], 24)
    return float(other @ ordinary**2) / max(float(ordinary @ ordinary**2), 1e-9)
