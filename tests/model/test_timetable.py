"""Days of the week, downtime and shifts, against timetables worked out by hand or hour by hour."""

import pytest
from hypothesis import given, strategies as st

from labsim import Downtime, InputError, Shift
from labsim.model.timetable import (
    WEEKDAYS,
    days_text,
    downtime_stretches,
    mean_pipettors,
    moment_text,
    parse_days,
    staffing,
    working_pipettors,
)

DAY, WEEK = 24.0, 168.0  # Times are in hours here.
weekdays = st.sets(st.integers(0, 6), min_size=1)
stretches = st.tuples(weekdays, st.integers(0, 23), st.integers(1, 60))  # Days, starting hour and length.


def recurring(kind, days, hour, duration, **fields):
    return kind(days=[WEEKDAYS[day] for day in days], at=f"{hour}:00", duration=duration, **fields)


def hours_of(days, hour, duration):
    return {(24 * day + hour + later) % 168 for day in days for later in range(duration)}


def by_hour(changes):
    return [next(count for time, count in reversed(changes) if time <= hour) for hour in range(168)]


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("sun", (6,)),
        ("mon-fri", (0, 1, 2, 3, 4)),
        ("Monday – Wednesday", (0, 1, 2)),
        ("SAT, sun", (5, 6)),
        ("fri-mon", (0, 4, 5, 6)),
        ("tues, thurs, tue", (1, 3)),
        (["mon-tue", "sat"], (0, 1, 5)),
    ],
)
def test_days_as_people_write_them(text, days):
    assert parse_days(text) == days


@given(weekdays)
def test_days_are_written_so_that_they_read_back(days):
    assert parse_days(days_text(sorted(days)) or "mon-sun") == tuple(sorted(days))


def test_all_seven_days_are_every_day():
    assert Downtime(days="tue-mon", at="06:00", duration=1) == Downtime(at="06:00", duration=1)


def test_downtime_that_passes_sunday_joins_that_of_monday():
    downtime = [Downtime(days="sun", at="22:00", duration=4), Downtime(days="mon", at="01:00", duration=2)]
    assert downtime_stretches(downtime, DAY, WEEK) == [(166, 171)]


@given(st.lists(stretches, min_size=1, max_size=3))
def test_downtime_covers_each_of_its_hours_once(windows):
    joined = downtime_stretches([recurring(Downtime, *window) for window in windows], DAY, WEEK)
    down = [hour % 168 for start, end in joined for hour in range(round(start), round(end))]
    assert set(down) == set().union(*(hours_of(*window) for window in windows))
    assert len(down) == len(set(down)) or len(set(down)) == 168


def test_a_night_shift_on_sunday_goes_on_into_monday():
    night = Shift(days="sun", at="22:00", duration=8, servers=2)
    assert staffing([night], 1, DAY, WEEK) == [(0, 2), (6, 1), (166, 2)]


def test_shifts_that_meet_leave_no_gap_whatever_the_rounding():
    shifts = [Shift(at="08:00", duration=1 / 3, servers=2), Shift(at="08:20", duration=2 / 3, servers=3)]
    assert [count for _, count in staffing(shifts, 0, DAY, DAY)] == [0, 2, 3, 0]


def test_shifts_that_disagree_past_sunday_are_refused_with_the_moment():
    night = Shift(days="sun", at="22:00", duration=10, servers=1)
    with pytest.raises(InputError, match="has 3 and another has 1 pipettors at Mon 07:00"):
        staffing([night, Shift(days="mon-fri", at="07:00", duration=8, servers=3)], 0, DAY, WEEK)


@given(st.lists(st.tuples(stretches, st.integers(0, 2)), min_size=1, max_size=3), stretches)
def test_every_hour_has_the_pipettors_of_its_shift(timetable, maintenance):
    shifts = [recurring(Shift, *stretch, servers=count) for stretch, count in timetable]
    counts = [set() for _ in range(168)]
    for stretch, count in timetable:
        for hour in hours_of(*stretch):
            counts[hour].add(count)
    if max(map(len, counts)) > 1:
        with pytest.raises(InputError, match="another has"):
            staffing(shifts, 1, DAY, WEEK)
        return
    changes, on_shift = staffing(shifts, 1, DAY, WEEK), [min(count, default=1) for count in counts]
    assert by_hour(changes) == on_shift
    assert mean_pipettors(changes, WEEK) == pytest.approx(sum(on_shift) / 168)
    downtime, down = (
        downtime_stretches([recurring(Downtime, *maintenance)], DAY, WEEK),
        hours_of(*maintenance),
    )
    working = [0 if hour in down else count for hour, count in enumerate(on_shift)]
    assert by_hour(working_pipettors(changes, downtime, WEEK)) == working


@pytest.mark.parametrize(
    ("hours", "weekly", "text"),
    [(8.5, False, "08:30"), (24, False, "24:00"), (24, True, "Tue 00:00"), (168, True, "Sun 24:00")],
)
def test_moments(hours, weekly, text):
    assert moment_text(3600 * hours, weekly=weekly) == text
