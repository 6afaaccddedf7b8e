"""Control variates: sums over the workload whose mean is exactly zero, and that move with the waits.

For each of the busiest modules a shadow queue gets each job's work as the job arrives at the line.
A job's surprise is how far its service time, and the gap to its class's next job, bring more work
than expected. Whatever went before, the surprise has mean zero, and so it has when weighted by the
shadow backlog that the job found. That weight is what a surprise costs: extra work delays about as
many jobs as the backlog takes to clear. (Compare Henderson and Glynn's approximating martingales,
Mathematics of Operations Research 27(2), 2002.)
"""

from typing import NamedTuple

import numpy as np

from labsim.kernels import lean_kernel
from labsim.model.tables import Floats
from labsim.simulation.setup import Setup
from labsim.simulation.window import Jobs, Rows

_MOST = 3  # Each control costs a degree of freedom.


class Shadows(NamedTuple):
    """By shadowed module and class: the visit that goes there, and what it brings."""

    slot: Rows
    weight: Floats  # From service time to time of the whole module; 0 for a class that stays away.
    mean: Floats
    variance: Floats


def shadows(setup: Setup, relaxation: Floats) -> Shadows:
    """Shadow the modules whose queues are slowest to forget, since those make the run long."""
    table = setup.table
    slowest = np.argsort(-relaxation, kind="stable")[:_MOST]
    slowest = slowest[relaxation[slowest] > 0.1 * relaxation.max()]
    visit, module, job_class, share = setup.flows
    capacity = table.servers * table.speed * table.availability
    shape = len(slowest), len(table.rate)
    own = Shadows(np.zeros(shape, np.uint32), np.zeros(shape), np.zeros(shape), np.zeros(shape))
    for row, m in enumerate(slowest):
        k, c, weight = visit[module == m], job_class[module == m], share[module == m] / capacity[m]
        own.slot[row, c], own.weight[row, c] = k - table.visit_start[c], weight
        own.mean[row, c] = weight * table.service_mean[k]
        own.variance[row, c] = own.mean[row, c] ** 2 * table.service_scv[k]
    return own


@lean_kernel
def add_controls(
    shadows: Shadows,
    rate: Floats,
    jobs: Jobs,
    next_gap: Floats,
    low: int,
    high: int,
    empty_at: Floats,
    sums: Floats,
) -> None:
    """Feed the shadow queues the jobs before row `high`, and add to `sums` from row `low` on."""
    for row in range(len(sums)):
        slot, weight, mean, variance = (
            shadows.slot[row],
            shadows.weight[row],
            shadows.mean[row],
            shadows.variance[row],
        )
        empty, total = empty_at[row], 0.0
        for job in range(high):
            c, now = jobs.job_class[job], jobs.arrival[job]
            work = weight[c] * jobs.service[np.uint32(jobs.first[job] + slot[c])]
            empty = max(empty, now)
            if job >= low:
                extra = work - mean[c]
                surprise = extra + mean[c] * (1 - rate[c] * next_gap[job])
                total += (empty - now + mean[c]) * surprise + (extra * extra - variance[c]) / 2
            empty += work
        empty_at[row] = empty
        sums[row] += total
