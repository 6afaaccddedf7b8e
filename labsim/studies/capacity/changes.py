"""The changes to a line whose worth `capacity` ranks."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from labsim.model.line import Line
from labsim.model.parts import MAX_SERVERS, Visit
from labsim.model.routing import Plan, RoutingLike
from labsim.model.stability import module_loads

PIPETTOR, FASTER, SHORTER = "one more pipettor", "10% faster pipetting", "10% shorter incubation"


class Change(NamedTuple):
    """`module` is a group's name where the change is to the incubation that its members share."""

    module: str
    kind: str
    line: Line
    plan: Plan


def changes(line: Line, routing: RoutingLike, modules: Collection[str]) -> Iterator[Change]:
    """The three changes at each of `modules` that jobs visit, where they change anything."""
    plan = line.routing(routing)
    loads = dict(zip(line.modules, module_loads(line, plan), strict=True))
    visits = dict.fromkeys(
        name
        for own in line.classes.values()
        for name, visit in own.visits.items()
        if own.arrivals.rate > 0 and visit.incubation.mean > 0
    )
    for name in modules:
        module = line.modules[name]
        if loads[name] == 0 and not any(name in members for members in line.groups.values()):
            continue
        for kind, changed in (
            (PIPETTOR, replace(module, servers=min(module.servers + 1, MAX_SERVERS))),
            (FASTER, replace(module, speed=module.speed * 1.1)),
        ):
            own = replace(line, modules={**line.modules, name: changed})
            yield Change(name, kind, own, own.routing(routing))  # A heuristic splits a group by capacity.
    for name in visits:
        if any(member in modules for member in line.members(name)):
            # The routes stay as they are, though the change may break a tie that high-to-low had split.
            yield Change(name, SHORTER, _shorter_incubation(line, name), plan)


def _shorter_incubation(line: Line, name: str) -> Line:
    classes = dict(line.classes)
    for owner, job_class in line.classes.items():
        if visit := job_class.visits.get(name):
            time = visit.incubation
            shorter = replace(time, mean=0.9 * time.mean)
            visits = {**job_class.visits, name: Visit(service=visit.service, incubation=shorter)}
            classes[owner] = replace(job_class, visits=visits)
    return replace(line, classes=classes)
