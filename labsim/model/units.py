"""Times and rates written with a unit, such as "10 min" and "14.4/h"."""

import re

from labsim.errors import InputError

SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "ms": "ms millisecond milliseconds",
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
    }.items()
    for spelling in spellings.split()
}
_NUMBER = r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_TIME = re.compile(_NUMBER + r"(?:([^\W\d]+)\s*)?")
_RATE = re.compile(_NUMBER + r"(?:(?:/|per\s)\s*([^\W\d]+)\s*)?")


def unit_named(spelling: object) -> str:
    """The symbol of a time unit: "minutes" is "min"."""
    unit = _SPELLINGS.get(str(spelling).lower())
    if unit is None:
        raise InputError(f"unknown time unit {spelling!r}; use {', '.join(SECONDS)}")
    return unit


def parse_time(text: str, time_unit: str | None) -> float:
    """A time such as "10 min", in `time_unit`."""
    number, given, wanted = _split(text, _TIME, 'a time such as "10 min"', time_unit)
    return number * given / wanted


def parse_rate(text: str, time_unit: str | None) -> float:
    """A rate such as "14.4/h", per `time_unit`."""
    number, given, wanted = _split(text, _RATE, 'a rate such as "14.4/h"', time_unit)
    return number * wanted / given


def parse_clock(text: object) -> float:
    """Seconds since midnight of "06:00" or "06:00:30"."""
    match = re.fullmatch(r"\s*([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?\s*", str(text))
    if not match:
        raise InputError(f'{text!r} is not a time of day from "00:00" to "23:59"')
    hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return 3600.0 * hours + 60 * minutes + seconds


def _split(
    text: str, form: re.Pattern[str], expected: str, time_unit: str | None
) -> tuple[float, float, float]:
    """The number, and the seconds in its unit and in the line's."""
    match = form.fullmatch(text)
    if not match:
        hint = "; write decimals with a point" if "," in text else ""
        raise InputError(f"{text!r} is not {expected}{hint}")
    if match[2] is None:
        return float(match[1]), 1.0, 1.0
    given = SECONDS[unit_named(match[2])]
    if time_unit is None:
        raise InputError(f'{text!r} has a unit, so the model needs a time_unit, such as time_unit = "s"')
    return float(match[1]), given, SECONDS[time_unit]
