"""The hours of the day in which each module gets most work."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from labsim.model.line import Line
from labsim.model.routing import Plan, Routing
from labsim.model.stability import SAME_LOAD, Members, balance, visit_members
from labsim.model.tables import Floats, floats, line_table, route_table, step_rates

_DAY = 24 * 60  # Times of day are in minutes here.
_MOST_SLICES = 96  # Finer profiles are averaged over quarters of an hour: a minute's rush is no peak.


@dataclass(frozen=True, kw_only=True)
class Peak:
    """The time of day, from `start` to `end` ("08:00"), in which work for a module arrives fastest.

    `load` is that work as a share of the pipettors' time in those hours; above 1, a backlog builds.
    `down` is the share of those hours that the module's daily downtime takes.
    """

    load: float
    start: str
    end: str
    down: float

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def peaks(line: Line, plan: Plan) -> dict[str, Peak]:
    """The peak of each module whose work changes over the day.

    Under a live policy, groups are balanced at each time of day over the members that are not in downtime.
    """
    if line.period is None:
        return {}
    table = line_table(line)
    edges = _period_edges(line)
    down = np.array([_downtime_shares(line, name, edges) for name in line.modules])
    pace = _arrival_pace(line, edges)[np.repeat(np.arange(len(line.classes)), np.diff(table.visit_start))]
    capacity = table.servers * table.speed
    if isinstance(plan, Routing):
        routes = route_table(line, plan)
        work = np.zeros((len(capacity), len(pace)))
        step_work = step_rates(table, routes) * table.service_mean[routes.visit]
        np.add.at(work, (routes.module, routes.visit), step_work)
        loads = work @ pace / capacity[:, None]
    else:
        visit_work = np.repeat(table.rate, np.diff(table.visit_start)) * table.service_mean
        loads = _balanced_loads(visit_work[:, None] * pace, visit_members(table), capacity, down > 0.5)
    return {
        name: _peak(loads[number], down[number], edges)
        for number, name in enumerate(line.modules)
        if np.ptp(loads[number]) > SAME_LOAD * loads[number].max()
    }


def _period_edges(line: Line) -> Floats:
    """The times of day at which a rate changes or a module's downtime starts or ends."""
    arrivals = (job_class.arrivals for job_class in line.classes.values())
    slices = {min(len(stream.profile or ()), _MOST_SLICES) for stream in arrivals if stream.varies}
    windows = [np.ravel(line.windows(name)) * _DAY / line.day % _DAY for name in line.modules]
    edges = np.concatenate([[0, _DAY], *windows, *(np.linspace(0, _DAY, count + 1) for count in slices)])
    return np.unique(edges.round(6))


def _arrival_pace(line: Line, edges: Floats) -> Floats:
    """By class and period, the arrival rate as a multiple of the day's average."""
    pace = np.ones((len(line.classes), len(edges) - 1))
    for row, job_class in enumerate(line.classes.values()):
        if job_class.arrivals.varies:
            arrived = np.cumsum([0, *(job_class.arrivals.profile or ())])
            slices = np.linspace(0, _DAY, min(len(arrived) - 1, _MOST_SLICES) + 1)
            arrived = np.interp(slices, np.linspace(0, _DAY, len(arrived)), arrived / arrived[-1])
            by_slice = np.diff(arrived) * (len(slices) - 1)
            pace[row] = by_slice[np.searchsorted(slices, (edges[:-1] + edges[1:]) / 2) - 1]
    return pace


def _downtime_shares(line: Line, module: str, edges: Floats) -> Floats:
    """By period, 1 where the module is in a daily window, and otherwise 0."""
    middles = (edges[:-1] + edges[1:]) / 2 * line.day / _DAY
    down = np.zeros(len(middles))
    for start, end in line.windows(module):
        down[(middles - start) % line.day < end - start] = 1
    return down


def _balanced_loads(work: Floats, members: list[Members], capacity: Floats, down: np.ndarray) -> Floats:
    """By module and period, the load where each visit's work is shared by its members that are up."""
    by_members: dict[Members, Floats] = defaultdict(lambda: np.zeros(work.shape[1]))
    for modules, amounts in zip(members, work, strict=True):
        by_members[modules] += amounts
    loads = np.empty(down.shape)
    for period in range(work.shape[1]):
        # Where all members are down, the work waits for them all.
        up = [tuple(m for m in modules if not down[m, period]) or modules for modules in by_members]
        loads[:, period] = balance(floats(row[period] for row in by_members.values()), up, capacity)[1]
    return loads


def _peak(loads: Floats, down: Floats, edges: Floats) -> Peak:
    """The longest stretch of periods at the highest load, which may pass midnight."""
    highest = loads >= loads.max() * (1 - SAME_LOAD)
    lengths = np.diff(edges)
    from_a_lull = np.roll(np.arange(len(loads)), -int(loads.argmin())).tolist()
    stretches = [list(periods) for at_peak, periods in groupby(from_a_lull, highest.__getitem__) if at_peak]
    periods = max(sorted(stretches), key=lambda stretch: lengths[stretch].sum())
    return Peak(
        load=float(loads.max()),
        start=_clock(edges[periods[0]]),
        end=_clock(edges[periods[-1] + 1]),
        down=float(np.average(down[periods], weights=lengths[periods])),
    )


def _clock(minutes: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(minutes), 60))
