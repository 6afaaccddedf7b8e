"""The compiled QNA objective, which `analyze`, annealing and the gradient search share.

This is Appendix A with (27), (28) and Approximation 11 of Tsai et al. (2023), after Whitt (1983).
SCVs of streams are held as their excess over 1, which turns Appendix A's system into

    excess[j] = merge[j] / rate[j] * (entering[j] + sum_i flow[i, j]² / rate[i] * departing[i]).
"""

import math
from typing import NamedTuple

import numpy as np

from labsim.kernels import inlined, lean_kernel
from labsim.model.stability import FULL
from labsim.model.tables import Floats, LineTable, RouteTable

JOINS = ("max", "exp", "sum")  # Equations (22), (25) and (23).
MAX, EXP, SUM = range(3)
SCV_FLOOR = 0.2  # Appendix A's least service SCV in a departure stream.

# The columns of Workspace.sums. Over the visits to a module:
RATE = 0
WORK = 1  # rate × mean service time
SQUARE = 2  # rate × mean squared service time
# Over the routes that start at it:
ENTRY = 3  # rate
ENTRY_SQUARES = 4  # rate²
ENTRY_EXCESS = 5  # rate × (SCV - 1)
# Over all the streams that merge at it:
FLOW_SQUARES = 6  # rate²
COLUMNS = 7


class Workspace(NamedTuple):
    """What an evaluation leaves behind. It is allocated once, as searches make millions."""

    sums: Floats  # By module and column.
    flow: Floats  # By module and next module.
    system: Floats  # The LU factors of Appendix A's I - B'.
    excess: Floats  # By module: the arrival SCV less 1.
    work: Floats  # By priority and module.
    wait: Floats  # By priority and module.
    class_tat: Floats


def workspace(table: LineTable) -> Workspace:
    modules, levels = len(table.servers), int(table.priority.max()) + 1
    return Workspace(
        sums=np.zeros((modules, COLUMNS)),
        flow=np.zeros((modules, modules)),
        system=np.zeros((modules, modules)),
        excess=np.zeros(modules),
        work=np.zeros((levels, modules)),
        wait=np.zeros((levels, modules)),
        class_tat=np.zeros(len(table.rate)),
    )


@inlined
def joined(incubation: float, rest: float, join: int, softness: float) -> float:
    """The mean of the longer of two times, from their means. `softness` rounds the corner of the maximum."""
    if join == MAX:
        overlap = softness - abs(incubation - rest)
        return max(incubation, rest) + (overlap * overlap / (4 * softness) if overlap > 0 else 0.0)
    total = incubation + rest
    return total - incubation * rest / total if join == EXP and total > 0 else total


@inlined
def merge_weight(load: float, rate: float, squares: float) -> float:
    """Appendix A's u: how much of their excess SCV streams keep when they merge."""
    return 1 / (1 + 4 * (1 - load) ** 2 * (rate * rate / squares - 1)) if squares > 0 else 1.0


@inlined
def service_excess(rate: float, work: float, square: float, servers: int) -> float:
    """What service adds to the SCV of the departures: Appendix A's ρ²(x - 1)."""
    if work == 0:
        return 0.0
    scv = square / work * rate / work - 1
    return (work / servers) ** 2 * (max(scv, SCV_FLOOR) - 1) / math.sqrt(servers)


@lean_kernel
def residual_wait(rate: float, work: float, square: float, servers: int, excess: float) -> float:
    """Equation (27) times 1 - ρ, with Erlang's chance of waiting in place of ρ for several pipettors.

    The exponent has the square that the printed equation lacks.
    """
    if work == 0:
        return 0.0
    load = work / servers
    variability = excess + square / work * rate / work  # The two SCVs together.
    if variability <= 0:
        return 0.0
    waits = load
    if servers > 1:
        blocked = 1.0
        for server in range(1, servers + 1):
            blocked = work * blocked / (server + work * blocked)
        waits = blocked / (1 - load * (1 - blocked))
    wait = waits * work / rate / servers * variability / 2
    if excess < 0:
        wait *= math.exp(-2 * (1 - load) * excess * excess / (3 * load * variability))
    return wait


