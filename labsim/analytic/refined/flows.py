"""A line under a routing, as the steps that jobs take: one step is one route's visit to one module."""

from collections.abc import Iterator

import numpy as np

from labsim.analytic.refined.times import Times, ratio
from labsim.model.line import Line
from labsim.model.routing import Routing
from labsim.model.tables import Floats, Ints, line_table, route_table, step_rates


class Flows:
    """`work` is a step's service time as the module feels it: divided by its speed and its pipettors."""

    def __init__(self, line: Line, routing: Routing) -> None:
        self.table = table = line_table(line)
        self.routes = routes = route_table(line, routing)
        visits = [visit for job_class in line.classes.values() for visit in job_class.visits.values()]
        self.gaps = Times([job_class.arrivals.gaps for job_class in line.classes.values()])
        self.services = Times([visit.service for visit in visits])
        self.incubations = Times([visit.incubation for visit in visits])
        self.modules = len(table.servers)

        # By route.
        self.lengths = np.diff(routes.step_start)
        self.route_class = np.repeat(np.arange(len(table.rate)), np.diff(routes.route_start))

        # By step.
        self.module, self.visit = routes.module, routes.visit
        self.route = np.repeat(np.arange(len(self.lengths)), self.lengths)
        self.position = np.arange(len(self.module)) - routes.step_start[self.route]
        self.job_class = self.route_class[self.route]
        self.level = table.priority[self.job_class]
        self.rate = step_rates(table, routes)
        self.speed, self.servers = table.speed[self.module], table.servers[self.module]
        self.service = self.services.mean[self.visit] / self.speed
        self.service_variance = self.services.variance[self.visit] / self.speed**2
        self.work = self.service / self.servers
        self.work_squared = self.work**2 + self.service_variance / self.servers**2
        self.work_cubed = self.services.third_moments()[self.visit] / (self.speed * self.servers) ** 3

        # By module.
        self.module_rate = self.per_time(np.ones(len(self.module)))
        self.load = self.per_time(self.work)
        # A job that needs no service waits like any other, but holds nobody up, so it does not count here.
        self.working = self.work > 0
        self.working_rate = self.per_time(1.0 * self.working)
        self.mean_work = ratio(self.load, self.working_rate)
        # The second and third moments of a module's services, scaled to be 1 where they are exponential.
        squares = self.per_time(self.work_squared)
        self.variability = ratio(squares / 2, self.load * self.mean_work, 1.0)
        self.skew = ratio(self.per_time(self.work_cubed) * self.load / 1.5, squares**2, 1.0)

    def per_time(self, values: Floats) -> Floats:
        """For each module, the sum of rate times value over its steps."""
        return np.bincount(self.module, self.rate * values, self.modules).astype(np.float64, copy=False)

    def by_priority(self, values: Floats) -> tuple[Floats, Floats]:
        """For each step, `per_time` of the higher priorities at its module, and of those and its own."""
        width = int(self.table.priority.max()) + 2
        cell = self.module * width + self.level
        sums = np.bincount(cell + 1, self.rate * values, self.modules * width)
        through = sums.reshape(-1, width).cumsum(axis=1, dtype=np.float64).ravel()
        return through[cell], through[cell + 1]

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        """Every two steps of a route, as earlier and later, in batches that name no step twice on a side."""
        later = np.flatnonzero(self.position)
        for lag in range(1, int(self.lengths.max())):
            yield later - lag, later
            later = later[self.position[later] > lag]
