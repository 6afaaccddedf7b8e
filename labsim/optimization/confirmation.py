"""Measuring a search's winner on replications that the search never saw."""

import math

from labsim.errors import OverloadError
from labsim.model.line import Line
from labsim.model.routing import Plan
from labsim.optimization.class_changes import ClassChange, simulated_changes
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.simulation.measuring.measurement import Measurement, measure
from labsim.simulation.measuring.objectives import Objective, difference
from labsim.simulation.measuring.sizing import Effort
from labsim.simulation.player import Purpose
from labsim.simulation.replications import Replicator

_REPLICATIONS = 40
UNKNOWN = Estimate(math.nan)


class Confirmation:
    """Simulates some routings on the same fresh replications, so that their differences are paired.

    They share a `budget` of jobs. A routing that overloads a module is not simulated, and has no figures.
    """

    def __init__(
        self,
        line: Line,
        plans: list[Plan],
        objective: Objective,
        *,
        seed: int,
        budget: float,
        workers: int | None,
    ) -> None:
        self._objective = objective
        self._runs: dict[Plan, Measurement] = {}
        for plan in dict.fromkeys(plans):
            try:
                self._runs[plan] = Measurement(Replicator(line, plan, seed=seed, workers=workers))
            except OverloadError:
                continue
        jobs_per_plan = max(int(budget / len(plans)), 1000)
        self._effort = Effort(
            jobs=jobs_per_plan // _REPLICATIONS, replications=_REPLICATIONS, budget=jobs_per_plan
        )
        measure(
            list(self._runs.values()),
            self._effort,
            purpose=Purpose.CONFIRMING,
            description="Confirming on new jobs",
        )
        self._measured = {plan: objective.measured(line, run.summary()) for plan, run in self._runs.items()}

    def is_stable(self, plan: Plan) -> bool:
        return plan in self._runs

    def value(self, plan: Plan) -> Estimate:
        """The objective under this plan."""
        return self._measured[plan].estimate if plan in self._runs else UNKNOWN

    def gain(self, plan: Plan, over: Plan) -> Estimate:
        """How much lower the objective is under `plan` than under `over`."""
        if plan not in self._runs or over not in self._runs:
            return UNKNOWN
        return difference(self._measured[over], self._measured[plan])

    def class_changes(self, plan: Plan, over: Plan) -> tuple[ClassChange, ...]:
        """What going from `over` to `plan` does to each class."""
        if plan not in self._runs or over not in self._runs:
            return ()
        return simulated_changes(self._runs[over], self._runs[plan], self._objective.name)

    def result(self, plan: Plan) -> Result:
        return self._runs[plan].result(self._effort)


def is_significant(gain: Estimate) -> bool:
    """Whether the whole interval is above zero."""
    return gain.half_width is not None and gain.value > gain.half_width