@lean_kernel
def add_flows(table: LineTable, routes: RouteTable, fraction: Floats, space: Workspace) -> bool:
    """Sum the routes' rates and work by module, and say whether every module keeps up."""
    sums, flow, work = space.sums, space.flow, space.work
    sums.fill(0.0)
    flow.fill(0.0)
    work.fill(0.0)
    for job_class in range(len(table.rate)):
        level = table.priority[job_class]
        for route in range(routes.route_start[job_class], routes.route_start[job_class + 1]):
            rate = table.rate[job_class] * fraction[route]
            if rate == 0:
                continue
            previous = -1
            for step in range(routes.step_start[route], routes.step_start[route + 1]):
                module, visit = routes.module[step], routes.visit[step]
                service = table.service_mean[visit] / table.speed[module]
                sums[module, RATE] += rate
                sums[module, SQUARE] += rate * service * service * (1 + table.service_scv[visit])
                work[level, module] += rate * service
                if previous < 0:
                    sums[module, ENTRY] += rate
                    sums[module, ENTRY_SQUARES] += rate * rate
                    sums[module, ENTRY_EXCESS] += rate * fraction[route] * (table.arrival_scv[job_class] - 1)
                else:
                    flow[previous, module] += rate
                previous = module
    stable = True
    for module in range(len(sums)):
        sums[module, FLOW_SQUARES] = sums[module, ENTRY] ** 2
        for source in range(len(sums)):
            sums[module, FLOW_SQUARES] += flow[source, module] ** 2
        for level in range(len(work)):
            sums[module, WORK] += work[level, module]
        stable &= sums[module, WORK] < FULL * table.servers[module]
    return stable


@lean_kernel
def solve_arrivals(table: LineTable, space: Workspace) -> None:
    """The SCV of each module's arrivals."""
    sums, flow, system, excess, servers = space.sums, space.flow, space.system, space.excess, table.servers
    modules = len(sums)
    for module in range(modules):
        load = sums[module, WORK] / servers[module]
        entering = merge_weight(load, sums[module, ENTRY], sums[module, ENTRY_SQUARES])
        excess[module] = entering * sums[module, ENTRY_EXCESS]
    for source in range(modules):
        rate, work = sums[source, RATE], sums[source, WORK]
        added = service_excess(rate, work, sums[source, SQUARE], servers[source])
        kept = 1 - (work / servers[source]) ** 2
        for module in range(modules):
            passed = flow[source, module] ** 2 / rate if rate > 0 else 0.0
            excess[module] += passed * added
            system[module, source] = -passed * kept
    for module in range(modules):
        rate, load = sums[module, RATE], sums[module, WORK] / servers[module]
        scale = merge_weight(load, rate, sums[module, FLOW_SQUARES]) / rate if rate > 0 else 0.0
        excess[module] *= scale
        for source in range(modules):
            system[module, source] *= scale
        system[module, module] = 1.0
    # The system is diagonally dominant, so it needs no pivoting; LAPACK's overhead would dwarf a small one.
    for pivot in range(modules):
        for row in range(pivot + 1, modules):
            if system[row, pivot] != 0:
                system[row, pivot] = factor = system[row, pivot] / system[pivot, pivot]
                excess[row] -= factor * excess[pivot]
                for column in range(pivot + 1, modules):
                    system[row, column] -= factor * system[pivot, column]
    for row in range(modules - 1, -1, -1):
        for column in range(row + 1, modules):
            excess[row] -= system[row, column] * excess[column]
        excess[row] /= system[row, row]


@lean_kernel
def set_waits(table: LineTable, space: Workspace) -> None:
    """Each priority's wait at each module, by Cobham's formula: (27) itself where there is one priority."""
    sums = space.sums
    for module in range(len(sums)):
        servers = table.servers[module]
        residual = residual_wait(
            sums[module, RATE], sums[module, WORK], sums[module, SQUARE], servers, space.excess[module]
        )
        free = 1.0
        for level in range(len(space.work)):
            left = free - space.work[level, module] / servers
            space.wait[level, module] = residual / (free * left)
            free = left


@lean_kernel
def mean_tat(
    table: LineTable, routes: RouteTable, fraction: Floats, space: Workspace, join: int, softness: float
) -> float:
    """Approximation 11 on the waits in `space`, and objective (1)."""
    total = rate = 0.0
    for job_class in range(len(table.rate)):
        level = table.priority[job_class]
        class_tat = 0.0
        for route in range(routes.route_start[job_class], routes.route_start[job_class + 1]):
            if fraction[route] == 0:
                continue
            tat, rounding = 0.0, 0.0  # The last incubation joins nothing, so it has no corner.
            for step in range(routes.step_start[route + 1] - 1, routes.step_start[route] - 1, -1):
                module, visit = routes.module[step], routes.visit[step]
                sojourn = space.wait[level, module] + table.service_mean[visit] / table.speed[module]
                tat = (
                    table.transport[module]
                    + sojourn
                    + joined(table.incubation_mean[visit], tat, join, rounding)
                )
                rounding = softness
            class_tat += fraction[route] * tat
        space.class_tat[job_class] = class_tat
        total += table.rate[job_class] * class_tat
        rate += table.rate[job_class]
    return total / rate


@lean_kernel
def objective(
    table: LineTable, routes: RouteTable, fraction: Floats, space: Workspace, join: int, softness: float
) -> float:
    """The QNA's mean TAT when `routes` are taken by `fraction`; infinite where that overloads a module."""
    if not add_flows(table, routes, fraction, space):
        return math.inf
    solve_arrivals(table, space)
    set_waits(table, space)
    return mean_tat(table, routes, fraction, space, join, softness)
