"""Live routing in Python: what a policy can see, and the rules of the built-in policies."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from labsim.model.routes.routing import Dynamic, Plan, PolicyFunction


class JobView(NamedTuple):
    """A job that needs its next module."""

    job_class: str
    arrival: float
    now: float
    visited: tuple[str, ...]


class ModuleView(NamedTuple):
    """A module that the job may go to next, as the line sees it now. Times are means, unless known."""

    visit: str  # The module's own name, or its group's.
    service: float  # Of this job, here.
    incubation: float  # Of this job, here.
    transport: float
    servers: int  # On shift now.
    busy: int
    waiting: int
    work: float  # Of the jobs that would go before this one, waiting or on their way.
    down: bool  # Or closed.
    expected_wait: float  # For that work, the pipetting under way, and the module to be up.
    full: bool = False  # Whether the job would have to wait for a place in its buffer.


def dynamic_choice(policy: Dynamic, job: JobView, options: Mapping[str, ModuleView]) -> str:
    """Choose a job's next module as `Dynamic` says. Of equals, the first is taken."""
    if any(module.full for module in options.values()):
        options = {
            name: module for name, module in options.items() if not (module.full or module.down)
        } or options
    members: dict[str, list[str]] = {}
    for name, module in options.items():
        members.setdefault(module.visit, []).append(name)

    def pipetted_in(name: str) -> float:
        return options[name].transport + options[name].expected_wait + options[name].service

    def score(name: str) -> float:
        return options[name].incubation - policy.weight * options[name].expected_wait

    return max((min(names, key=pipetted_in) for names in members.values()), key=score)


RULES: dict[type, Callable[..., str]] = {Dynamic: dynamic_choice}


def policy_function(plan: Plan) -> PolicyFunction | None:
    """The function of a job and its options that follows a live policy; None for fixed routes."""
    for kind, rule in RULES.items():
        if isinstance(plan, kind):
            return partial(rule, plan)
    return plan if callable(plan) else None
