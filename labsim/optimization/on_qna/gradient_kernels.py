"""The compiled steps of the gradient search. A row of the pool takes part while its cost is finite."""

from typing import NamedTuple

import numpy as np

from labsim.analytic.qna_kernels import Workspace, objective
from labsim.kernels import lean_kernel
from labsim.model.tables import Floats, Ints, LineTable, RouteTable
from labsim.optimization.on_qna.gradient_costs import Prices, route_cost, route_costs
from labsim.optimization.on_qna.route_pool import move_step, same_steps

REACH = 10  # How many places a visit is moved at once.
MODELS = 3  # How many of a class's routes are varied in one round.
SUFFICIENT = 1e-4  # Armijo's share of the promised decrease.


class Scratch(NamedTuple):
    # By row of the pool.
    cost: Floats
    cost_before: Floats
    before: Floats
    direction: Floats
    # By step of one route.
    module: Ints
    visit: Ints


def scratch(pool: RouteTable) -> Scratch:
    cost, cost_before, before, direction = np.zeros((4, len(pool.fraction)))
    module, visit = np.zeros((2, np.diff(pool.step_start).max()), np.int64)
    return Scratch(cost, cost_before, before, direction, module, visit)


@lean_kernel
def add_routes(
    table: LineTable,
    pool: RouteTable,
    wait: Floats,
    prices: Prices,
    own: Scratch,
    join: int,
    softness: float,
    turn: int,
) -> None:
    """Give each class the cheapest new route found by varying its own, if that beats one in use.

    A variation moves one visit, or takes it to another member of its group.
    """
    cost, module, visit, start = own.cost, own.module, own.visit, pool.step_start
    zero = pool.step_start[0]  # A literal 0 would have Numba compile the helpers twice.
    for job_class in range(len(table.rate)):
        first, last = pool.route_start[job_class], pool.route_start[job_class + 1]
        length, level = start[first + 1] - start[first], table.priority[job_class]
        spare, to_beat = -1, -np.inf
        for row in range(first, last):
            if pool.fraction[row] > 0:
                to_beat = max(to_beat, cost[row])
            else:
                spare = row
        models = MODELS if spare >= 0 else 0
        for offset in range(last - first):
            model = first + (offset + turn) % (last - first)
            if models == 0 or pool.fraction[model] == 0:
                continue
            models -= 1
            for step in range(length):
                module[step], visit[step] = pool.module[start[model] + step], pool.visit[start[model] + step]
            least, source, idle = cost[model], zero, 0
            while idle < length:  # Until no visit has a better place.
                idle += 1
                members = table.member_start[visit[source]]
                low, high = max(source - REACH, 0), min(source + REACH + 1, length)
                best_target, best_member, at = source, module[source], source
                for option in range(members, table.member_start[visit[source] + 1]):
                    module[at] = table.member[option]
                    for target in range(low, high):
                        move_step(module, visit, at, target)
                        at = target
                        value = route_cost(
                            table, wait, prices, level, module, visit, zero, length, join, softness
                        )
                        if value < least - 1e-9 * abs(least):
                            least, best_target, best_member, idle = value, target, module[at], 1
                        new = value < to_beat
                        for row in range(first, last if new else first):
                            if pool.fraction[row] > 0 and same_steps(
                                pool.module, start[row], module, zero, length
                            ):
                                new = False
                        if new:
                            to_beat = cost[spare] = value
                            for step in range(length):
                                pool.module[start[spare] + step] = module[step]
                                pool.visit[start[spare] + step] = visit[step]
                module[at] = best_member
                move_step(module, visit, at, best_target)
                source = (source + 1) % length


