"""Numbers written to the digits that mean something."""

import math

MISSING = "-"


def number(value: float | None, digits: int = 4) -> str:
    """A number with `digits` significant digits, and all those before the point."""
    if value is None or math.isnan(value):
        return MISSING
    if value == 0 or not 1e-5 <= abs(value) < 1e12:
        return f"{value + 0.0:.{digits}g}"  # Adding 0.0 turns -0.0 into 0.
    return f"{value:.{_decimals(value, digits)}f}"


def with_half_width(value: float, half_width: float | None) -> str:
    """Write a value and its half-width, both to the half-width's second digit, as in "838.8 ± 4.1"."""
    if not math.isfinite(value):
        return MISSING
    if half_width is None:
        return number(value)
    if half_width <= 1e-9 * abs(value):
        return f"{number(value)} ± 0"
    if not 1e-7 <= max(abs(value), half_width) < 1e12:
        return f"{value:.4g} ± {half_width:.2g}"
    decimals = _decimals(half_width, 2)
    return f"{value:.{decimals}f} ± {half_width:.{decimals}f}"


def _decimals(value: float, digits: int) -> int:
    """How many decimals show `digits` significant digits, once the value is rounded to them."""
    rounded = float(f"{value:.{digits}g}")
    return max(0, digits - 1 - math.floor(math.log10(abs(rounded))))
