"""Lemma 1 of the paper on whole distributions: from the last step of each route back to its first,

    TAT from here = transport + wait + service + max(incubation, TAT from the next step).

A TAT is held as a floor, below which it never falls, and a random rest on the route's own grid.
So constant times are exact, and take up none of the grid.
"""

from typing import NamedTuple

import numpy as np

from labsim.analytic.refined import lattice
from labsim.analytic.refined.flows import Flows
from labsim.analytic.refined.lattice import Lattice
from labsim.analytic.refined.poisson import Waits
from labsim.analytic.refined.times import ratio
from labsim.model.tables import Floats, Ints

_CELLS = (128, 256, 512, 1024, 2048)
_CELLS_IN_ALL = 16_000  # A line with few steps gets a finer grid, at no more cost than this.
_CELLS_A_STEP = 12
_BLOCK = 40_000  # Cells that are worked on at a time.


class RouteTats(NamedTuple):
    """By route: TAT = floor + width * rest."""

    floor: Floats
    width: Floats
    rest: Lattice


def route_tats(flows: Flows, waits: Waits, links: Floats) -> RouteTats:
    wanted = max(_CELLS_IN_ALL / len(flows.module), _CELLS_A_STEP * int(flows.lengths.max()))
    cells = max((count for count in _CELLS if count <= wanted), default=_CELLS[0])
    count = len(flows.lengths)
    tats = RouteTats(np.zeros(count), _spans(flows, waits) / cells, lattice.nothing(count, cells))
    longest_first = np.argsort(-flows.lengths, kind="stable")
    for start in range(0, count, _BLOCK // cells):
        routes = longest_first[start : start + _BLOCK // cells]
        tats.floor[routes], rest = _joined(flows, waits, links, routes, tats.width[routes], cells)
        tats.rest.put(routes, rest)
    return tats


def _spans(flows: Flows, waits: Waits) -> Floats:
    """How far above its floor each route's grid reaches."""
    starts, visit = flows.routes.step_start[:-1], flows.visit
    services, incubations = flows.services, flows.incubations
    mean = np.add.reduceat(waits.mean + (services.mean - services.floor)[visit] / flows.speed, starts)
    mean += np.maximum.reduceat((incubations.mean - incubations.floor)[visit], starts)
    variance = np.add.reduceat(waits.second_moment + flows.service_variance, starts)
    variance += np.maximum.reduceat(incubations.variance[visit], starts)
    span = np.minimum(mean + 7 * np.sqrt(variance), 60 * mean)
    # Cells far below the rounding error of the times they are added to would be noise.
    size = np.add.reduceat(
        flows.service + incubations.mean[visit] + flows.table.transport[flows.module], starts
    )
    return np.maximum(span, 1e-7 * size + 1e-100)


def _joined(
    flows: Flows, waits: Waits, links: Floats, routes: Ints, widths: Floats, cells: int
) -> tuple[Floats, Lattice]:
    """The floors and the rests of `routes`, which come longest first."""
    lengths, ends = flows.lengths[routes], flows.routes.step_start[routes + 1]
    floors, rests = np.zeros(len(routes)), lattice.nothing(len(routes), cells)
    queueing = np.zeros(len(routes))  # The standard deviation that the queues so far give the rest.
    for back in range(1, lengths[0] + 1):
        going = slice(np.count_nonzero(lengths >= back))
        steps, width = ends[going] - back, widths[going]
        visit, speed = flows.visit[steps], flows.speed[steps]

        floor = np.maximum(floors[going], flows.incubations.floor[visit])
        incubation = lattice.excess(flows.incubations, visit, floor, width, cells)
        if back == 1:
            after, felt = incubation, queueing
        else:
            after, share = _after_service(rests.take(going), (floor - floors[going]) / width, incubation)
            felt = queueing[going] * share

        least = flows.services.floor[visit]
        service = lattice.excess(flows.services, visit, least, width * speed, cells)
        wait = Waits(waits.mean[steps] / width, waits.chance[steps], waits.scv[steps])
        own = np.maximum(wait.second_moment - wait.mean**2, 0.0) + service.variance
        shared = 2 * links[steps] * np.sqrt(own) * felt
        wait = _widened(wait, shared)
        survival = lattice.convolved(lattice.waiting(*wait, cells), service.survival, after.survival)
        mean, variance = wait.mean + service.mean + after.mean, np.maximum(own + shared + after.variance, 0.0)
        rests.put(going, Lattice(survival, mean, variance, (1 - wait.chance) * service.atom * after.atom))
        floors[going] = floor + least / speed + flows.table.transport[flows.module[steps]]
        queueing[going] = np.sqrt(np.maximum(own + shared + felt**2, 0.0))
    return floors, rests


def _after_service(onward: Lattice, lead: Floats, incubation: Lattice) -> tuple[Lattice, Floats]:
    """The longer of the way onward and an incubation whose floor is `lead` higher.

    With it comes the share of the onward time that is spent where it is the longer one.
    """
    whole = onward.mean.copy()
    if len(led := np.flatnonzero(lead > 0)):
        onward.put(led, lattice.lowered(onward.take(led), lead[led]))
    deciding = onward.mean + lead * (1 - onward.atom)
    if incubation.mean.any():
        mass = onward.survival[:, :-1] - onward.survival[:, 1:]
        place = lead[:, None] + np.arange(1, mass.shape[1] + 1)
        deciding -= (mass * place * incubation.survival[:, 1:]).sum(axis=1)
        onward = lattice.longer(onward, incubation)
    return onward, ratio(deciding, whole).clip(0, 1)


def _widened(wait: Waits, extra: Floats) -> Waits:
    """A wait with the same mean and `extra` more variance, which stands in for its covariance with the rest.

    It is made rarer and longer, as two waits that rise and fall together add up to.
    """
    factor = (1 + ratio(extra, wait.second_moment)).clip(0.5, 8)
    chance = np.minimum(wait.chance / factor, 1.0)
    return Waits(wait.mean, chance, (1 + wait.scv) * factor * ratio(chance, wait.chance, 1.0) - 1)
