"""Finding each module's planned stops from when its visits were made."""

from dataclasses import replace

import numpy as np

from labsim.arrays import Floats
from labsim.logs.fitting.hidden.visits import LoggedVisits
from labsim.logs.fitting.shared.timetable import fit_downtime
from labsim.logs.reading.times.clock import LabClock
from labsim.logs.reading.times.stamps import DAY
from labsim.model.timetable import Downtime, days_text, moment_text

_LOCAL = LabClock(day=4, changes=np.zeros(0), shifts=np.zeros(1))  # The visits' clock, from a Monday.
_SHORTEST = 300.0
_STRAY_DAYS = 0.07  # On this share of its days a stop may be skipped, or a held result may seem to lie in it.


def find_stops(visits: LoggedVisits, levels: Floats, lead: Floats, *, weekly: bool) -> list[list[Downtime]]:
    """Find each module's stops, on a clock on which its quiet visits come `lead` after their arrivals.

    `levels` are the times from arrival to result that those visits have in the log.
    """
    stops = []
    for module, has_visit in enumerate(visits.tests > 0):
        unhindered = visits.arrival[has_visit] + lead[module]
        delay = visits.taken[module, has_visit] - levels[module]
        # Some of the delay before the line is unknown, so a tube counts as waiting only once that is over.
        unknown, error = max(-float(np.quantile(delay, 0.02)), 0.0), 1.5 * visits.resolution
        starts = np.sort(unhindered + delay)
        found = fit_downtime(
            unhindered + delay, unhindered + unknown, _LOCAL, resolution=error, weekly=weekly
        )
        stops.append([trimmed for stop in found if (trimmed := _trimmed(stop, starts, error))])
    return stops


def _trimmed(stop: Downtime, starts: Floats, error: float) -> Downtime | None:
    """Begin a stop after the visits that were made in it; None if little is left.

    Tubes also wait for a module while one before it is stopped, but a few that skip that one get through.
    """
    in_week = np.array(stop.start_seconds(7))
    weeks = 7 * DAY * np.arange(starts[0] // (7 * DAY), starts[-1] // (7 * DAY) + 1)
    begins = np.add.outer(weeks, in_week).ravel()
    begins = begins[(begins > starts[0]) & (begins < starts[-1])]
    if not len(begins):
        return stop
    last_visit = starts[(np.searchsorted(starts, begins + stop.duration - 2 * error - 60) - 1).clip(0)]
    worked_for = np.sort(last_visit - begins)[::-1][int(_STRAY_DAYS * len(begins))]
    if worked_for <= 2 * error + 60:
        return stop
    later = 60 * (worked_for // 60)
    if stop.duration - later < _SHORTEST + 2 * error:
        return None
    days = days_text(sorted(int(start // DAY % 7) for start in in_week + later))
    at = moment_text((in_week[0] + later) % DAY, weekly=False)
    return replace(stop, at=at, duration=stop.duration - later, days=days)
