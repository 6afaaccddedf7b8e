"""Jobs as Python objects for the SimPy engine: read from a window's draws, and written to its records."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from labsim.simulation.setup import ClassVisit, Setup
from labsim.simulation.workload.window import Window


@dataclass(slots=True, eq=False)
class Visit:
    """One visit that a job has to make."""

    model: ClassVisit
    # What was drawn.
    slot: int  # Its place among the job's visits.
    service: float  # At speed 1.
    incubation: float
    # What happened; `Records` explains each.
    module: int = -1
    queued: float = math.nan
    start: float = math.nan
    end: float = math.nan
    left: float = math.nan


@dataclass(slots=True, eq=False)
class Job:
    """A job and its draws. `service` and `incubation` are by visit, in the order its class lists them."""

    number: int
    job_class: str
    rank: int  # Of its priority among the line's: 0 goes first.
    arrival: float
    route: tuple[str, ...]  # As the routing drew it; empty under a live policy.
    service: list[float]
    incubation: list[float]
    ahead: list[Visit]  # The visits that it has yet to make.
    made: list[Visit] = field(default_factory=list)  # The others, in order; the last may be under way.
    admitted: float = math.nan

    @property
    def last_result(self) -> float:
        """When the incubations that have started will all be over."""
        return max((visit.end + visit.incubation for visit in self.made), default=self.admitted)


def read_jobs(setup: Setup, window: Window, rows: range) -> Iterator[Job]:
    """The jobs in some rows of a window, each on the route that it has drawn."""
    line, table = setup.line, setup.table
    class_names, module_names, ranks = list(line.classes), list(line.modules), table.priority.tolist()
    setup.plan_routes(window, rows)
    draws, records = window.copy(rows.start, rows.stop)
    first_visit, class_visit = draws.first_visit.tolist(), draws.class_visit.tolist()
    services, incubations = draws.service.tolist(), draws.incubation.tolist()
    planned_slots, planned_modules = records.route.tolist(), records.module.tolist()
    for row, (arrival, job_class) in enumerate(
        zip(draws.arrival.tolist(), draws.job_class.tolist(), strict=True)
    ):
        first, last = first_visit[row], first_visit[row + 1]
        planned = () if setup.routes is None else planned_slots[first:last]
        yield Job(
            number=window.first_job + rows.start + row,
            job_class=class_names[job_class],
            rank=ranks[job_class],
            arrival=arrival,
            route=tuple(module_names[planned_modules[first + slot]] for slot in planned),
            service=services[first:last],
            incubation=incubations[first:last],
            ahead=[
                Visit(
                    setup.class_visits[class_visit[visit]], visit - first, services[visit], incubations[visit]
                )
                for visit in range(first, last)
            ],
        )


def write_records(jobs: Sequence[Job], window: Window) -> None:
    """Record jobs as done."""
    if not jobs:
        return
    records = window.records
    rows = np.array([job.number for job in jobs]) - window.first_job
    records.done[rows] = True
    records.admitted[rows] = [job.admitted for job in jobs]
    records.finish[rows] = [job.last_result for job in jobs]
    visits = [visit for job in jobs for visit in job.made]
    first_visit = np.repeat(window.draws.first_visit[rows], [len(job.made) for job in jobs])
    slots = np.array([visit.slot for visit in visits])
    records.route[first_visit + np.array([place for job in jobs for place in range(len(job.made))])] = slots
    for column in ("module", "queued", "start", "end", "left"):
        getattr(records, column)[first_visit + slots] = [getattr(visit, column) for visit in visits]
