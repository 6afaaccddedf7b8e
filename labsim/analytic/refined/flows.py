"""A line under a routing, as the steps that jobs take: one step is one route's visit to one module."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from labsim.analytic.refined.distribution_table import DistributionTable
from labsim.model.line import Line
from labsim.model.routing import Routing
from labsim.model.tables import Floats, Ints, line_table, route_table, step_rates


def ratio(top: ArrayLike, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """Divide `top` by `bottom` where that is above 0, and give `otherwise` elsewhere."""
    result = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=result, where=bottom > 0)


class Flows:
    """The rates and times of a line's steps, as arrays by route, by step and by module.

    `work` is a step's mean service time as the module feels it: divided by its speed and its pipettors.
    `work_squared` and `work_cubed` are the second and third moments of that time. `position` counts the steps
    before it on its route, and `level` is its priority, with 0 first.
    """

    def __init__(self, line: Line, routing: Routing) -> None:
        self.table = table = line_table(line)
        self.routes = routes = route_table(line, routing)
        visits = [visit for job_class in line.classes.values() for visit in job_class.visits.values()]
        self.gaps = DistributionTable([job_class.arrivals.gaps for job_class in line.classes.values()])
        self.services = DistributionTable([visit.service for visit in visits])
        self.incubations = DistributionTable([visit.incubation for visit in visits])
        self.module_count = len(table.servers)

        # By route.
        self.route_lengths = np.diff(routes.step_start)
        self.route_class = np.repeat(np.arange(len(table.rate)), np.diff(routes.route_start))

        # By step.
        self.module, self.visit = routes.module, routes.visit
        self.route = np.repeat(np.arange(len(self.route_lengths)), self.route_lengths)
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
        self.module_rate = self.rate_sum(np.ones(len(self.module)))
        self.load = self.rate_sum(self.work)
        # A job that needs no service waits like any other, but holds nobody up, so it does not count here.
        self.working = self.work > 0
        self.working_rate = self.rate_sum(self.working.astype(np.float64))
        self.mean_work = ratio(self.load, self.working_rate)
        # The second and third moments of a module's services, scaled to be 1 where they are exponential.
        squares = self.rate_sum(self.work_squared)
        self.variability = ratio(squares / 2, self.load * self.mean_work, 1.0)
        self.skew = ratio(self.rate_sum(self.work_cubed) * self.load / 1.5, squares**2, 1.0)

    def rate_sum(self, values: Floats) -> Floats:
        """For each module, the sum of rate times value over its steps."""
        return np.bincount(self.module, self.rate * values, self.module_count).astype(np.float64, copy=False)

    def priority_sums(self, values: Floats) -> tuple[Floats, Floats]:
        """For each step, two `rate_sum`s at its module: above its priority, and through its priority.

        "Above" takes only the higher priorities. "Through" takes those and the step's own.
        """
        width = int(self.table.priority.max()) + 2
        cell = self.module * width + self.level
        sums = np.bincount(cell + 1, self.rate * values, self.module_count * width)
        through = sums.reshape(-1, width).cumsum(axis=1, dtype=np.float64).ravel()
        return through[cell], through[cell + 1]

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield every two steps of a route, as arrays of the earlier and of the later ones.

        No step is twice in one array, so `sums[later] += ...` adds every term.
        """
        later = np.flatnonzero(self.position)
        for lag in range(1, int(self.route_lengths.max())):
            yield later - lag, later
            later = later[self.position[later] > lag]
