"""Appendix A and Approximation 11 in NumPy: a check on the compiled QNA, and its yardstick."""

import numpy as np

from labsim.model.line import Line
from labsim.model.routes.routing import Routing
from labsim.model.tables import Floats


class PlainQna:
    """For lines like the paper's, in which every module is visited and has some service time.

    The job types are read once, so that an evaluation is arithmetic only. `weight_of_source` follows
    the appendix to the letter where it differs from Whitt, and from the paper's own tables.
    """

    def __init__(self, line: Line, routing: Routing, *, weight_of_source: bool = False) -> None:
        self.weight_of_source = weight_of_source
        number = {name: index for index, name in enumerate(line.modules)}
        types = [(line.classes[name], route) for name, routes in routing.items() for route in routes]
        self.fractions = np.array([fraction for routes in routing.values() for fraction in routes.values()])
        self.class_rate = np.array([job_class.arrivals.rate for job_class, _ in types])
        self.class_scv = np.array([job_class.arrivals.scv for job_class, _ in types])
        self.routes = [np.array([number[module] for module in route]) for _, route in types]
        visits = [[job_class.visits[module] for module in route] for job_class, route in types]
        self.service = [np.array([visit.service.mean for visit in steps]) for steps in visits]
        self.square = [np.array([v.service.mean**2 * (1 + v.service.scv) for v in steps]) for steps in visits]
        self.incubation = [np.array([visit.incubation.mean for visit in steps]) for steps in visits]
        self.modules = len(number)

    def mean_tat(self, p: Floats) -> float:
        """Objective (1) under (22), with a loop over the job types. `p` holds their fractions."""
        rates, count = p * self.class_rate, self.modules
        flow, work, square = np.zeros((count, count)), np.zeros(count), np.zeros(count)
        entry = np.zeros((len(rates), count))
        for index, route in enumerate(self.routes):
            entry[index, route[0]] = rates[index]
            flow[route[:-1], route[1:]] += rates[index]
            work[route] += rates[index] * self.service[index]
            square[route] += rates[index] * self.square[index]
        waits = self.waits(p, entry, flow, work, square)
        tats = [
            np.max(np.cumsum(waits[route] + service) + incubation)
            for route, service, incubation in zip(self.routes, self.service, self.incubation, strict=True)
        ]
        return float(rates @ tats / rates.sum())

    def waits(self, p: Floats, entry: Floats, flow: Floats, rho: Floats, square: Floats) -> Floats:
        """Equation (27) at every module, in the paper's symbols."""
        external = entry.sum(axis=0)
        rate = external + flow.sum(axis=0)
        tau = rho / rate
        scv_s = square / rate / tau**2 - 1
        share = entry / np.where(external > 0, external, 1)
        v = 1 / np.where(external > 0, (share**2).sum(axis=0), 1)
        u = 1 / (1 + 4 * (1 - rho) ** 2 * (v - 1))
        scv_0 = 1 - u + u * ((p * self.class_scv + 1 - p) @ share)
        q, came, entered = flow / rate[:, None], flow / rate, external / rate
        u = 1 / (1 + 4 * (1 - rho) ** 2 * (1 / (entered**2 + (came**2).sum(axis=0)) - 1))
        x = np.maximum(scv_s, 0.2)
        a = 1 + u * (entered * scv_0 - 1 + (came * (1 - q + q * (rho**2 * x)[:, None])).sum(axis=0))
        b = (u[:, None] if self.weight_of_source else u) * came * q * (1 - rho**2)[:, None]
        scv_a = np.linalg.solve(np.eye(self.modules) - b.T, a)
        g = np.exp(-2 * (1 - rho) / (3 * rho) * np.minimum(scv_a - 1, 0) ** 2 / (scv_a + scv_s))
        return tau * rho * (scv_a + scv_s) * g / (2 * (1 - rho))


class VectorisedQna(PlainQna):
    """The same without any Python loop, on dense arrays by job type and module."""

    def __init__(self, line: Line, routing: Routing) -> None:
        super().__init__(line, routing)
        shape = (len(self.routes), self.modules)
        self.first, self.means, self.squares, self.offsets = np.zeros((4, *shape))
        self.steps, self.upto = np.zeros((2, *shape, self.modules))
        for index, route in enumerate(self.routes):
            self.first[index, route[0]] = self.steps[index, route[:-1], route[1:]] = 1
            self.means[index, route], self.squares[index, route] = self.service[index], self.square[index]
            self.offsets[index, route] = np.cumsum(self.service[index]) + self.incubation[index]
            self.upto[index][np.ix_(route, route)] = np.tri(len(route))

    def mean_tat(self, p: Floats) -> float:
        rates = p * self.class_rate
        entry, flow = rates[:, None] * self.first, np.tensordot(rates, self.steps, 1)
        waits = self.waits(p, entry, flow, rates @ self.means, rates @ self.squares)
        return float(rates @ (self.upto @ waits + self.offsets).max(axis=1) / rates.sum())
