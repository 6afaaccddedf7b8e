"""The definition of the model, in SimPy. Start at `SimpyEngine.life`."""

import math
from collections.abc import Generator, Iterator
from typing import Any, ClassVar

import simpy

from labsim.errors import InputError
from labsim.model.routing import PolicyFunction, plan_name
from labsim.simulation.engines.interface import RANKS_PER_KIND, Event
from labsim.simulation.engines.policies import JobView, ModuleView, policy_function
from labsim.simulation.engines.simpy_internals import RankedEnvironment
from labsim.simulation.engines.simpy_jobs import Job, Visit, read_jobs, write_records
from labsim.simulation.engines.simpy_module import Pipettors
from labsim.simulation.setup import Setup
from labsim.simulation.workload.outages import Change, Outages
from labsim.simulation.workload.window import Window

Process = Generator[simpy.Event, Any, None]


class SimpyEngine:
    """Plays a line with a SimPy process for each job. The compiled engines give every job the same times.

    To try a rule of your own, subclass it, override `route`, `priority` or `service_time`, and pass the
    class as `engine`. A subclass can read `self.line`, `self.env.now` and, for each module's name,
    `self.pipettors` (a `simpy.Resource`, with its `queue` and `count`).
    """

    compiled: ClassVar[bool] = False
    takes: ClassVar[frozenset[str]] = frozenset(
        {"servers", "groups", "transport", "priorities", "profile", "downtime", "failures", "policy"}
    )

    def __init__(self, setup: Setup) -> None:
        self.line, self.env = setup.line, RankedEnvironment()
        self.pipettors = {
            name: Pipettors(self.env, name, number, module)
            for number, (name, module) in enumerate(self.line.modules.items())
        }
        self._setup, self._policy = setup, policy_function(setup.plan)
        self._done: list[Job] = []

    def life(self, job: Job) -> Process:
        """Take a job from its arrival to its last result."""
        job.admitted = self.env.now
        for name in self.route(job):
            pipettors = self.pipettors[name]
            visit = self._choose_module(job, pipettors)
            yield from self._travel(pipettors)
            request = yield from self._request_pipettor(job, visit, pipettors)
            yield from self._pipette(job, visit, pipettors)
            # The samples incubate from here on, while the job moves on.
            self._release_pipettor(visit, pipettors, request)
        yield self._until(job.last_result, Event.RESULTS_ARE_IN)
        self._done.append(job)

    # The three rules that a subclass may replace.

    def route(self, job: Job) -> Iterator[str]:
        """The job's modules. Each is asked for when the job is ready to move on."""
        return self._live_route(job, self._policy) if self._policy else iter(job.route)

    def priority(self, job: Job, module: str) -> Any:
        """The job's place in a queue, asked if it must wait: the lowest goes first, then the earliest."""
        return job.rank

    def service_time(self, job: Job, module: str) -> float:
        """How long pipetting takes, asked as it starts."""
        return job.made[-1].service / self.pipettors[module].speed

    # The steps of a job's life.

    def _choose_module(self, job: Job, pipettors: Pipettors) -> Visit:
        """Settle the job's next visit on the module that `route` gave."""
        visit = next((visit for visit in job.ahead if pipettors.name in visit.model.members), None)
        if visit is None:
            raise InputError(f"{type(self).__name__}.route must take a job to each of its visits once")
        job.ahead.remove(visit)
        job.made.append(visit)
        visit.module = pipettors.number
        pipettors.outlook.expect_job(job.rank, visit.model.mean_service / pipettors.speed)
        return visit

    def _travel(self, pipettors: Pipettors) -> Process:
        if pipettors.transport:
            yield self._until(self.env.now + pipettors.transport, Event.TRANSPORT_ENDS, pipettors.number)

    def _request_pipettor(
        self, job: Job, visit: Visit, pipettors: Pipettors
    ) -> Generator[simpy.Event, Any, simpy.Event]:
        visit.queued = self.env.now
        request = pipettors.request(None if pipettors.has_room() else self.priority(job, pipettors.name))
        yield request
        return request

    def _pipette(self, job: Job, visit: Visit, pipettors: Pipettors) -> Process:
        visit.start, duration = self.env.now, self.service_time(job, pipettors.name)
        if not 0 <= duration < math.inf:
            raise InputError(f"{type(self).__name__}.service_time gave {duration}")
        pipettors.outlook.note_start(job.rank, visit.model.mean_service / pipettors.speed, visit.start)
        yield self._until(visit.start + duration, Event.PIPETTING_ENDS, pipettors.number)
        visit.end = self.env.now

    def _release_pipettor(self, visit: Visit, pipettors: Pipettors, request: Any) -> None:
        visit.left = self.env.now
        pipettors.release(request)
        if not pipettors.count:
            pipettors.outlook.busy_until = self.env.now

    def _until(self, time: float, kind: Event, module: int = 0) -> simpy.Event:
        """A timeout that takes its place among simultaneous events by the tie rule."""
        return self.env.timeout_at(time, kind * RANKS_PER_KIND + module)

    # Live routing.

    def _live_route(self, job: Job, policy: PolicyFunction) -> Iterator[str]:
        visited: tuple[str, ...] = ()
        while job.ahead:
            options = {
                name: self._view(job, visit, name) for visit in job.ahead for name in visit.model.members
            }
            chosen = policy(JobView(job.job_class, job.arrival, self.env.now, visited), options)
            if not isinstance(chosen, str) or chosen not in options:
                name = plan_name(self._setup.plan)
                raise InputError(f"policy {name!r} chose {chosen!r}, which is none of {list(options)}")
            yield chosen
            visited += (chosen,)

    def _view(self, job: Job, visit: Visit, module: str) -> ModuleView:
        pipettors = self.pipettors[module]
        work, expected_wait = pipettors.outlook.work_and_wait(job.rank, pipettors.count, self.env.now)
        return ModuleView(
            visit=visit.model.name,
            service=visit.model.mean_service / pipettors.speed,
            incubation=visit.model.mean_incubation,
            transport=pipettors.transport,
            servers=int(pipettors.capacity),
            busy=pipettors.count,
            waiting=len(pipettors.queue),
            work=work,
            down=pipettors.down > 0,
            expected_wait=expected_wait,
        )

    # Feeding the workload in.

    def play(self, window: Window) -> None:
        """Play the window's new jobs and outages, up to just before its horizon."""
        rows, outages = window.take_unplayed()
        self.env.process(self._change_modules(outages))
        self.env.process(self._arrivals(read_jobs(self._setup, window, rows)))
        self.env.run(until=self.env.timeout_at(window.horizon, rank=-1))
        if any(job.ahead for job in self._done):
            raise InputError(f"{type(self).__name__}.route must take a job to each of its visits once")
        write_records(self._done, window)
        self._done = []

    def _arrivals(self, jobs: Iterator[Job]) -> Process:
        for job in jobs:
            yield self._until(job.arrival, Event.JOB_ARRIVES)
            self.env.process(self.life(job))

    def _change_modules(self, outages: Outages) -> Process:
        modules = list(self.pipettors.values())
        for time, module, change, until in outages[["time", "module", "change", "until"]].tolist():
            yield self._until(time, Event.MODULE_CHANGES)
            modules[module].change(Change(change), until)
