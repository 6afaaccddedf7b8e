"""The parts of what `optimize` returns. A positive gain is a lower objective."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from labsim.optimization.class_changes import ClassChange
from labsim.results.estimate import Estimate


class BeforeAndAfter(NamedTuple):
    """One figure, now and with the advice. The `gain` is paired, so it is surer than the two."""

    before: Estimate
    after: Estimate
    gain: Estimate

    def to_dict(self) -> dict[str, Any]:
        return {name: figure.to_dict() for name, figure in self._asdict().items()}


@dataclass(frozen=True, kw_only=True)
class LeverGain:
    """What the change to one lever `adds` after those before it, and the gain so far."""

    lever: str
    changed: bool
    adds: Estimate
    gain_so_far: Estimate


@dataclass(frozen=True, kw_only=True)
class MenuStep:
    """One step towards the new menu: for each of its tests, the modules before and after.

    `gain_so_far` is that of the menu's steps up to this one, with the other levers changed already.
    """

    tests: Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]]
    gain_so_far: Estimate


@dataclass(frozen=True, kw_only=True)
class ConstraintCheck:
    """A constraint as it was written, its figure, and whether all of that figure's interval meets it."""

    text: str
    figure: str
    change: BeforeAndAfter
    met: bool


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """Something else that could be done, with its gain over the line as it is now.

    It is the advice with `live_routing`, or with one `dispatch` rule at all modules, or with both.
    """

    live_routing: bool
    dispatch: str | None
    slack_weight: float | None
    longest_wait: float | None
    gain: Estimate
    p99: BeforeAndAfter
    loses_most: ClassChange | None
