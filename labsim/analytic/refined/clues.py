"""What the fitted correction is told about each step. Every clue is free of the time unit.

The correction must be fitted again after any change to the clues, their order included.
"""

from typing import NamedTuple

import numpy as np

from labsim.analytic.refined.flows import Flows
from labsim.analytic.refined.poisson import Waits
from labsim.analytic.refined.response import SCALES, Response
from labsim.analytic.refined.times import ratio
from labsim.model.tables import Floats

Columns = dict[str, Floats]


class Clues(NamedTuple):
    """Columns by step. `departures` are all 0 where the Poisson answer is exact; `context` is the rest."""

    departures: Columns
    context: Columns

    def inputs(self, steps: slice = slice(None)) -> Floats:
        """A row a step, with the departures first."""
        return np.array([column[steps] for part in self for column in part.values()], np.float64).T


def wait_clues(flows: Flows, poisson: Waits, found: Response) -> Clues:
    module, load = flows.module, flows.load[flows.module]
    load_above, load_through = flows.by_priority(flows.work)
    here = {
        "load": load,
        "slack": np.log1p(-load),
        "slack of priority": np.log1p(-load_through),
        "share above": ratio(load_above, load),
        "share through": ratio(load_through, load, 1.0),
        "chance": poisson.chance,
        "shape": np.log1p(poisson.scv),
        "several": 1 - 1 / flows.servers,
        "variability": np.log(flows.variability)[module],
        "skew": np.log(flows.skew)[module],
        "memory": np.log(ratio(found.memory, flows.mean_work, 1.0))[module],
    }
    dispersion = {f"dispersion {scale}": found.dispersion[module, k] for k, scale in enumerate(SCALES)}
    company = {f"company {scale}": np.arcsinh(found.company[:, k]) for k, scale in enumerate(SCALES)}
    company["before"] = found.before
    own = _upstream(flows, poisson, found, here | dispersion) | {
        "stream": ratio(flows.rate * flows.working, flows.working_rate[module]),
        "arrival scv": np.log1p(flows.table.arrival_scv[flows.job_class]),
        "clockwork": 1.0 * (flows.gaps.scv[flows.job_class] == 0),
        "size": np.log1p(ratio(flows.work, flows.mean_work[module])),
        "service scv": np.log1p(flows.services.scv[flows.visit]),
    }

    departures = dispersion | company | _pooled(flows, company)
    for name in ("company service", "company memory"):
        above, through = flows.by_priority(flows.work * company[name])
        departures |= {f"{name} above": ratio(above, load), f"{name} through": ratio(through, load)}
    departures |= {f"several by {name}": here["several"] * here[name] for name in ("variability", "skew")}
    return Clues(departures, here | own | _pooled(flows, own))


def link_clues(flows: Flows, clues: Clues, waits: Waits, found: Response) -> Clues:
    """For the correlation of a step's wait and service with the rest of its route: the clues of both."""
    variance = np.maximum(waits.second_moment - waits.mean**2, 0.0) + flows.service_variance
    known = clues.departures | clues.context | {"of service": ratio(flows.service_variance, variance)}
    departing = ("dispersion service", "dispersion memory", "company service", "company memory", "before")
    setting = ("load", "share through", "several", "variability", "merged", "pace", "of service")
    summary = np.array([known[name] for name in departing + setting]).T
    weighted, ahead, rest = summary * variance[:, None], np.zeros(summary.shape), np.zeros(len(variance))
    for earlier, later in flows.pairs():
        ahead[earlier] += weighted[later]
        rest[earlier] += variance[later]

    departures = {"after": found.after}
    context = {name: known[name] for name in ("slack", "share above", "skew", "inner", "stream", "size")}
    views = {"own": summary, "ahead": ratio(ahead, rest[:, None]), "next": np.roll(summary, -1, axis=0)}
    for view, columns in views.items():
        for name, column in zip(departing + setting, columns.T, strict=True):
            (departures if name in departing else context)[f"{view} {name}"] = column
    context["own part"] = ratio(variance, variance + rest)
    context["next part"] = ratio(np.roll(variance, -1), rest).clip(0, 1)
    context["steps left"] = np.log(flows.lengths[flows.route] - flows.position)
    return Clues(departures, context)


def _upstream(flows: Flows, poisson: Waits, found: Response, here: Columns) -> Columns:
    """Where the job comes from: its last module, and all before. A first step has 0 for each."""
    module, inner = flows.module, flows.position > 0
    previous = np.arange(len(module)) - 1
    source, work, memory = module[previous], flows.mean_work[module], found.memory[module]
    link = np.where(inner, source + 1, 0) * flows.modules + module
    same_link = np.bincount(link, flows.rate * flows.working)[link]
    merged = inner * ratio(same_link, flows.working_rate[module])
    pace = np.log(ratio(work[previous], work, 1.0).clip(0.02, 50))

    slowest, busiest, jitter, delay = np.zeros((4, len(module)))
    for earlier, later in flows.pairs():
        slowest[later] = np.maximum(slowest[later], work[earlier])
        busiest[later] = np.maximum(busiest[later], here["load"][earlier])
        jitter[later] += flows.service_variance[earlier]
        delay[later] += poisson.mean[earlier] + flows.service[earlier]
    last = ("variability", "skew", "load", "several", "dispersion service", "dispersion memory")
    return {f"last {name}": merged * here[name][previous] for name in last} | {
        "inner": 1.0 * inner,
        "position": np.log1p(flows.position),
        "merged": merged,
        "split": merged * ratio(same_link, flows.working_rate[source]).clip(0, 1),
        "pace": merged * pace,
        "slower": merged * np.tanh(4 * pace),
        "last memory": inner * np.log(memory[previous] / memory),
        "slowest": np.tanh(ratio(slowest, work)),
        "busiest": busiest,
        "jitter": np.log1p(ratio(np.sqrt(jitter), work)),
        "delay": np.log1p(delay / memory),
    }


def _pooled(flows: Flows, columns: Columns) -> Columns:
    """All jobs at a module wait in one queue, so each step is also told of the average work there."""
    module = flows.module
    share = ratio(flows.rate * flows.work, flows.load[module])
    sums = np.array([np.bincount(module, share * own) for own in columns.values()], np.float64)
    return {f"pooled {name}": own for name, own in zip(columns, sums[:, module], strict=True)}