@lean_kernel
def aim(rate: Floats, pool: RouteTable, own: Scratch, stride: float) -> float:
    """Set the direction to the projected gradient step, and return the slope along it (by job rate)."""
    cost, fraction = own.cost, pool.fraction
    slope = 0.0
    for job_class in range(len(rate)):
        first, last = pool.route_start[job_class], pool.route_start[job_class + 1]
        cheapest = np.inf
        for row in range(first, last):
            cheapest = min(cheapest, cost[row])
        # Michelot's projection on the simplex: raise the cut until the rows above it stay the same.
        cut, kept = -np.inf, last - first + 1
        while True:
            total, above = 0.0, 0
            for row in range(first, last):
                moved = fraction[row] - stride * (cost[row] - cheapest)
                if moved > cut:
                    total += moved
                    above += 1
            if above >= kept or above == 0:
                break
            cut, kept = (total - 1) / above, above
        for row in range(first, last):
            own.direction[row] = 0.0
            if cost[row] < np.inf:
                own.direction[row] = max(-stride * (cost[row] - cheapest) - cut, -fraction[row])
                slope += rate[job_class] * own.direction[row] * (cost[row] - cheapest)
    return slope


@lean_kernel
def improve(
    table: LineTable,
    pool: RouteTable,
    space: Workspace,
    prices: Prices,
    own: Scratch,
    join: int,
    softness: float,
    stride: float,
    steps: int,
    turn: int,
) -> tuple[float, float, int]:
    """Add routes, then take projected gradient steps of Barzilai and Borwein's length.

    Returns the objective, the stride to go on with, and the number of evaluations.
    """
    fraction, cost, total_rate = pool.fraction, own.cost, table.rate.sum()
    for row in range(len(fraction)):
        cost[row] = 0.0 if fraction[row] > 0 else np.inf
        own.direction[row], own.before[row] = 0.0, fraction[row]
    value, slope, evaluations = np.inf, 0.0, 0
    for step in range(steps + 1):  # Step 0 goes nowhere, and only evaluates.
        share, reached = 1.0, np.inf
        while share > 1e-9:
            for row in range(len(fraction)):
                fraction[row] = own.before[row] + share * own.direction[row]
            reached = objective(table, pool, fraction, space, join, softness)
            evaluations += 1
            if reached <= value + SUFFICIENT * share * slope:
                break
            share /= 4
        if share <= 1e-9:
            for row in range(len(fraction)):
                fraction[row] = own.before[row]
            break
        value = reached
        route_costs(table, pool, space, prices, join, softness, cost)
        if step == 0:
            add_routes(table, pool, space.wait, prices, own, join, softness, turn)
        moved = curved = 0.0
        for job_class in range(len(table.rate)):
            for row in range(pool.route_start[job_class], pool.route_start[job_class + 1]):
                shift = fraction[row] - own.before[row]
                if shift != 0:
                    moved += table.rate[job_class] * shift * shift
                    curved += table.rate[job_class] * shift * (cost[row] - own.cost_before[row])
                own.before[row], own.cost_before[row] = fraction[row], cost[row]
        if moved > 0:
            stride = min(moved / curved if curved > 0 else 4 * stride, 1e6 / value)
        slope = aim(table.rate, pool, own, stride) / total_rate
        if not slope < -1e-11 * value:
            break
    return value, stride, evaluations


@lean_kernel
def reorder(pool: RouteTable, rank: Floats, classes: Ints) -> None:
    """Sort the routes of `classes` by the `rank` of their visits. No load moves, so the line stays stable."""
    start = pool.step_start
    for job_class in classes:
        first, last = pool.route_start[job_class], pool.route_start[job_class + 1]
        for row in range(first, last):
            if pool.fraction[row] == 0:
                continue
            for step in range(start[row] + 1, start[row + 1]):
                target = step
                while target > start[row] and rank[pool.visit[target - 1]] > rank[pool.visit[step]]:
                    target -= 1
                move_step(pool.module, pool.visit, step, target)
            length = start[row + 1] - start[row]
            for other in range(first, row):
                if pool.fraction[other] > 0 and same_steps(
                    pool.module, start[row], pool.module, start[other], length
                ):
                    pool.fraction[other] += pool.fraction[row]
                    pool.fraction[row] = 0.0
