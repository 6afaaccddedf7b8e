"""The definition of the model, in SimPy. The compiled engines give every job the same times."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import simpy

from labsim.errors import InputError
from labsim.model.routing import Dynamic, Routing, plan_name
from labsim.simulation.policies import JobView, ModuleView, dynamic_choice
from labsim.simulation.setup import Setup, choose_routes
from labsim.simulation.simpy_parts import Clock, Pipettors, Turn
from labsim.simulation.window import Outages, Window

Process = Generator[simpy.Event, Any, None]
_OUTAGE = 0  # Ranks under the tie rule, which `Engine` states. Each module has one of the next two kinds.
_PIPETTING, _TRANSPORT, _ARRIVAL = 1, 1001, 2001


@dataclass(slots=True)
class Job:
    """A job and its draws. `service` and `incubation` are by visit, in the order its class lists them."""

    number: int
    job_class: str
    arrival: float
    route: tuple[str, ...]  # As the routing drew it; empty under a live policy.
    service: list[float]
    incubation: list[float]
    # For each visit made: its slot, the module, when the job queued and started, and the work done.
    visited: list[tuple[int, int, float, float, float]] = field(default_factory=list)


class SimpyEngine:
    """Subclass it, override `route`, `priority` or `service_time`, and pass the class as `engine`.

    A subclass can read `self.line`, `self.env.now` and, for each module's name, `self.pipettors`
    (a `simpy.Resource`, with its `queue` and `count`).
    """

    compiled: ClassVar[bool] = False

    def __init__(self, setup: Setup) -> None:
        self.line, self.env = setup.line, Clock()
        self.pipettors = {
            name: Pipettors(self.env, name, number, module)
            for number, (name, module) in enumerate(self.line.modules.items())
        }
        self._setup, self._live = setup, not isinstance(setup.plan, Routing)
        self._ranks = dict(zip(self.line.classes, setup.table.priority.tolist(), strict=True))
        self._slots = {name: self.line.slots(name) for name in self.line.classes}
        names, steps = list(self.line.modules), setup.paths.first_step.tolist()
        routes = np.split(setup.paths.module, steps[1:])
        self._routes = {
            step: tuple(names[m] for m in route) for step, route in zip(steps, routes, strict=False)
        }
        self._finished: list[tuple[Job, float]] = []

    def life(self, job: Job) -> Process:
        """Queue at each pipettor, leave the samples incubating, move on; end with the last result."""
        env, slots = self.env, self._slots[job.job_class]
        incubations = []
        for name in self.route(job):
            pipettors, slot = self.pipettors[name], slots[name]
            if self._live:
                pipettors.outlook.expect(self._ranks[job.job_class], self._mean_service(job, name))
            if pipettors.transport:
                yield env.at(env.now + pipettors.transport, _TRANSPORT + pipettors.number)
            queued = env.now
            if not pipettors.take():
                yield Turn(pipettors, self.priority(job, name))
            start, service = env.now, self.service_time(job, name)
            if not 0 <= service < math.inf:
                raise InputError(f"{type(self).__name__}.service_time gave {service}")
            job.visited.append((slot, pipettors.number, queued, start, service * pipettors.speed))
            if self._live:
                pipettors.outlook.started(self._ranks[job.job_class], self._mean_service(job, name), start)
            yield env.at(start + service, _PIPETTING + pipettors.number)
            if self._live and pipettors.count == 1:
                pipettors.outlook.busy_until = env.now
            pipettors.hand_back()
            if job.incubation[slot]:
                incubations.append(env.timeout(job.incubation[slot]))
        if incubations:
            yield env.all_of(incubations)
        self._finished.append((job, env.now))

    def route(self, job: Job) -> Iterator[str]:
        """The job's modules. Each is asked for when the job is ready to move on."""
        return self._live_route(job) if self._live else iter(job.route)

    def priority(self, job: Job, module: str) -> Any:
        """The job's place in a queue, asked if it must wait: the lowest goes first, then the earliest."""
        return self._ranks[job.job_class]

    def service_time(self, job: Job, module: str) -> float:
        """How long pipetting takes, asked as it starts."""
        return job.service[self._slots[job.job_class][module]] / self.pipettors[module].speed

    def play(self, window: Window) -> None:
        self.env.process(self._outages(window.outages))
        self.env.process(self._arrivals(window))
        self.env.run(until=self.env.at(window.horizon, _OUTAGE - 1))
        window.played = window.count
        self._write_times(window)

    def _arrivals(self, window: Window) -> Process:
        low, high, jobs = window.played, window.count, window.jobs
        steps = np.zeros(high - low, np.uint32)
        if not self._live:
            choose_routes(self._setup.paths, jobs, low, high, steps)
        names, first = list(self.line.classes), (jobs.first[low : high + 1] - jobs.first[low]).tolist()
        service, incubation = (own[jobs.first[low] : jobs.first[high]].tolist() for own in jobs[4:])
        rows = zip(
            jobs.arrival[low:high].tolist(), jobs.job_class[low:high].tolist(), steps.tolist(), strict=True
        )
        for row, (arrival, job_class, step) in enumerate(rows):
            yield self.env.at(arrival, _ARRIVAL)
            visits = slice(first[row], first[row + 1])
            number, route = window.base + low + row, self._routes.get(step, ())
            self.env.process(
                self.life(Job(number, names[job_class], arrival, route, service[visits], incubation[visits]))
            )

    def _outages(self, outages: Outages) -> Process:
        pipettors = list(self.pipettors.values())
        for time, module, change, until in zip(*(column.tolist() for column in outages), strict=True):
            yield self.env.at(time, _OUTAGE)
            pipettors[module].change(change, until)

    def _live_route(self, job: Job) -> Iterator[str]:
        plan, ahead = self._setup.plan, self.line.visit_names(job.job_class)
        visited: tuple[str, ...] = ()
        while ahead:
            options = {name: self._view(job, name, visit) for name, visit in ahead.items()}
            if isinstance(plan, Dynamic):
                chosen = dynamic_choice(options, plan.weight)
            else:
                chosen = plan(JobView(job.job_class, job.arrival, self.env.now, visited), options)  # type: ignore[operator]
            if not isinstance(chosen, str) or chosen not in ahead:
                raise InputError(
                    f"policy {plan_name(plan)!r} chose {chosen!r}, which is none of {list(ahead)}"
                )
            yield chosen
            visited += (chosen,)
            ahead = {name: visit for name, visit in ahead.items() if visit != ahead[chosen]}

    def _view(self, job: Job, module: str, visit: str) -> ModuleView:
        own, needs = self.pipettors[module], self.line.classes[job.job_class].visits[visit]
        work, wait = own.outlook.work_and_wait(self._ranks[job.job_class], own.count, self.env.now)
        times = needs.service.mean / own.speed, needs.incubation.mean, own.transport
        return ModuleView(
            visit, *times, int(own.capacity), own.count, len(own.queue), work, own.down > 0, wait
        )

    def _mean_service(self, job: Job, module: str) -> float:
        visits = list(self.line.classes[job.job_class].visits.values())
        return visits[self._slots[job.job_class][module]].service.mean / self.pipettors[module].speed

    def _write_times(self, window: Window) -> None:
        finished, self._finished = self._finished, []
        if not finished:
            return
        rows = np.array([job.number for job, _ in finished]) - window.base
        window.times.finish[rows] = [finish for _, finish in finished]
        visits = np.array([(step, *visit) for job, _ in finished for step, visit in enumerate(job.visited)])
        step, slot, module, queued, start, work = visits.reshape(-1, 6).T
        first, times = window.jobs.first, window.times
        lengths = first[rows + 1] - first[rows]
        made = [len(job.visited) for job, _ in finished]
        own = np.repeat(first[rows], made) + slot.astype(int)
        if made != lengths.tolist() or len(np.unique(own)) < len(own):
            raise InputError(f"{type(self).__name__}.route must take a job to each of its visits once")
        times.module[own], times.step[own], times.queued[own], times.start[own] = module, step, queued, start
        if type(self).service_time is not SimpyEngine.service_time:
            window.jobs.service[own] = work
