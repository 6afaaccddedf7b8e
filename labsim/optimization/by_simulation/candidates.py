"""Where the search by simulation starts: the heuristics, the file's routings and both surrogates' optima."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from labsim.analytic.methods import analyze
from labsim.errors import NotApplicableError
from labsim.model.heuristics import HEURISTICS
from labsim.model.line import Line
from labsim.model.routing import Routing
from labsim.model.stability import FULL, module_loads
from labsim.optimization.by_simulation.moves import shifts
from labsim.optimization.on_qna.gradient import descend
from labsim.optimization.on_qna.search import balanced_routing
from labsim.simulation.measuring.objectives import Objective

_QNA_OPTIMA = 3
_REFINED_EFFORT = 4000  # Evaluations, times the visits of all classes.


def is_stable(line: Line, routing: Routing) -> bool:
    """For a line that some routing keeps stable: only groups let a routing move load."""
    return not line.groups or module_loads(line, routing).max() < FULL


def is_single(routing: Routing) -> bool:
    """Whether every class has one route."""
    return all(max(routes.values()) == 1 for routes in routing.values())


def starting_routings(line: Line, current: Routing, objective: Objective, seed: int) -> Iterator[Routing]:
    """Stable routings, each also with one route a class. The quick ones come first."""
    given = [current, *(line.routing(name) for name in (*HEURISTICS, *line.routings))]
    if line.groups:
        given.append(balanced_routing(line))
    for routing in given:
        assert isinstance(routing, Routing)
        yield from _with_single(line, routing)
    steady = _steady(line)
    search = descend(steady, seed=seed)
    if search.interrupted:
        raise KeyboardInterrupt
    for _, routing in search.optima[:_QNA_OPTIMA]:
        yield from _with_single(line, routing)
    with suppress(NotApplicableError):
        start = next(
            own for own in (single_routed(line, search.routing), search.routing) if is_stable(steady, own)
        )
        yield from _with_single(line, _refined_optimum(steady, start, objective))


def single_routed(line: Line, routing: Routing) -> Routing:
    """Each class's most used order. Visits to a group, heaviest first, take the least loaded member."""
    routes = {name: list(next(iter(own))) for name, own in routing.rounded().items()}
    load = dict.fromkeys(line.modules, 0.0)
    capacity = {name: line.capacity(name) for name in line.modules}
    visits = [
        (len(line.members(place)) > 1, -job_class.arrivals.rate * visit.service.mean, name, place)
        for name, job_class in line.classes.items()
        for place, visit in job_class.visits.items()
    ]
    for _, less_work, name, place in sorted(visits):
        members = line.members(place)
        member = min(members, key=lambda own: (load[own] - less_work) / capacity[own])
        load[member] -= less_work
        routes[name] = [member if module in members else module for module in routes[name]]
    return Routing(routes)


def _with_single(line: Line, routing: Routing) -> Iterator[Routing]:
    return (own for own in (routing, routing.rounded(), single_routed(line, routing)) if is_stable(line, own))


def _steady(line: Line) -> Line:
    """The line as surrogates can take it, with downtime as slower pipetting. It only suggests candidates."""
    modules = {
        name: replace(own, speed=own.speed * line.availability(name), downtime=(), failures=None)
        for name, own in line.modules.items()
    }
    classes = {
        name: replace(own, arrivals=replace(own.arrivals, profile=None)) for name, own in line.classes.items()
    }
    return replace(line, modules=modules, classes=classes)


def _refined_optimum(line: Line, start: Routing, objective: Objective) -> Routing:
    """One pass of shifts on the refined method, the largest classes first, for as long as it is quick."""
    rates = {name: own.arrivals.rate for name, own in line.classes.items()}
    counted = [name for name, counts in zip(line.classes, objective.counted(line), strict=True) if counts]

    def value(routing: Routing) -> float:
        result = analyze(line, routing, method="refined")
        tats = [result.tat] if objective.classes is None else [result.classes[name].tat for name in counted]
        figures = [
            tat.percentile(100 * objective.share) if objective.share else getattr(tat, objective.name)
            for tat in tats
        ]
        weights = None if objective.classes is None else [rates[name] for name in counted]
        return float(np.average([figure.value for figure in figures], weights=weights))

    left = min(_REFINED_EFFORT // sum(len(own.visits) for own in line.classes.values()), 60)
    if left < 2:
        return start
    best, least = start, value(start)
    for name in sorted(rates, key=lambda name: -rates[name]):
        if len(best[name]) > 1:
            continue
        for route in list(shifts(next(iter(best[name]))))[:left]:
            left -= 1
            if (own := value(candidate := Routing({**best, name: route}))) < least:
                best, least = candidate, own
    return best
