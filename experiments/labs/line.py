"""Play racks through the modules, event by event.

A *job* is a rack, or a tube that goes back alone to one module for its reruns. A job needs a place in a
module's buffer before it sets off for that module. Until it has one, it stays in the loader or keeps the
pipettor that it has just used. Urgent jobs go first, both for a place and for a pipettor. A module that is
down starts no job, but finishes the one that it has.
"""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from numba import njit

LOADED, ARRIVES, PIPETTED, MAY_START = range(4)  # Events. The last concerns a module, the others a job.
FOR_PLACE, FOR_PIPETTOR = range(2)  # What a module's two queues are for.
URGENT, ROUTINE = range(2)
NONE = -1  # No job, or no module.


class Modules(NamedTuple):
    """Arrays by module. `down_from` and `down_until` have a row of stops each, in order of their start."""

    per_rack: np.ndarray
    per_tube: np.ndarray
    per_test: np.ndarray
    buffer: np.ndarray
    down_from: np.ndarray
    down_until: np.ndarray
    transport: float
    share_in_turn: bool


class Work(NamedTuple):
    """What is to be played. `LoadedRacks` and `Samples` explain the arrays by rack, sample and test."""

    rack_loaded: np.ndarray
    rack_size: np.ndarray
    rack_samples: np.ndarray
    urgent: np.ndarray
    pace: np.ndarray
    first_test: np.ndarray
    assay: np.ndarray
    is_rerun: np.ndarray
    duration: np.ndarray  # By assay.
    is_loaded: np.ndarray  # By assay and module.


class Played(NamedTuple):
    """What happened. A time is NaN where the test was not run, or not rerun."""

    module: np.ndarray  # By test; NONE if it was not run.
    pipetted: np.ndarray  # By test.
    pipetted_again: np.ndarray  # By test.
    pipetting: np.ndarray  # By sample and module. A rack's own time counts for the first tube served.
    rack_wait: np.ndarray  # By rack: its time on the line, other than transport and pipetting.


