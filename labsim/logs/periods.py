"""The time that a log covers, kept to some weekdays and hours. The gaps between windows do not count."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labsim.errors import InputError, within
from labsim.logs.jobs import LoggedJobs
from labsim.logs.reading.history import History
from labsim.logs.reading.times.stamps import DAY
from labsim.model.tables import Floats, Ints
from labsim.model.units import parse_clock

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MAX_DAYS = 40_000
BUSY_DAY = 40  # Where days have this many jobs, one without any is no accident.
Weekdays = str | Sequence[str] | None
Hours = str | tuple[float, float] | None


@dataclass(frozen=True, kw_only=True)
class Period:
    """The time that the arrival rates are taken over, and the jobs that arrive in it.

    `kept` marks those jobs. The time is cut into cells, each an hour on the lab's clock.
    """

    kept: np.ndarray
    exposure: Floats  # The seconds that count, by day and hour.
    cell: Ints  # By kept job: its place in the flattened `exposure`.
    into_cell: Floats  # By kept job: the seconds that count from the start of its cell to its arrival.
    first_day: int  # That of the first row of `exposure`, counted from time 0.
    whole_days: bool
    warnings: list[str]

    def steady_times(self, jobs: Ints, weights: Floats) -> Floats:
        """Take a daily profile out of the arrival times of some kept jobs.

        The times are read on a clock that runs as fast as each hour's weight, and stands still outside the
        period. On it the jobs arrive at a steady rate.
        """
        before = np.append(0, np.cumsum(self.exposure * weights))
        return before[self.cell[jobs]] + weights[self.cell[jobs] % 24] * self.into_cell[jobs]

    def counts(self, jobs: Ints) -> Floats:
        """How many of some kept jobs arrive, by day and hour."""
        return np.bincount(self.cell[jobs], minlength=self.exposure.size).reshape(-1, 24).astype(float)


def parse_weekdays(weekdays: Weekdays) -> list[int]:
    """The days meant by "mon-fri" or "sat,sun", with Monday as 0."""
    if weekdays is None:
        return list(range(7))
    if not isinstance(weekdays, (str, Sequence)) or not weekdays:
        raise InputError(f'give days such as "mon-fri" or "sat,sun", not {weekdays!r}', place=("weekdays",))
    days: set[int] = set()
    for part in weekdays.split(",") if isinstance(weekdays, str) else weekdays:
        ends = [_weekday(name.strip()) for name in re.split("[-–]", str(part), maxsplit=1)]
        days |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return sorted(days)


def _weekday(name: str) -> int:
    for number, weekday in enumerate(WEEKDAYS):
        if len(name) > 1 and weekday.casefold().startswith(name.casefold()):
            return number
    raise InputError(
        f'unknown weekday {name!r}; give days such as "mon-fri" or "sat,sun"', place=("weekdays",)
    )


def parse_hours(hours: Hours) -> tuple[float, float]:
    """The seconds from midnight at which "9-14" or "22:30-06:00" opens and closes."""
    if hours is None:
        return 0.0, DAY
    ends = re.split("[-–]", hours) if isinstance(hours, str) else list(hours)
    with within("hours"):
        if len(ends) != 2:
            raise InputError(f'give a range such as "9-14" or "08:30-17:00", not {hours!r}')
        opens, closes = (_time_of_day(end) for end in ends)
        if opens == closes:
            raise InputError("the window opens and closes at the same time")
    return opens, closes + DAY * (closes < opens)


def _time_of_day(end: str | float) -> float:
    """The seconds from midnight of one end of a window, such as 9, "9" or "08:30"."""
    if not isinstance(end, str):
        if not 0 <= end <= 24:
            raise InputError(f"an hour lies between 0 and 24, not at {end}")
        return 3600.0 * end
    text = end.strip() if ":" in end else f"{end.strip()}:00"
    return DAY if text == "24:00" else parse_clock(text)


def period_of(history: History | LoggedJobs, weekdays: Weekdays, hours: Hours) -> Period:
    """Work out the period that a log covers, kept to some weekdays and hours."""
    arrival, clock = history.arrival, history.clock
    opens, closes = parse_hours(hours)
    if arrival[0] == arrival[-1]:
        raise InputError("the log needs at least two jobs that arrive at different times")
    if arrival[-1] - arrival[0] > MAX_DAYS * DAY:
        raise InputError("the log spans more than a century; check its dates, or --time-unit")
    # The log starts and ends with an arrival, so it shows one gap too few: add half of one at each end.
    margin = (arrival[-1] - arrival[0]) / (len(arrival) - 1) / 2
    span = np.array([arrival[0] - margin, arrival[-1] + margin])
    first_day, last_day = clock.local(span) // DAY
    days = np.arange(first_day - 1, last_day + 1).astype(np.int64)
    chosen_days = days if weekdays is None else days[np.isin(clock.weekday(days), parse_weekdays(weekdays))]
    # The times at which the windows open and close, in turn.
    edges = clock.elapsed((chosen_days[:, None] * DAY + [opens, closes]).ravel()).clip(*span)
    edges = np.maximum.accumulate(edges)
    edges_passed = np.searchsorted(edges, arrival, side="right")
    kept = edges_passed % 2 == 1
    if kept.sum() < 2:
        raise InputError("fewer than two jobs arrive on those weekdays and in those hours")
    lengths, warnings = np.diff(edges)[::2], []
    counts = np.bincount(edges_passed[kept] // 2, minlength=len(chosen_days))
    if np.median(counts[counts > 0]) >= BUSY_DAY:
        closed = (counts == 0) & (lengths > 0.9 * (closes - opens))
        lengths[closed] = 0
        if closed.any():
            warnings.append(
                f"No job arrives on {closed.sum():,} of the log's days. They were taken as closed or not "
                "exported, so the rates are those of the other days."
            )
    open_time = np.repeat(np.append(0, np.cumsum(lengths)), 2)[1:-1]
    cell_edges = np.maximum.accumulate(clock.elapsed(days[0] * DAY + 3600.0 * np.arange(24 * len(days) + 1)))
    cell = np.searchsorted(cell_edges, arrival[kept], side="right") - 1
    open_before = np.interp(cell_edges, edges, open_time)
    exposure = np.diff(open_before).reshape(-1, 24)
    if clock.day is not None:
        warnings += _uneven_week(clock.weekday(days), exposure, np.bincount(cell // 24, minlength=len(days)))
    if hours is not None and ", in UTC" in history.reading.times:
        warnings.append(
            "The log's times are in UTC, and so are the hours kept; give --timezone for local hours."
        )
    return Period(
        kept=kept,
        exposure=exposure,
        cell=cell,
        into_cell=np.interp(arrival[kept], edges, open_time) - open_before[cell],
        first_day=int(days[0]),
        whole_days=closes - opens == DAY,
        warnings=warnings,
    )


def _uneven_week(weekday: Ints, exposure: Floats, counts: Ints) -> list[str]:
    """Warn of weekdays on which far fewer jobs arrive than on a typical one."""
    arrivals, open_time = np.bincount(weekday, counts, 7), np.bincount(weekday, exposure.sum(axis=1), 7)
    covered = open_time > 0.9 * exposure.sum(axis=1).max()
    if covered.sum() < 3:
        return []
    expected = open_time * np.median(arrivals[covered] / open_time[covered])
    quiet = covered & (arrivals < 0.7 * expected) & (expected - arrivals > 3.5 * np.sqrt(expected))
    if not quiet.any():
        return []
    names = " and ".join(WEEKDAYS[day] for day in np.flatnonzero(quiet))
    return [
        f"Far fewer jobs arrive on {names}. The model's days are all alike, so it understates the busy "
        "ones; keep to those with --weekdays."
    ]
