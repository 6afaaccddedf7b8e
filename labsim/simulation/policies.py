"""What a live policy can see, and the built-in policy's rule."""

from collections.abc import Mapping
from typing import NamedTuple


class JobView(NamedTuple):
    """A job that needs its next module. Its own service and incubation times are not known yet."""

    job_class: str
    arrival: float
    now: float
    visited: tuple[str, ...]


class ModuleView(NamedTuple):
    """A module that the job may go to next, as the line sees it now. Times are means, never draws."""

    visit: str  # The module's own name, or its group's.
    service: float  # Of this job, here.
    incubation: float  # Of this job, here.
    transport: float
    servers: int
    busy: int
    waiting: int
    work: float  # Of the jobs that would go before this one, waiting or on their way.
    down: bool
    expected_wait: float  # For that work, the pipetting under way, and the module to be up.


def dynamic_choice(options: Mapping[str, ModuleView], weight: float) -> str:
    """The rule of `Dynamic`. Of equals, the first is taken."""
    members: dict[str, list[str]] = {}
    for name, module in options.items():
        members.setdefault(module.visit, []).append(name)

    def pipetted_in(name: str) -> float:
        return options[name].transport + options[name].expected_wait + options[name].service

    quickest = [min(names, key=pipetted_in) for names in members.values()]
    return max(quickest, key=lambda name: options[name].incubation - weight * options[name].expected_wait)
