"""Fitting a log's jobs into a given line's classes, and turning them into a workload."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from labsim.errors import InputError, unknown
from labsim.logs.classes import Kind, kinds_of
from labsim.logs.history import History
from labsim.logs.pipettors import some
from labsim.logs.times import DAY
from labsim.model.line import Line
from labsim.model.parts import Arrivals, JobClass, Visit
from labsim.model.tables import Ints
from labsim.model.units import SECONDS
from labsim.simulation.window import Jobs


def match_line(history: History, line: Line) -> tuple[Line, Ints, list[str]]:
    """The line, with a class added for each kind of job that it lacks; each job's class; and warnings."""
    if line.time_unit is None and history.clock.day is not None:
        raise InputError('the log has dates, so the line needs a time_unit, such as time_unit = "s"')
    for name in history.modules:
        if name not in line.modules:
            raise InputError(
                f"the line lacks one of the log's modules: {unknown('module', name, line.modules)}"
            )
    index, kinds = kinds_of(history)
    counts = np.bincount(index)
    classes, visit_names = dict(line.classes), {name: line.visit_names(name) for name in line.classes}
    by_module = defaultdict(list)
    for name, own in visit_names.items():
        for module in own:
            by_module[module, len(classes[name].visits)].append(name)
    matched, added, unsure = [], 0, 0
    extra: dict[Kind, str] = {}
    for place, kind in enumerate(kinds):
        fitting = [
            name
            for name in by_module[kind.modules[0], len(kind.modules)]
            if {visit_names[name].get(module) for module in kind.modules} == classes[name].visits.keys()
        ]
        fitting = _likeliest(fitting, kind, line, has_priorities="priority" in history.reading.columns)
        unsure += counts[place] * (len(fitting) > 1)
        if not fitting:
            added += counts[place]
            if (bare := kind._replace(label=None)) not in extra:
                extra[bare] = _free_name("+".join(kind.modules), classes)
                classes[extra[bare]] = _stand_in(history, index == place, kind, line)
            fitting = [extra[bare]]
        matched.append(fitting[0])
    warnings = []
    if added:
        warnings.append(
            f"{added:,} jobs visit modules as no class of the line does. They were played as classes "
            "of their "
            "own, which go high-to-low under a routing."
        )
    if unsure:
        warnings.append(
            f"{unsure:,} jobs fit several of the line's classes, and were given the first of them."
        )
    if sped := [
        name for name in history.modules if line.modules[name].speed != 1 and not _in_group(line, name)
    ]:
        warnings.append(
            f"The log's pipetting times were taken as at speed 1, and so are scaled ({some(sped)})."
        )
    number = {name: place for place, name in enumerate(classes)}
    return replace(line, classes=classes), np.array([number[name] for name in matched])[index], warnings


def _likeliest(names: list[str], kind: Kind, line: Line, *, has_priorities: bool) -> list[str]:
    """Of the classes with the right visits: those of the job's name, then those of its priority."""
    label = (kind.label or "+".join(kind.modules)).casefold()
    names = [
        name for name in names if label in (name.casefold(), name.casefold().rpartition(" (")[0])
    ] or names
    if has_priorities:
        names = [name for name in names if line.classes[name].priority == kind.priority] or names
    return names


def _free_name(name: str, taken: dict[str, JobClass]) -> str:
    return name if name not in taken else _free_name(name + "*", taken)


def _in_group(line: Line, module: str) -> bool:
    return any(module in members for members in line.groups.values())


def _stand_in(history: History, jobs: np.ndarray, kind: Kind, line: Line) -> JobClass:
    """A class with the jobs' mean times, which is all that a routing or a policy looks at."""
    rows, unit = np.flatnonzero(jobs[history.job]), SECONDS[line.time_unit or "s"]
    visits = {}
    for name in kind.modules:
        own = rows[history.module[rows] == history.modules.index(name)]
        incubation = float(np.nan_to_num(history.incubation[own]).mean())
        visits[name] = Visit(service=float(history.service[own].mean()) / unit, incubation=incubation / unit)
    return JobClass(arrivals=Arrivals(rate=0), visits=visits, priority=kind.priority)


def workload(history: History, line: Line, job_class: Ints, seed: int) -> Jobs:
    """The log's jobs, from the midnight before the first, with visits in their classes' order."""
    unit = SECONDS[line.time_unit or "s"]
    place = np.zeros((len(line.classes), len(history.modules)), np.int64)
    speed = np.ones(place.shape)
    number = {name: index for index, name in enumerate(history.modules)}
    for row, own in enumerate(line.classes.values()):
        for column, visit in enumerate(own.visits):
            for member in number.keys() & line.members(visit):
                place[row, number[member]] = column
                # A twin's speed is in the time it logged, and must not go along to another member.
                speed[row, number[member]] = line.modules[member].speed if _in_group(line, member) else 1
    cell = job_class[history.job], history.module
    rows = history.first[history.job] + place[cell]
    service, incubation = np.empty((2, len(rows)))
    service[rows], incubation[rows] = history.service * speed[cell], np.nan_to_num(history.incubation)
    start = history.clock.local(history.arrival[:1])[0] % DAY
    return Jobs(
        arrival=(history.arrival - history.arrival[0] + start) / unit,
        job_class=job_class.astype(np.uint32),
        choice=np.random.default_rng(seed).random(len(job_class)),
        first=history.first.astype(np.uint32),
        service=service / unit,
        incubation=incubation / unit,
    )
