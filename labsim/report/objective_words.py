"""How an objective and its changes are written: times in the line's unit, the late share in percent."""

import math
from collections.abc import Sequence

from labsim.report.words import MISSING, figure, listed, number, with_unit
from labsim.results.estimate import Estimate

KEY = "Diamonds are better and crosses worse; a grey dot's interval holds zero."


class ObjectiveWords:
    def __init__(self, name: str, unit: str | None, classes: Sequence[str] | None = None) -> None:
        late = name == "late"
        self.scale = 100 if late else 1
        self.unit, self.change_unit = ("%", "percentage points") if late else (unit, unit)
        self.short = {"mean": "Mean TAT", "late": "Late share"}.get(name, name)
        self.noun = {"mean": "mean TAT", "late": "late share"}.get(name, f"{name} of the TAT")
        if classes:
            self.noun += f" of class {listed([repr(own) for own in classes])}"
        self.heading = with_unit(self.short, self.unit)

    def cell(self, value: Estimate | float) -> str:
        return figure(value if isinstance(value, Estimate) else Estimate(value), scale=self.scale)

    def level(self, value: Estimate) -> str:
        return self._with_unit(self.cell(value))

    def from_to(self, before: Estimate, after: Estimate) -> str:
        """ "from 1.55% to 76.6%": without intervals, and with digits enough to tell the two apart."""
        values = self.scale * before.value, self.scale * after.value
        size, change = max(map(abs, values)), abs(values[1] - values[0])
        digits = min(max(3, 2 + math.floor(math.log10(size / change))), 8) if change > 0 else 3
        return "from {} to {}".format(*(self._with_unit(number(value, digits)) for value in values))

    def _with_unit(self, text: str) -> str:
        return f"{text}{'' if self.unit == '%' else ' '}{self.unit or ''}".strip()

    def change(self, value: Estimate | float) -> str:
        text = self.cell(value)
        return text if text == MISSING else f"{text} {self.change_unit or ''}".strip()


def verdict(change: Estimate, better: str, worse: str) -> str:
    """`better` for a change that is clearly above zero, `worse` for one clearly below."""
    if change.covers(0) is not False:
        return "not clear" if change.value or change.half_width else "same"
    return better if change.value > 0 else worse
