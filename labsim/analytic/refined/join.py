"""Lemma 1 of the paper on whole distributions: from the last step of each route back to its first,

    TAT from here = transport + wait + service + max(incubation, TAT from the next step).

A TAT is held as a floor, below which it never falls, and a random rest on the route's own grid.
So constant times are exact, and take up none of the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from labsim.analytic.refined.flows import Flows
from labsim.analytic.refined.lattice import add_time, add_wait, lower, tail, take_longer
from labsim.analytic.refined.poisson import Waits
from labsim.analytic.refined.times import Gridded
from labsim.kernels import lean_kernel
from labsim.model.tables import Floats, Ints

_CELLS = (128, 256, 512, 1024, 2048)
_CELLS_IN_ALL = 20_000  # A line with few steps gets a finer grid, at no more cost than this.
_CELLS_A_STEP = 24
# In an M/G/1 queue, a wait's density at 0 times its mean is the variability of the services. A power
# of 1 would match that; less suits the percentiles of long-tailed services better.
_PEAK_POWER, _MOST_PEAK = 0.7, 2.0
_BLOCK = 500_000  # Cells that are worked on at a time.


class RouteTats(NamedTuple):
    """By route. `heights` is P(TAT > x) at the floor, and then in the middle of each cell of `width`.

    Beyond the last it falls by the factor `decay` a cell.
    """

    floor: Floats
    width: Floats
    heights: Floats
    decay: Floats
    mean: Floats
    variance: Floats


def route_tats(flows: Flows, waits: Waits, links: Floats) -> RouteTats:
    """`links` correlates each step's wait and service with those of the rest of its route."""
    wanted = max(_CELLS_IN_ALL / len(flows.module), _CELLS_A_STEP * int(flows.lengths.max()))
    cells = max((count for count in _CELLS if count <= wanted), default=_CELLS[0])
    starts, visit, count = flows.routes.step_start, flows.visit, len(flows.lengths)
    floors, joins, leads = _floors(flows)
    widths = np.maximum(_spans(flows, waits), 1e-7 * floors + 1e-100) / cells
    tats = RouteTats(floors, widths, np.zeros((count, cells + 1)), *np.empty((3, count)))
    width = widths[flows.route]
    peaks = np.minimum(flows.variability**_PEAK_POWER, _MOST_PEAK)[flows.module]
    by_step = np.array([waits.mean / width, waits.chance, waits.scv, peaks, links, leads / width]).T.copy()
    least = flows.services.floor[visit]

    size = max(_BLOCK // (cells * int(flows.lengths.max())), 1)
    for first in range(0, count, size):
        own = starts[first : first + size + 1]
        steps, routes = slice(own[0], own[-1]), slice(first, first + size)
        _join(
            own - own[0],
            by_step[steps],
            flows.services.gridded(visit[steps], least[steps], width[steps] * flows.speed[steps], cells),
            flows.incubations.gridded(visit[steps], joins[steps], width[steps], cells),
            RouteTats(*(part[routes] for part in tats)),
            np.empty(cells),
        )
    return tats


def _floors(flows: Flows) -> tuple[Floats, Floats, Floats]:
    """The floor of each route; of the maximum taken at each step; and how far its incubation lifts that."""
    fixed = flows.services.floor[flows.visit] / flows.speed + flows.table.transport[flows.module]
    floors = np.zeros(len(flows.lengths))
    joins, leads = flows.incubations.floor[flows.visit], np.zeros(len(fixed))
    for back in range(1, int(flows.lengths.max()) + 1):
        routes = np.flatnonzero(flows.lengths >= back)
        steps = flows.routes.step_start[routes + 1] - back
        joins[steps] = np.maximum(joins[steps], floors[routes])
        leads[steps] = joins[steps] - floors[routes]
        floors[routes] = joins[steps] + fixed[steps]
    return floors, joins, leads


def _spans(flows: Flows, waits: Waits) -> Floats:
    """How far above its floor each route's grid reaches."""
    starts, visit = flows.routes.step_start[:-1], flows.visit
    services, incubations = flows.services, flows.incubations
    mean = np.add.reduceat(waits.mean + (services.mean - services.floor)[visit] / flows.speed, starts)
    mean += np.maximum.reduceat((incubations.mean - incubations.floor)[visit], starts)
    variance = np.add.reduceat(waits.second_moment + flows.service_variance, starts)
    variance += np.maximum.reduceat(incubations.variance[visit], starts)
    return np.minimum(mean + 7 * np.sqrt(variance), 60 * mean)


@lean_kernel
def _join(
    starts: Ints, by_step: Floats, services: Gridded, incubations: Gridded, tats: RouteTats, scratch: Floats
) -> None:
    for route in range(len(starts) - 1):
        heights = tats.heights[route]
        survival = heights[1:]
        moments = (0.0, 0.0, 1.0)
        queueing = 0.0  # The standard deviation that the queues from here on give the TAT.
        for step in range(starts[route + 1] - 1, starts[route] - 1, -1):
            wait, chance, scv = by_step[step, 0], by_step[step, 1], by_step[step, 2]
            peak, link, lead = by_step[step, 3], by_step[step, 4], by_step[step, 5]

            incubation = incubations.survival[incubations.start[step] : incubations.start[step + 1] - 1]
            onward = moments[0]
            if onward > 1e-50:
                if lead > 0:
                    moments = lower(survival, moments, lead)
                # Later queues count by the share of the onward time in which it outlasts the incubation.
                deciding = moments[0] + lead * (1 - moments[2])
                for k in range(1, len(incubation)):
                    deciding -= (survival[k - 1] - survival[k]) * (lead + k) * incubation[k]
                queueing *= min(max(deciding / onward, 0.0), 1.0)
            own = (incubations.mean[step], incubations.variance[step], incubations.atom[step])
            mean, variance, atom = take_longer(survival, moments, incubation, own)

            add_time(
                survival, services.survival[services.start[step] : services.start[step + 1] - 1], scratch
            )
            queued = wait > 1e-50 and chance > 1e-50
            second = wait * wait * (1 + scv) / chance if queued else 0.0
            added = second - wait * wait + services.variance[step]
            covariance = link * math.sqrt(max(added, 0.0)) * queueing
            if queued:
                # The covariance goes into this wait. It gets rarer and longer, as two waits that
                # rise and fall together add up to, and keeps its mean.
                factor = min(max(1 + 2 * covariance / second, 0.5), 8.0)
                rarer = min(chance / factor, 1.0)
                add_wait(survival, wait, rarer, (1 + scv) * factor * rarer / chance - 1, peak)
                atom *= 1 - rarer
            added += 2 * covariance
            moments = (
                mean + wait + services.mean[step],
                max(variance + added, 0.0),
                atom * services.atom[step],
            )
            queueing = math.sqrt(max(queueing * queueing + added, 0.0))

        width = tats.width[route]
        tats.mean[route] = tats.floor[route] + width * moments[0]
        tats.variance[route] = width * width * moments[1]
        tats.decay[route] = tail(survival, moments[0])[1]
        heights[0] = min(max(1 - moments[2], heights[1], 0.0), 1.0)
        for k in range(len(survival)):  # Rounding error must not let the curve rise.
            heights[k + 1] = min(heights[k + 1], heights[k]) if heights[k + 1] > 1e-100 else 0.0
