"""Numbers, times and names as people read them."""

import math
import re
from collections.abc import Sequence

from labsim.model.units import SECONDS
from labsim.results.estimate import Estimate
from labsim.results.rounding import MISSING as MISSING, number as number, with_half_width

# Control characters, line separators, lone surrogates, and the marks that reverse the text after them.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    """`text` with whatever could steer a terminal written out as an escape."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def figure(estimate: Estimate | None, *, scale: float = 1.0) -> str:
    """An estimate with its interval, in a unit `scale` times as small."""
    if estimate is None:
        return MISSING
    return with_half_width(estimate.value * scale, estimate.half_width and estimate.half_width * scale)


def percent(share: Estimate | float | None, *, signed: bool = False) -> str:
    """A share as "12.3%" or "12.3 ± 0.4%"."""
    if share is None or math.isnan(float(share)):
        return MISSING
    if isinstance(share, Estimate) and share.half_width is not None:
        return ("+" if signed and share.value > 0 else "") + figure(share, scale=100) + "%"
    value = 100 * float(share)
    if signed:
        return f"{value:+z.1f}%"
    return (f"{value:.2g}" if 0 < abs(value) < 1 else f"{value:.1f}") + "%"


def readable_unit(time: float, unit: str | None) -> tuple[str | None, float]:
    """The unit in which people would give a time of this size, and the factor that converts to it."""
    if unit is None or not math.isfinite(time):
        return unit, 1.0
    seconds = abs(time) * SECONDS[unit]
    larger = [name for name in ("s", "min", "h") if SECONDS[name] > SECONDS[unit]]
    best = next((name for name in reversed(larger) if seconds >= 3 * SECONDS[name]), unit)
    return best, SECONDS[unit] / SECONDS[best]


def duration(time: Estimate | float, unit: str | None) -> str:
    """A time for a sentence: "838.8 ± 4.1 s (14.0 min)"."""
    text = figure(time) if isinstance(time, Estimate) else number(time)
    if unit is None or text == MISSING:
        return text
    readable, factor = readable_unit(float(time), unit)
    return f"{text} {unit}" + ("" if readable == unit else f" ({number(float(time) * factor, 3)} {readable})")


def with_unit(label: str, unit: str | None) -> str:
    """A column's heading: "Mean TAT (s)"."""
    return f"{label} ({unit})" if unit else label


def axis_label(label: str, unit: str | None) -> str:
    """An axis's label, which says so where the model has no unit."""
    return f"{label} ({unit or 'model time units'})"


def counted(count: int, noun: str) -> str:
    """ "1 job", "2,000 jobs", "3 classes"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


def listed(words: Sequence[str]) -> str:
    """ "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
