"""What every engine does, and the order of events that they all keep to."""

from enum import IntEnum
from typing import ClassVar, Protocol

from labsim.model.line import MAX_MODULES
from labsim.simulation.setup import Setup
from labsim.simulation.workload.window import Window


class Event(IntEnum):
    """The kinds of event. Their order is the tie rule.

    What happens at one instant happens in this order, each event with all that follows from it at once
    (the next job starts, the job moves on) before the next. Events of one kind go module by module in
    the line's order, and then in the order in which they were set off.
    """

    MODULE_CHANGES = 0  # It goes down or comes up.
    PIPETTING_ENDS = 1
    TRANSPORT_ENDS = 2
    RESULTS_ARE_IN = 3
    JOB_ARRIVES = 4  # Class by class, in the line's order.


# An event's rank under the tie rule is `kind * RANKS_PER_KIND + module`.
RANKS_PER_KIND = 1 << MAX_MODULES.bit_length()


class Engine(Protocol):
    """Plays one replication, from an empty line at time 0."""

    compiled: ClassVar[bool]
    takes: ClassVar[frozenset[str]]  # The features that it can represent: see labsim.model.features.

    def __init__(self, setup: Setup) -> None: ...

    def play(self, window: Window) -> None:
        """Play the window's new jobs and outages into its records, up to just before its horizon."""
