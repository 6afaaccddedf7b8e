"""What `optimize` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from labsim.model.line import Line
from labsim.model.routing import Policy, Route, Routing
from labsim.model.values import FrozenDict
from labsim.optimization.class_changes import ClassChange, losers
from labsim.optimization.confirmation import UNKNOWN, is_significant
from labsim.optimization.on_qna.search import Trace
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.results.shown import JSON_FORMAT, Shown
from labsim.version import __version__

if TYPE_CHECKING:
    import pandas as pd

NAME = "optimized"


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """What QNA, or the user's evaluator, predicts of the routing that a search on it found.

    `gain` is over high-to-low. `lower_bound` bounds QNA's objective, not the real line.
    """

    objective: float
    gain: float
    gain_over_current: float
    lower_bound: float | None

    @property
    def gap(self) -> float | None:
        """How far, relatively, the objective is above its lower bound."""
        return self.objective / self.lower_bound - 1 if self.lower_bound else None

    def to_dict(self) -> dict[str, Any]:
        names = "objective", "gain", "gain_over_current", "lower_bound", "gap"
        values = {name: getattr(self, name) for name in names}
        return {name: None if value is None else Estimate(value).to_dict() for name, value in values.items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class Optimum(Shown):
    """The routing found, and what it gains. A positive gain is a lower objective.

    `objective` is by the method's own evaluator. If `confirmed`, the gains are paired differences on
    replications that the search never saw, and `simulation` is the routing's result on those.
    Otherwise they are the prediction in `promised`, or NaN. Where the search by simulation found no
    significant gain, `routing` is the current one and `rejected_gain` that of the best it found.
    `current_objective` and `class_changes` come from the same source as the gains.
    """

    method: str
    line: Line
    routing: Routing | Policy
    current: Routing | Policy
    objective: Estimate = UNKNOWN
    gain: Estimate = UNKNOWN  # Over high-to-low.
    gain_over_current: Estimate = UNKNOWN
    class_gains: Mapping[str, Estimate] = field(default_factory=FrozenDict)  # Over the current routing.
    class_changes: tuple[ClassChange, ...] = ()
    current_objective: Estimate = UNKNOWN
    current_overloads: bool = False
    confirmed: bool = False
    interrupted: bool = False
    simulation: Result | None = None
    simulated_objective: Estimate = UNKNOWN
    rejected_gain: Estimate | None = None
    promised: Prediction | None = None
    trace: Trace | None = None
    evaluations: int = 0
    settings: Mapping[str, Any] = field(default_factory=FrozenDict)
    warnings: tuple[str, ...] = ()

    @property
    def significant(self) -> bool:
        """Whether simulation shows that the routing beats the current one."""
        return self.confirmed and is_significant(self.gain_over_current)

    @property
    def losers(self) -> list[ClassChange]:
        """The classes that are clearly worse off than under the current routing, and in which figure."""
        return losers(self.class_changes)

    @property
    def changes(self) -> list[str]:
        """The classes whose routes differ from the current ones."""
        if isinstance(self.routing, Policy):
            return []
        if isinstance(self.current, Policy):
            return list(self.routing)
        return [name for name, routes in self.routing.items() if _differ(routes, self.current[name])]

    def to_dict(self) -> dict[str, Any]:
        fixed = isinstance(self.routing, Routing)
        return {
            "format": JSON_FORMAT,
            "method": self.method,
            "time_unit": self.line.time_unit,
            "routing": self.routing.to_dict() if fixed else None,
            "policy": None if fixed else self.routing.to_dict(),
            "objective": self.objective.to_dict(),
            "gain": self.gain.to_dict(),
            "current": self.current.name,
            "gain_over_current": self.gain_over_current.to_dict(),
            "confirmed": self.confirmed,
            "significant": self.significant,
            "interrupted": self.interrupted,
            "changes": self.changes,
            "classes": {name: {"gain": gain.to_dict()} for name, gain in self.class_gains.items()},
            "class_changes": [change.to_dict() for change in self.class_changes],
            "losers": [change.to_dict() for change in self.losers],
            "current_objective": self.current_objective.to_dict(),
            "simulated_objective": self.simulated_objective.to_dict(),
            "rejected_gain": self.rejected_gain and self.rejected_gain.to_dict(),
            "promised": self.promised and self.promised.to_dict(),
            "simulation": self.simulation and self.simulation.to_dict(),
            "evaluations": self.evaluations,
            "line": self.line.name,
            "load": self.line.load,
            "settings": dict(self.settings),
            "warnings": list(self.warnings),
            "version": __version__,
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each class and route, with the class's gain over the current routing."""
        import pandas as pd

        new_routes, old_routes = (
            plan.to_dict() if isinstance(plan, Routing) else {} for plan in (self.routing, self.current)
        )
        rows = []
        for name in self.line.classes:
            gain = self.class_gains.get(name, UNKNOWN)
            after, before = new_routes.get(name, {}), old_routes.get(name, {})
            # A live policy has no routes, so it is shown as taking all of the class's jobs.
            for route in dict.fromkeys([*after, *before]) or [self.routing.name]:
                fraction = after.get(route, 0.0) if after else 1.0
                current_fraction = before.get(route, 0.0) if before else 1.0
                rows.append((name, route, fraction, current_fraction, gain.value, gain.half_width))
        numbers = ["fraction", "current_fraction", "gain", "gain_half_width"]
        return pd.DataFrame(rows, columns=["class", "route", *numbers]).astype(dict.fromkeys(numbers, float))


def named(plan: Routing | Policy) -> Routing | Policy:
    """Give the plan the name that `-o` saves it under, and drop the routes that no job takes."""
    if isinstance(plan, Policy):
        return replace(plan, name=NAME)
    taken = {
        name: {route: fraction for route, fraction in routes.items() if fraction}
        for name, routes in plan.items()
    }
    return Routing(taken, name=NAME)


def _differ(first: Mapping[Route, float], second: Mapping[Route, float]) -> bool:
    """Whether two splits of a class over routes differ by more than rounding."""
    return any(abs(first.get(route, 0) - second.get(route, 0)) > 1e-9 for route in {*first, *second})
