"""The changes to a line whose worth `capacity` ranks."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from labsim.model.line import Line
from labsim.model.parts import Visit
from labsim.model.routing import Plan, RoutingLike
from labsim.model.stability import module_loads
from labsim.model.timetable import MAX_SERVERS

PIPETTOR, FASTER, SHORTER = "one more pipettor", "10% faster pipetting", "10% shorter incubation"


class Change(NamedTuple):
    """One change, and the line and plan that it gives.

    `module` is a group's name where the change is to the incubation that its members share.
    """

    module: str
    kind: str
    line: Line
    plan: Plan


def changes(line: Line, routing: RoutingLike, modules: Collection[str]) -> Iterator[Change]:
    """Yield the three changes at each of `modules` that jobs visit, where they change anything."""
    plan = line.routing(routing)
    loads = dict(zip(line.modules, module_loads(line, plan), strict=True))
    incubating = dict.fromkeys(
        name
        for job_class in line.classes.values()
        for name, visit in job_class.visits.items()
        if job_class.arrivals.rate > 0 and visit.incubation.mean > 0
    )
    for name in modules:
        module = line.modules[name]
        if loads[name] == 0 and not any(name in members for members in line.groups.values()):
            continue
        for kind, changed in (
            (PIPETTOR, replace(module, servers=min(module.servers + 1, MAX_SERVERS))),
            (FASTER, replace(module, speed=module.speed * 1.1)),
        ):
            new_line = replace(line, modules={**line.modules, name: changed})
            # The routing is worked out anew, since a heuristic splits a group by capacity.
            yield Change(name, kind, new_line, new_line.routing(routing))
    for name in incubating:
        if any(member in modules for member in line.members(name)):
            # The routes stay as they are, though the change may break a tie that high-to-low had split.
            yield Change(name, SHORTER, _shorter_incubation(line, name), plan)


def _shorter_incubation(line: Line, name: str) -> Line:
    """The line with every incubation at this module or group 10% shorter."""
    classes = dict(line.classes)
    for class_name, job_class in line.classes.items():
        if visit := job_class.visits.get(name):
            time = visit.incubation
            shorter = replace(time, mean=0.9 * time.mean)
            visits = {**job_class.visits, name: Visit(service=visit.service, incubation=shorter)}
            classes[class_name] = replace(job_class, visits=visits)
    return replace(line, classes=classes)
