"""A job's life as named steps, one for each step of `SimpyEngine.life`.

A kernel cannot be suspended as a SimPy process can. So each step returns the job's next one, or
`Step.WAIT` once it has scheduled an event or left the job in a queue.
"""

from enum import IntEnum

import numpy as np

from labsim.kernels import Index, inlined
from labsim.simulation.engines.compiled.event_list import schedule
from labsim.simulation.engines.compiled.policies import choose_live, expect_job, note_start
from labsim.simulation.engines.compiled.state import NOBODY, Choice, State
from labsim.simulation.engines.interface import Event
from labsim.simulation.workload.outages import Change


class Step(IntEnum):
    WAIT = 0
    CHOOSE_MODULE = 1
    TRAVEL = 2
    REQUEST_PIPETTOR = 3


@inlined
def arrive(state: State, row: Index, now: float) -> Step:
    job = state.jobs[row]
    job.priority, job.visits_made = state.class_priority[state.draws.job_class[row]], 0
    state.records.admitted[row] = state.records.finish[row] = now
    return Step.CHOOSE_MODULE


@inlined
def choose_module(state: State, row: Index, now: float) -> Step:
    job, records, first_visit = state.jobs[row], state.records, state.draws.first_visit[row]
    is_live = state.policy.choice != Choice.FIXED_ROUTE
    if is_live:
        choose_live(state, row, now)
    job.visit = first_visit + records.route[first_visit + job.visits_made]
    job.module = records.module[job.visit]
    if is_live:
        expect_job(state, job)
    return Step.TRAVEL


@inlined
def travel(state: State, row: Index, now: float) -> Step:
    number = state.jobs[row].module
    transport = state.modules[number].transport
    if transport == 0:
        return Step.REQUEST_PIPETTOR
    schedule(state.events, now + transport, Event.TRANSPORT_ENDS.value, number, row)
    return Step.WAIT


@inlined
def start_pipetting(state: State, row: Index, now: float) -> None:
    job, records = state.jobs[row], state.records
    module = state.modules[job.module]
    module.busy += 1
    end = now + state.draws.service[job.visit] / module.speed
    records.start[job.visit] = now
    if state.policy.choice != Choice.FIXED_ROUTE:
        note_start(state, job, now)
    schedule(state.events, end, Event.PIPETTING_ENDS.value, job.module, row)


@inlined
def request_pipettor(state: State, row: Index, now: float) -> None:
    job = state.jobs[row]
    module = state.modules[job.module]
    state.records.queued[job.visit] = now
    if module.busy < module.pipettors and not module.down:
        start_pipetting(state, row, now)
        return
    queue = state.queues[job.module, job.priority]
    if queue.front == NOBODY:
        queue.front = row
    else:
        state.jobs[queue.back].behind = row
    queue.back, job.behind = row, NOBODY
    module.waiting += 1


@inlined
def serve_queue(state: State, number: Index, now: float) -> None:
    """Give a module's free pipettors to the jobs that wait: by priority, and then in order of coming."""
    module = state.modules[number]
    while module.waiting and module.busy < module.pipettors and not module.down:
        priority = np.uint32(0)
        while state.queues[number, priority].front == NOBODY:
            priority = np.uint32(priority + 1)
        queue = state.queues[number, priority]
        row = queue.front
        queue.front = state.jobs[row].behind
        module.waiting -= 1
        start_pipetting(state, row, now)


@inlined
def end_pipetting(state: State, row: Index, now: float) -> Step:
    """Start the incubation, and release the pipettor."""
    job, draws, records = state.jobs[row], state.draws, state.records
    records.end[job.visit] = records.left[job.visit] = now
    records.finish[row] = max(records.finish[row], now + draws.incubation[job.visit])
    job.visits_made += 1
    module = state.modules[job.module]
    module.busy -= 1
    module.busy_until = module.busy_until if module.busy else now
    serve_queue(state, job.module, now)
    if draws.first_visit[row] + job.visits_made < draws.first_visit[row + 1]:
        return Step.CHOOSE_MODULE
    records.done[row] = True
    return Step.WAIT


@inlined
def change_module(state: State, outage: np.record, now: float) -> None:
    """Take a module down, or bring it up."""
    module, change = state.modules[outage.module], outage.change
    module.down += 1 if change == Change.FAILS or change == Change.DOWNTIME_STARTS else -1
    module.failed += int(change == Change.FAILS) - int(change == Change.REPAIRED)
    module.down_until = max(module.down_until, outage.until)
    serve_queue(state, outage.module, now)
