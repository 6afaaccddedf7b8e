"""What the fitted correction is told about each step. Every clue is free of the time unit."""

from typing import NamedTuple

import numpy as np

from labsim.analytic.refined.flows import Flows
from labsim.analytic.refined.poisson import Waits
from labsim.analytic.refined.response import Response
from labsim.analytic.refined.times import ratio
from labsim.model.tables import Floats


class Clues(NamedTuple):
    """A row a step. `departures` are all 0 where the Poisson answer is exact; `context` is the rest."""

    departures: Floats
    context: Floats


def wait_clues(flows: Flows, poisson: Waits, found: Response) -> Clues:
    module, load = flows.module, flows.load
    squares = flows.per_time(flows.work_squared)
    variability = np.log(ratio(squares * flows.module_rate / 2, load**2, 1.0))  # 0 if exponential.
    skew = np.log(ratio(flows.per_time(flows.work_cubed) * load / 1.5, squares**2, 1.0))
    several = 1 - 1 / flows.servers
    load_above, load_through = flows.by_priority(flows.work)
    company = np.arcsinh(found.company)
    overtakers = [
        ratio(sums, load[module]) for k in (0, 2) for sums in flows.by_priority(flows.work * company[:, k])
    ]

    # Where the job comes from. A first step has 0 for all of these.
    inner = flows.position > 0
    source = np.roll(module, 1)
    link = np.where(inner, source + 1, 0) * flows.modules + module
    same_link = np.bincount(link, flows.rate)[link]
    merged = ratio(same_link, flows.module_rate[module])
    pace = np.log(ratio(flows.mean_work[source], flows.mean_work[module], 1.0).clip(0.02, 50))
    upstream = inner[:, None] * _columns(
        merged,
        merged * pace,
        merged * np.tanh(4 * pace),
        merged * variability[source],
        merged * skew[source],
        merged * load[source],
        merged * np.roll(several, 1),
        merged * ratio(same_link, flows.module_rate[source]),
        np.log(found.memory[source] / found.memory[module]),
        np.log1p(flows.position),
    )
    own = _columns(
        inner,
        ratio(flows.rate, flows.module_rate[module]),
        np.log1p(flows.table.arrival_scv[flows.job_class]),
        flows.gaps.scv[flows.job_class] == 0,
        np.log1p(ratio(flows.work, flows.mean_work[module])),
        np.log1p(flows.services.scv[flows.visit]),
    )
    personal = np.hstack([company, found.before[:, None], upstream, own])
    # All jobs at a module wait in one queue, so each step is also told of the average step there.
    pooled = ratio(_sums(flows, personal), load[:, None])[module]
    departures = _columns(
        *found.dispersion[module].T,
        *personal.T[:5],
        *pooled.T[:5],
        *overtakers,
        several * variability[module],
        several * skew[module],
    )
    context = _columns(
        load[module],
        np.log1p(-load)[module],
        np.log1p(-load_through),
        ratio(load_above, load[module]),
        ratio(load_through, load[module], 1.0),
        poisson.chance,
        np.log1p(poisson.scv),
        several,
        variability[module],
        skew[module],
        np.log(ratio(found.memory, flows.mean_work, 1.0))[module],
        *personal.T[5:],
        *pooled.T[5:],
    )
    return Clues(departures, context)


def link_clues(flows: Flows, clues: Clues, waits: Waits, found: Response) -> Clues:
    """For the correlation of a step's sojourn with the rest of its route: the clues of both."""
    variance = np.maximum(waits.second_moment - waits.mean**2, 0.0) + flows.service_variance
    of_service = ratio(flows.service_variance, variance)
    summary = _columns(
        *clues.departures.T[[0, 2, 4, 6, 8]],
        *clues.context.T[[0, 4, 7, 8, 11, 12]],
        of_service,
        1 + 0 * variance,
    )
    weighted, ahead = summary * variance[:, None], np.zeros_like(summary)
    for earlier, later in flows.pairs():
        ahead[earlier] += weighted[later]
    rest = ahead[:, -1]
    ahead = ratio(ahead[:, :-1], rest[:, None])
    following = np.roll(summary[:, :-1], -1, axis=0)
    departures = _columns(found.after, *summary.T[:5], *ahead.T[:5], *following.T[:5])
    context = _columns(
        *clues.context.T[[1, 3, 9, 21, 22, 25, 26]],
        *summary.T[5:-1],
        *ahead.T[5:],
        *following.T[5:],
        ratio(variance, variance + rest),
        ratio(np.roll(variance, -1), rest).clip(0, 1),
        np.log(flows.lengths[flows.route] - flows.position),
    )
    return Clues(departures, context)


def _columns(*columns: np.ndarray) -> Floats:
    return np.array(columns, dtype=np.float64).T


def _sums(flows: Flows, columns: Floats) -> Floats:
    sums = np.zeros((flows.modules, columns.shape[1]))
    np.add.at(sums, flows.module, columns * (flows.rate * flows.work)[:, None])
    return sums
