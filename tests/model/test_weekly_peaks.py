"""The peak of a module's load under weeks, shifts and reruns, worked out by hand."""

import pytest

import labsim
from labsim.model.loads.peaks import peaks

WEEKDAY_SHIFT = 'shifts = [{ days = "mon-fri", at = "08:00", for = "8 h", servers = 3 }]'
BUSY_WEDNESDAY = [5 if hour in (57, 58) else 1 for hour in range(168)]


def peaks_of(*, arrivals="scv = 1", a="", visit="a = { service = 3 }", routing=None):
    """The peaks of a line whose jobs bring the work of 0.3 pipettors."""
    line = labsim.loads(f"""
        time_unit = "min"
        modules = {{ a = {{ {a} }}, b = {{}} }}
        groups.either = ["a", "b"]
        classes.x = {{ arrivals = {{ rate = 0.1, {arrivals} }}, visits.{visit} }}
    """)
    return {name: tuple(peak.to_dict().values()) for name, peak in peaks(line, line.routing(routing)).items()}


@pytest.mark.parametrize(
    ("parts", "load", "start", "end"),
    [
        ({"arrivals": "week = [1, 1, 1, 1, 1, 0.5, 0.5]"}, 0.3 * 7 / 6, "Mon 00:00", "Sat 00:00"),
        ({"arrivals": "week = [2, 1, 1, 1, 1, 1, 2]"}, 0.3 * 14 / 9, "Sun 00:00", "Tue 00:00"),
        ({"arrivals": "week = [1, 1, 1, 1, 1, 1, 2], profile = [1, 3]"}, 0.7875, "Sun 12:00", "Sun 24:00"),
        ({"arrivals": f"week = {BUSY_WEDNESDAY}"}, 0.3 * 5 * 168 / 176, "Wed 09:00", "Wed 11:00"),
        # One pipettor has the whole weekend, which is the longest stretch outside the shifts.
        ({"a": WEEKDAY_SHIFT}, 0.3, "Fri 16:00", "Mon 08:00"),
        # Closed hours have no load, and of stretches that are equally long the first is named.
        ({"a": f"servers = 0, {WEEKDAY_SHIFT}"}, 0.1, "Mon 08:00", "Mon 16:00"),
        (
            {"arrivals": "profile = [1, 3]", "visit": "a = { service = 3, rerun = 0.25 }"},
            0.6,
            "12:00",
            "24:00",
        ),
    ],
)
def test_the_peak(parts, load, start, end):
    assert peaks_of(**parts) == {"a": (pytest.approx(load), start, end, 0)}


def test_live_routing_gives_a_closed_modules_work_to_the_rest_of_its_group():
    found = peaks_of(a=f"servers = 0, {WEEKDAY_SHIFT}", visit="either = { service = 3 }", routing="dynamic")
    assert found["a"] == (pytest.approx(0.3 / 4), "Mon 08:00", "Mon 16:00", 0)
    assert found["b"] == (pytest.approx(0.3), "Fri 16:00", "Mon 08:00", 0)


def test_weekly_downtime_counts_towards_the_peak_that_it_falls_in():
    downtime = 'downtime = [{ days = "sun", at = "21:00", for = "6 h" }]'
    found = peaks_of(arrivals="week = [2, 1, 1, 1, 1, 1, 1]", a=downtime)
    assert found["a"] == (pytest.approx(0.3 * 14 / 8), "Mon 00:00", "Tue 00:00", 3 / 24)
