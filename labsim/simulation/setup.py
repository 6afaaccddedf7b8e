"""A line under one routing, in the form that engines read."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from labsim.kernels import lean_kernel
from labsim.model.features import is_plain
from labsim.model.line import Line
from labsim.model.routing import Plan, Routing
from labsim.model.stability import balanced_split
from labsim.model.tables import Floats, Ints, LineTable, RouteTable, line_table, route_table
from labsim.simulation.window import Jobs, Rows, Window

_GUIDE = 32  # Entries a class in the table that shortens the search for a job's route.


class Paths(NamedTuple):
    """A RouteTable laid out for following routes."""

    guide: Rows  # By class and 32nd of `Jobs.choice`: the first route that it can pick.
    # By route.
    upper: Floats  # The class's cumulative fraction.
    first_step: Rows
    # By step.
    module: Rows
    slot: Rows  # The visit's place among its class's visits.
    position: Rows  # The step's place in its route.
    more: Rows  # 1 where another step follows.


def paths(table: LineTable, routes: RouteTable) -> Paths:
    lengths = np.diff(routes.step_start)
    route_class = np.repeat(np.arange(len(table.rate)), np.diff(routes.route_start))
    running = np.cumsum(routes.fraction)
    upper = running - np.append(0, running)[routes.route_start[route_class]]
    upper[routes.route_start[1:] - 1] = 1.5
    cells = 2 * np.arange(len(table.rate))[:, None] + np.arange(_GUIDE) / _GUIDE
    guide = np.searchsorted(2 * route_class + upper, cells.ravel())
    position = np.arange(len(routes.module)) - np.repeat(routes.step_start[:-1], lengths)
    slot = routes.visit - np.repeat(table.visit_start[route_class], lengths)
    more = position + 1 < np.repeat(lengths, lengths)
    by_step = (own.astype(np.uint32) for own in (routes.step_start[:-1], routes.module, slot, position, more))
    return Paths(guide.astype(np.uint32), upper, *by_step)


@lean_kernel
def choose_routes(paths: Paths, jobs: Jobs, low: int, high: int, first_step: Rows) -> None:
    """Write the first step of the route of each job from `low` to `high`."""
    job_class, choice = jobs.job_class[low:high], jobs.choice[low:high]
    for job in range(high - low):
        route = paths.guide[np.uint32(job_class[job] * _GUIDE + np.int32(choice[job] * _GUIDE))]
        while choice[job] >= paths.upper[route]:
            route = np.uint32(route + 1)
        first_step[job] = paths.first_step[route]


class Flows(NamedTuple):
    """An entry for each visit and module that takes it, with the share of the visit that goes there."""

    visit: Ints
    module: Ints
    job_class: Ints
    share: Floats


@dataclass(frozen=True, eq=False)
class Setup:
    """Under a live policy there are no `paths` to follow, and they are empty."""

    line: Line
    plan: Plan
    table: LineTable
    paths: Paths

    @classmethod
    def of(cls, line: Line, plan: Plan, table: LineTable | None = None) -> "Setup":
        table = table or line_table(line)
        if isinstance(plan, Routing):
            return cls(line, plan, table, paths(table, route_table(line, plan)))
        none = np.empty(0, np.uint32)
        return cls(line, plan, table, Paths(none, np.empty(0), none, none, none, none, none))

    @property
    def visits_per_job(self) -> float:
        return float(self.table.rate @ np.diff(self.table.visit_start) / self.line.rate)

    @cached_property
    def flows(self) -> Flows:
        """A live policy is given the best split of groups."""
        table = self.table
        if isinstance(self.plan, Routing):
            routes = route_table(self.line, self.plan)
            pairs, pair = np.unique(routes.visit * len(table.speed) + routes.module, return_inverse=True)
            visit, module = np.divmod(pairs, len(table.speed))
            share = np.bincount(pair, np.repeat(routes.fraction, np.diff(routes.step_start))).astype(
                np.float64
            )
        else:
            visit = np.repeat(np.arange(len(table.service_mean)), np.diff(table.member_start))
            module, share = table.member, balanced_split(table)[0]
        return Flows(visit, module, np.searchsorted(table.visit_start, visit, side="right") - 1, share)

    @cached_property
    def is_plain(self) -> bool:
        return is_plain(self.line, self.plan)

    @cached_property
    def keeps_order(self) -> bool:
        """Whether every module gets its jobs from one place, so that on a plain line none overtakes."""
        module, outside = self.paths.module, len(self.table.speed)
        source = np.where(self.paths.position == 0, outside, np.roll(module, 1))
        return len(np.unique(module * (outside + 1) + source)) == len(np.unique(module))


class Engine(Protocol):
    """Plays one replication, from an empty line at time 0.

    The tie rule: what happens at one instant happens in this order, each thing with all that follows
    from it at once (the next job starts, the job moves on) before the next.

    1. Modules go down, then modules come up.
    2. Pipetting ends, module by module in the line's order, and within a module in order of start.
    3. Transported jobs reach their modules, in the same order of modules, and in order of leaving.
    4. Jobs arrive, class by class in the line's order.
    """

    compiled: ClassVar[bool]

    def __init__(self, setup: Setup) -> None: ...

    def play(self, window: Window) -> None:
        """Take in the window's new jobs and outages, and go on to just before its horizon."""
