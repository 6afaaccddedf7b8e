"""The TAT of each job or tube in one stretch of arrivals, played to its end from an empty line.

No arrivals follow the stretch, so even an overloaded line finishes. Lines that differ only in their modules
get the very same jobs, which makes this a cheap way to see what a small change does.
"""

from typing import Any, NamedTuple

import numpy as np

from labsim.arrays import Floats, Ints
from labsim.model.line import Line
from labsim.model.routes.routing import Plan
from labsim.simulation.player import Purpose, play_given
from labsim.simulation.tubes.given import drawn_tubes, play_tubes
from labsim.simulation.tubes.source import TubeDemand
from labsim.simulation.workload.arrivals import GivenArrivals
from labsim.simulation.workload.sampler import Sampler, demand, stream_seed
from labsim.simulation.workload.transports import transport_columns
from labsim.simulation.workload.window import Draws, Window


class JobTimes(NamedTuple):
    """For each job or tube, in order of arrival: when it came, the number of its class, and its TAT."""

    arrival: Floats
    job_class: Ints
    tat: Floats


def drawn_times(line: Line, plan: Plan, until: float, seed: int) -> JobTimes:
    """Play the line's own arrivals up to the time `until`."""
    if line.tubes:
        tube_demand = TubeDemand(line)
        tubes = drawn_tubes(tube_demand, until=until, seed=seed)
        tat = tube_tats(tube_demand, plan, tubes, seed)
        return JobTimes(tubes["arrival"], tubes["stream"].astype(np.int64), tat)
    jobs = _draw(line, Sampler(demand(line)), until, seed)
    tat = play_given(line, plan, jobs, seed=seed).finish - jobs.arrival if len(jobs.arrival) else np.empty(0)
    return JobTimes(jobs.arrival, jobs.job_class.astype(np.int64), tat)


def jobs_arriving(line: Line, arrival: Floats, job_class: Ints, seed: int) -> tuple[Draws, Ints]:
    """Draw the times of jobs with these ascending arrivals and these classes. Also give each one's row."""
    line_demand = demand(line)
    sampler = Sampler(line_demand, GivenArrivals(line_demand.arrivals, arrival, job_class))
    jobs = _draw(line, sampler, float(arrival[-1]) + 1, seed)
    row = np.empty(len(arrival), np.int64)  # Jobs that arrive together are drawn class by class.
    row[np.argsort(job_class, kind="stable")] = np.argsort(jobs.job_class, kind="stable")
    return jobs, row


def tube_tats(tube_demand: TubeDemand, plan: Plan, tubes: np.ndarray, seed: int, **options: Any) -> Floats:
    """Play tubes, and give the TAT of each. The options are those of `play_tubes`."""
    tat = np.empty(len(tubes))
    for outcome in play_tubes(tube_demand, plan, tubes, seed=seed, **options) if len(tubes) else ():
        tat[outcome.tubes["index"]] = outcome.finish - outcome.tubes["arrival"]
    return tat


def _draw(line: Line, sampler: Sampler, until: float, seed: int) -> Draws:
    window = Window(transport_columns(line))
    sampler.start(stream_seed(seed, Purpose.MEASURING, 0))
    sampler.extend(window, until)
    return window.copy(0, window.count)[0]
