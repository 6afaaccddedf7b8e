"""Works out where jobs go on a line and what each visit takes, for the plots of flows and of stages."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from labsim.model.routing import Routing
from labsim.model.tables import Floats, Ints, line_table, route_table, step_rates
from labsim.report.words import RACK, counted
from labsim.results.result import Result

_SAMPLE_JOBS = 20_000  # Simulated to see where a live policy sends them.


class _Steps(NamedTuple):
    """The steps of all routes, one route after another. Under live routing each sampled job is a route."""

    module: Ints
    rate: Floats  # Of the jobs that take the step.
    class_visit: Ints  # The step's row in the line's table of visits.
    route_start: Ints  # Each route's first step, and then the number of steps.


class Traffic:
    """Says where jobs go: computed for a fixed routing, and counted in a sample run for a live one."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.modules = list(result.line.modules)
        self.caveat = ""  # For the end of a caption.
        if not isinstance(result.routing, Routing):
            sample = counted(_SAMPLE_JOBS, RACK)
            self.caveat = f" Under live routing, the flows are counted in one run of {sample}."

    @cached_property
    def matrix(self) -> Floats:
        """The rate from each module to each other. The last row is arrivals, the last column departures."""
        steps, outside = self._steps, len(self.modules)
        first_steps, last_steps = steps.route_start[:-1], steps.route_start[1:] - 1
        origin = np.roll(steps.module, 1)
        origin[first_steps] = outside
        matrix = np.zeros((outside + 1, outside + 1))
        np.add.at(matrix, (origin, steps.module), steps.rate)
        np.add.at(matrix[:, outside], steps.module[last_steps], steps.rate[last_steps])
        return matrix

    @cached_property
    def visit_rates(self) -> Floats:
        """The rate of visits to each module."""
        return self.matrix[:, : len(self.modules)].sum(axis=0)

    @cached_property
    def stages(self) -> dict[str, Floats]:
        """By module, the mean time that a visit spends in each stage."""
        steps, table = self._steps, line_table(self.result.line)

        def mean_by_module(class_visit_times: Floats) -> Floats:
            total = np.bincount(
                steps.module, steps.rate * class_visit_times[steps.class_visit], len(self.modules)
            )
            return total / np.where(self.visit_rates > 0, self.visit_rates, 1)

        return {
            "Transport": table.transport * (self.visit_rates > 0),
            "Waiting": np.nan_to_num([self.result.modules[name].wait.value for name in self.modules]),
            "Pipetting": mean_by_module(table.service_mean) / table.speed,
            "Incubation": mean_by_module(table.incubation_mean),
        }

    @cached_property
    def _steps(self) -> _Steps:
        line, plan = self.result.line, self.result.routing
        if isinstance(plan, Routing):
            routes = route_table(line, plan)
            rates = step_rates(line_table(line), routes)
            return _Steps(routes.module, rates, routes.visit, routes.step_start)
        from labsim.simulation.player import sample_run
        from labsim.simulation.workload.window import visits_in_order

        draws, records = sample_run(line, plan, jobs=_SAMPLE_JOBS, seed=self.result.settings.get("seed", 0))
        _, visits = visits_in_order(draws, records)
        return _Steps(
            module=records.module[visits].astype(np.int64),
            rate=np.full(len(visits), line.rate / _SAMPLE_JOBS),
            class_visit=draws.class_visit[visits].astype(np.int64),
            route_start=draws.first_visit.astype(np.int64),
        )


def average_job(traffic: Traffic) -> dict[str, float]:
    """Split the mean TAT into stages. Incubation gets what is left, since it overlaps the other stages."""
    visits_per_job = traffic.visit_rates / traffic.result.line.rate
    parts = {
        stage: float(visits_per_job @ times)
        for stage, times in traffic.stages.items()
        if stage != "Incubation"
    }
    return parts | {"Incubation": max(traffic.result.tat.mean.value - sum(parts.values()), 0.0)}
