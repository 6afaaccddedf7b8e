"""The changes to a routing that are worth a trial, the most promising first."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from labsim.model.line import Line
from labsim.model.routing import Route, Routing
from labsim.optimization.by_simulation.trials import Cost
from labsim.simulation.workload.window import Draws, Records

Routes = Mapping[Route, float]
_SAMPLED_JOBS = 600
_LEAST_FRACTION = 0.02


class Move(NamedTuple):
    """New routes for some classes. `key` names the move, so that one that failed is not soon tried again."""

    key: tuple[object, ...]
    changes: Mapping[str, Routes]
    promise: float

    def applied(self, routing: Routing) -> Routing:
        return Routing({**routing, **self.changes})


def shifts(route: Route) -> Iterator[Route]:
    """The routes that differ by one module being taken out and put in elsewhere."""
    for old, new in permutations(range(len(route)), 2):
        if new != old - 1:
            rest = route[:old] + route[old + 1 :]
            yield (*rest[:new], route[old], *rest[new:])


def _mapped(routes: Routes, change: Callable[[Route], Route], step: float) -> dict[Route, float]:
    """The routes with the share `step` of the jobs changed, in whole percents."""
    mixed: dict[Route, float] = defaultdict(float)
    for route, fraction in routes.items():
        mixed[route] += (1 - step) * fraction
        mixed[change(route)] += step * fraction
    if all(abs(fraction - routes.get(route, 0)) < 1e-9 for route, fraction in mixed.items()):
        return dict(routes)
    kept = {route: own for route, own in mixed.items() if own >= min(_LEAST_FRACTION, max(mixed.values()))}
    total = sum(kept.values())
    percents = {route: round(100 * fraction / total) for route, fraction in kept.items()}
    percents[max(kept, key=kept.__getitem__)] += 100 - sum(percents.values())
    return {route: percent / 100 for route, percent in percents.items() if percent > 0}


class Replayed:
    """What a class would cost on another route if every wait stayed as it was in one trial.

    That is all of a move's effect but the one on the queues, and takes microseconds.
    """

    def __init__(self, line: Line, cost: Cost, draws: Draws, records: Records) -> None:
        self._cost, self._line = cost, line
        speed = np.array([module.speed for module in line.modules.values()])
        transport = np.array([module.transport for module in line.modules.values()])
        wait = records.start - records.queued
        stay = transport[records.module] + wait + draws.service / speed[records.module]
        self.classes = {}
        self.stake = {}  # About the most that a change in the queues could be worth.
        for c, (name, job_class) in enumerate(line.classes.items()):
            rows = (
                draws.first_visit[:-1][draws.job_class == c][:_SAMPLED_JOBS]
                + np.arange(len(job_class.visits))[:, None]
            )
            slots = line.slots(name)
            self.classes[name] = c, slots, stay[rows], draws.incubation[rows]
            self.stake[name] = job_class.arrivals.rate / line.rate
        unit = (
            1.0 if np.isnan(cost.threshold[0]) else 1 / max((records.finish - draws.arrival).mean(), 1e-300)
        )
        self.stake = {name: share * 0.3 * wait.mean() * unit for name, share in self.stake.items()}

    def cost(self, name: str, routes: Routes) -> float:
        c, slots, stay, incubation = self.classes[name]
        if not stay.size:
            return 0.0
        total = 0.0
        for route, fraction in routes.items():
            order = [slots[module] for module in route]
            tat = (stay[order].cumsum(axis=0) + incubation[order]).max(axis=0)
            total += fraction * float(self._cost.of(c, tat).sum()) / len(tat)
        return total * self._line.classes[name].arrivals.rate / self._line.rate


def moves(line: Line, routing: Routing, replayed: Replayed, steps: Sequence[float]) -> list[Move]:
    """Changes to one class, and to all classes alike. `steps` are the shares of a class's jobs to change."""
    active = {name: routes for name, routes in routing.items() if line.classes[name].arrivals.rate > 0}
    now = {name: replayed.cost(name, routes) for name, routes in active.items()}
    found: dict[frozenset[object], Move] = {}

    def offer(key: tuple[object, ...], changes: Mapping[str, Routes]) -> None:
        changes = {name: routes for name, routes in changes.items() if routes != active[name]}
        same = frozenset((name, frozenset(routes.items())) for name, routes in changes.items())
        if changes and same not in found:
            promise = sum(
                now[n] - replayed.cost(n, routes) + replayed.stake[n] for n, routes in changes.items()
            )
            found[same] = Move(key, changes, promise)

    for name, routes in active.items():
        main = max(routes, key=routes.__getitem__)
        for step in steps:
            for order in (*routes, *shifts(main)):
                offer((name, order, step), {name: _mapped(routes, _reordered(line, name, order), step)})
    best: dict[str, Move] = {}
    for move in found.values():
        (name,) = move.changes
        if move.promise > (best[name].promise if name in best else replayed.stake[name]):
            best[name] = move
    offer(("each class's best", len(best)), {name: move.changes[name] for name, move in best.items()})

    for group, members in line.groups.items():
        visiting = [name for name in active if group in line.classes[name].visits]
        for member in members:
            to_member = _replaced(members, member)
            for step in steps:
                for names in (visiting, *([name] for name in visiting)):
                    changes = {name: _mapped(active[name], to_member, step) for name in names}
                    offer((group, member, step, *names), changes)
    places = sorted({place for name in active for place in line.classes[name].visits})
    for one, other in permutations(places, 2):
        sharing = [name for name in active if {one, other} <= line.classes[name].visits.keys()]
        before = _put_before(line.members(one), line.members(other))
        offer((one, "before", other), {name: _mapped(active[name], before, 1) for name in sharing})
    return sorted(found.values(), key=lambda move: -move.promise)


def _reordered(line: Line, name: str, like: Route) -> Callable[[Route], Route]:
    """Take the visits in the order of another route, each at the member it had."""
    visit = line.visit_names(name)
    place = {visit[module]: index for index, module in enumerate(like)}
    return lambda route: tuple(sorted(route, key=lambda module: place[visit[module]]))


def _replaced(members: Sequence[str], member: str) -> Callable[[Route], Route]:
    return lambda route: tuple(member if module in members else module for module in route)


def _put_before(one: Sequence[str], other: Sequence[str]) -> Callable[[Route], Route]:
    def change(route: Route) -> Route:
        old, new = (next(i for i, module in enumerate(route) if module in own) for own in (one, other))
        return route if old < new else (*route[:new], route[old], *route[new:old], *route[old + 1 :])

    return change
