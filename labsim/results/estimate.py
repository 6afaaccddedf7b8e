"""A figure with its uncertainty."""

import math
from dataclasses import dataclass

from labsim.model.values import settle
from labsim.results.rounding import with_half_width


@dataclass(frozen=True)
class Estimate:
    """A value, and the half-width of its 95% interval where it has one. NaN means nothing was observed."""

    value: float
    half_width: float | None = None

    def __post_init__(self) -> None:
        half_width = None
        if self.half_width is not None and math.isfinite(self.half_width) and math.isfinite(self.value):
            half_width = float(self.half_width or 0)
        settle(self, value=float(self.value), half_width=half_width)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return with_half_width(self.value, self.half_width)

    def __format__(self, spec: str) -> str:
        if not spec:
            return str(self)
        if self.half_width is None:
            return format(self.value, spec)
        return f"{self.value:{spec}} ± {self.half_width:{spec}}"

    def covers(self, value: float) -> bool | None:
        """Whether the interval holds `value`, rounding error aside; None without an interval."""
        if self.half_width is None or math.isnan(value):
            return None
        return abs(value - self.value) <= self.half_width + 1e-9 * abs(value)

    def to_dict(self) -> dict[str, float | None]:
        return {"value": self.value if math.isfinite(self.value) else None, "half_width": self.half_width}