@njit(cache=True)
def play(modules: Modules, work: Work) -> Played:
    """Play all the racks to their ends. The steps are inner functions, which Numba inlines."""
    count, racks, tests = len(modules.buffer), len(work.rack_loaded), len(work.assay)
    test_module = np.full(tests, NONE, np.int8)
    pipetted = np.full((2, tests), np.nan)  # The first run, and the rerun.
    pipetting = np.zeros((len(work.urgent), count))

    # Jobs: the racks, and after them the reruns as they arise.
    most_jobs = racks + work.is_rerun.sum()
    jobs = np.array([racks])
    job_size = np.ones(most_jobs, np.int64)
    job_samples = np.zeros((most_jobs, work.rack_samples.shape[1]), np.int64)
    job_size[:racks], job_samples[:racks] = work.rack_size, work.rack_samples
    needs = np.zeros((most_jobs, count))  # The pipetting that it still needs at each module; 0 if none.
    bound_for, holding = np.full(most_jobs, NONE), np.full(most_jobs, NONE)
    waited, waiting_since = np.zeros(most_jobs), np.zeros(most_jobs)

    # Modules. Each queue is a list linked through `behind`, by purpose, module and priority.
    head, tail, behind = np.full((2, count, 2), NONE), np.full((2, count, 2), NONE), np.full(most_jobs, NONE)
    free_places = modules.buffer.copy()
    is_taken = np.zeros(count, np.bool_)
    next_stop = np.zeros(count, np.int64)
    work_ahead, last_turn, preference = np.zeros(count), np.zeros(count), np.zeros(count)
    events = [(np.inf, LOADED, NONE)]  # Time, kind, and job or module. This last one ends the run.

    def join(purpose: int, module: int, job: int, now: float) -> None:
        priority = URGENT if work.urgent[job_samples[job, 0]] else ROUTINE
        if head[purpose, module, priority] == NONE:
            head[purpose, module, priority] = job
        else:
            behind[tail[purpose, module, priority]] = job
        tail[purpose, module, priority], behind[job], waiting_since[job] = job, NONE, now

    def take_next(purpose: int, module: int, now: float) -> int:
        priority = URGENT if head[purpose, module, URGENT] != NONE else ROUTINE
        job = head[purpose, module, priority]
        if job != NONE:
            head[purpose, module, priority] = behind[job]
            waited[job] += now - waiting_since[job]
        return job

    def assign_tests(rack: int) -> None:
        """Give each of a new rack's tests to a module, and note the work that this brings."""
        for module in range(count):
            preference[module] = last_turn[module] if modules.share_in_turn else work_ahead[module]
        for position in range(job_size[rack]):
            sample, visited = job_samples[rack, position], 0
            for test in range(work.first_test[sample], work.first_test[sample + 1]):
                best, choices = NONE, 0
                for module in range(count):
                    if work.is_loaded[work.assay[test], module]:
                        choices += 1
                        if best == NONE or preference[module] < preference[best]:
                            best = module
                if choices > 1:
                    last_turn[best] = rack + 1
                test_module[test] = best
                time = modules.per_test[best] + (0.0 if visited >> best & 1 else modules.per_tube[best])
                time = time * work.pace[sample] + (0.0 if needs[rack, best] else modules.per_rack[best])
                needs[rack, best] += time
                work_ahead[best] += time
                visited |= 1 << best

    def free_pipettor(job: int, now: float) -> None:
        if holding[job] != NONE:
            is_taken[holding[job]] = False
            heappush(events, (now, MAY_START, holding[job]))
            holding[job] = NONE

    def give_place(module: int, now: float) -> None:
        """Let the next job set off for this module, if its buffer has room."""
        job = take_next(FOR_PLACE, module, now) if free_places[module] else NONE
        if job != NONE:
            free_places[module] -= 1
            free_pipettor(job, now)
            heappush(events, (now + modules.transport, ARRIVES, job))

    def move_on(job: int, now: float) -> None:
        """Ask for a place at the first module that the job still needs, or else leave the line."""
        module = 0
        while module < count and not needs[job, module]:
            module += 1
        if module == count:
            free_pipettor(job, now)
        else:
            bound_for[job] = module
            join(FOR_PLACE, module, job, now)
            give_place(module, now)

    def send_back(sample: int, module: int, reruns: int, when: float) -> None:
        """Make the job in which a tube comes back for its reruns."""
        job = jobs[0]
        jobs[0] += 1
        job_samples[job, 0] = sample
        tube_time = modules.per_tube[module] + reruns * modules.per_test[module]
        needs[job, module] = modules.per_rack[module] + tube_time * work.pace[sample]
        heappush(events, (when, LOADED, job))

    def pipette(job: int, module: int, now: float) -> float:
        """Record the instant of each of the job's tests at this module, and return that of the last."""
        attempt = 0 if job < racks else 1
        clock, counted_until = now + modules.per_rack[module], now
        for position in range(job_size[job]):
            sample, served, reruns, back_at = job_samples[job, position], 0, 0, now
            for test in range(work.first_test[sample], work.first_test[sample + 1]):
                if test_module[test] == module and (attempt == 0 or work.is_rerun[test]):
                    time = modules.per_test[module] + (0.0 if served else modules.per_tube[module])
                    clock += time * work.pace[sample]
                    pipetted[attempt, test] = clock
                    served += 1
                    if attempt == 0 and work.is_rerun[test]:
                        reruns += 1
                        back_at = max(back_at, clock + work.duration[work.assay[test]])
            if served:
                pipetting[sample, module] += clock - counted_until
                counted_until = clock
            if reruns:
                send_back(sample, module, reruns, back_at)
        return clock

    def try_to_start(module: int, now: float) -> None:
        while modules.down_until[module, next_stop[module]] <= now:
            next_stop[module] += 1
        if modules.down_from[module, next_stop[module]] <= now:
            heappush(events, (modules.down_until[module, next_stop[module]], MAY_START, module))
        elif not is_taken[module]:
            job = take_next(FOR_PIPETTOR, module, now)
            if job != NONE:
                is_taken[module], holding[job] = True, module
                heappush(events, (pipette(job, module, now), PIPETTED, job))
                free_places[module] += 1
                give_place(module, now)

    next_rack = 0
    while next_rack < racks or len(events) > 1:
        if next_rack < racks and work.rack_loaded[next_rack] < events[0][0]:
            assign_tests(next_rack)
            now, kind, subject = work.rack_loaded[next_rack], LOADED, next_rack
            next_rack += 1
        else:
            now, kind, subject = heappop(events)
        if kind == ARRIVES:
            join(FOR_PIPETTOR, bound_for[subject], subject, now)
            heappush(events, (now, MAY_START, bound_for[subject]))
        elif kind == MAY_START:
            try_to_start(subject, now)
        else:
            if kind == PIPETTED:
                done_at = holding[subject]
                if subject < racks:  # The choice between modules does not foresee reruns.
                    work_ahead[done_at] = max(round(work_ahead[done_at] - needs[subject, done_at], 6), 0.0)
                needs[subject, done_at] = 0.0
            move_on(subject, now)
    return Played(test_module, pipetted[0], pipetted[1], pipetting, waited[:racks])
