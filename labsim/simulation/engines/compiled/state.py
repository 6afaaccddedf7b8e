"""What the event engine knows at any moment. Jobs and visits are named by their rows in the window."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from labsim.kernels import record_type
from labsim.model.tables import Floats, Ints
from labsim.simulation.engines.compiled.event_list import EventList
from labsim.simulation.workload.window import Draws, Records

NOBODY = np.uint32(2**32 - 1)  # In place of a job: the end of a queue.


JOB = record_type(
    behind=np.uint32,  # The next job in the queue that this one is in.
    priority=np.uint32,  # Its rank: 0 goes first.
    visits_made=np.uint32,
    visit=np.uint32,  # The visit that it is making, or is on its way to.
    module=np.uint32,  # Where it makes that visit.
)
MODULE = record_type(
    speed=np.float64,
    transport=np.float64,
    mean_repair=np.float64,
    pipettors=np.int32,
    busy=np.int32,  # Pipettors that hold a job.
    waiting=np.int32,
    down=np.int32,  # How many causes keep it down.
    failed=np.int32,  # How many of those are failures.
    down_until=np.float64,  # When planned downtime ends.
    busy_until=np.float64,  # For live routing: when the pipetting under way should be done.
)
# One for each module and priority.
QUEUE = record_type(
    front=np.uint32,
    back=np.uint32,
    expected_jobs=np.int64,  # For live routing: the jobs that wait here or are on their way.
    expected_work=np.float64,  # Their mean service times together.
)


class Choice(IntEnum):
    """How a job's next module is chosen."""

    FIXED_ROUTE = 0
    DYNAMIC = 1


class Policy(NamedTuple):
    """How jobs are routed, and what a live policy may know of the model's visits (see LineTable)."""

    choice: int  # A `Choice`.
    weight: float
    service_mean: Floats
    incubation_mean: Floats
    member_start: Ints
    member: Ints


class State(NamedTuple):
    """Everything that a step of the engine reads or changes."""

    draws: Draws
    records: Records
    policy: Policy
    class_priority: Ints
    jobs: np.ndarray  # Of JOB.
    modules: np.ndarray  # Of MODULE.
    queues: np.ndarray  # Of QUEUE, by module and priority.
    events: EventList
