"""The compiled engine for any line: takes events in order, and leads each one's job through its `steps`."""

from typing import ClassVar

import numpy as np

from labsim.kernels import Index, lean_kernel
from labsim.simulation.engines.compiled import steps
from labsim.simulation.engines.compiled.event_list import EventList, next_time, take_next
from labsim.simulation.engines.compiled.policies import compiled_policy
from labsim.simulation.engines.compiled.state import JOB, MODULE, NOBODY, QUEUE, State
from labsim.simulation.engines.compiled.steps import Step
from labsim.simulation.engines.interface import Event
from labsim.simulation.setup import Setup
from labsim.simulation.workload.outages import Outages
from labsim.simulation.workload.window import Window


class EventEngine:
    """Plays any line from an event list."""

    compiled: ClassVar[bool] = True
    takes: ClassVar[frozenset[str]] = frozenset(
        {"servers", "groups", "transport", "priorities", "profile", "downtime", "failures", "policy"}
    )

    def __init__(self, setup: Setup) -> None:
        self._setup, table = setup, setup.table
        self._policy = compiled_policy(setup.plan, table)
        self._modules = np.zeros(len(table.servers), MODULE)
        self._modules["pipettors"], self._modules["speed"] = table.servers, table.speed
        self._modules["transport"] = table.transport
        self._modules["mean_repair"] = [
            module.failures.repair.mean if module.failures else 0 for module in setup.line.modules.values()
        ]
        self._queues = np.zeros((len(table.servers), table.priority.max() + 1), QUEUE)
        self._queues["front"] = NOBODY
        self._jobs, self._events = np.zeros(0, JOB), EventList.empty()
        self._first_job = self._first_visit = 0

    def play(self, window: Window) -> None:
        rows, outages = window.take_unplayed()
        self._follow(window, held=rows.start)
        self._setup.plan_routes(window, rows)
        state = State(
            draws=window.draws,
            records=window.records,
            policy=self._policy,
            class_priority=self._setup.table.priority,
            jobs=self._jobs,
            modules=self._modules,
            queues=self._queues,
            events=self._events,
        )
        _play(state, outages, rows.start, rows.stop, window.horizon)

    def _follow(self, window: Window, held: int) -> None:
        """Renumber the rows after the window has dropped jobs, and make room for its new ones."""
        dropped_jobs, dropped_visits = (
            window.first_job - self._first_job,
            window.first_visit - self._first_visit,
        )
        self._first_job, self._first_visit = window.first_job, window.first_visit
        jobs = self._jobs[dropped_jobs:][:held]
        jobs["visit"] -= np.uint32(dropped_visits)
        for links in (jobs["behind"], self._events.jobs, self._queues["front"], self._queues["back"]):
            np.subtract(links, dropped_jobs, out=links, where=links != NOBODY)
        if window.count > len(self._jobs):
            self._jobs = np.empty(2 * window.count, JOB)
        self._jobs[:held] = jobs
        self._events = self._events.with_room(window.count)  # A job has one event at most.


@lean_kernel
def _play(state: State, outages: Outages, low: int, high: int, horizon: float) -> None:
    """Play up to just before `horizon`. The jobs in the rows from `low` to `high` have yet to arrive."""
    arriving: Index = np.uint32(low)
    outage = 0
    while True:
        outage_time = outages[outage].time if outage < len(outages) else np.inf
        event_time = next_time(state.events)
        arrival_time = float(state.draws.arrival[arriving]) if arriving < high else np.inf
        now = min(outage_time, event_time, arrival_time)
        if now >= horizon:
            return
        if outage_time == now:
            steps.change_module(state, outages[outage], now)
            outage += 1
            continue

        if event_time == now:
            kind, job = take_next(state.events)
            if kind == Event.PIPETTING_ENDS:
                step = steps.end_pipetting(state, job, now)
            else:
                step = Step.REQUEST_PIPETTOR
        else:
            job, arriving = arriving, np.uint32(arriving + 1)
            step = steps.arrive(state, job, now)

        if step == Step.CHOOSE_MODULE:
            step = steps.choose_module(state, job, now)
        if step == Step.TRAVEL:
            step = steps.travel(state, job, now)
        if step == Step.REQUEST_PIPETTOR:
            steps.request_pipettor(state, job, now)
