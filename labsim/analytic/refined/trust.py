"""Warnings for lines on which an analytic method cannot be trusted.

`experiments.refined.validate` measures the error with and without them. QNA calls this too, so it
stays cheap: no kernel, and nothing heavier than NumPy.
"""

from typing import TYPE_CHECKING

import numpy as np

from labsim.model.line import Line
from labsim.model.routing import Plan, Routing
from labsim.model.tables import Floats, LineTable, RouteTable, line_table, route_table, step_rates

if TYPE_CHECKING:
    from labsim.analytic.refined.flows import Flows

# The range in which the refined method's error is measured.
MOST_LOAD = 0.95
MOST_SCV = 4.0
MOST_VISITS = 10
MOST_SERVERS = 8
MOST_MIX = 3.0  # The SCV, over the jobs at a module, of their classes' mean service times.
# Where a module's arrivals and services vary less than this together, its waits depend on their timing.
_LEAST_VARIABILITY = 0.1
# Two phases cannot follow the waits behind services with a longer tail: a log-normal above SCV 2.75.
_MOST_SKEW = 2.5
_MOST_LONG_TAILED_WAIT = 0.35  # Of the mean TAT.
# For QNA, as shares of the mean TAT. They were chosen on generated lines other than those that are scored.
_MOST_JOIN_GAP = 0.02
_MOST_UNEVEN_WAIT = 0.08


def refined_warnings(line: Line, flows: "Flows", waits: Floats, mean_tat: float) -> tuple[str, ...]:
    """`waits` are the mean waits by step."""
    modules, waiting = list(line.modules), flows.per_time(waits)
    found = _beyond_range(line, flows)
    variability = _arrival_scvs(flows.table, flows.routes) + flows.table.service_scv[flows.visit]
    regular = waiting * (flows.per_time(variability - _LEAST_VARIABILITY) < 0)
    if regular.any():
        name = modules[int(regular.argmax())]
        found.append(
            f"arrivals and services at module {name!r} are so regular that waits depend on their timing"
        )
    if found:
        return (
            "this line is outside the range in which the refined method is known to be accurate: "
            f"{'; '.join(found)}. Check its figures by simulation",
        )
    long_tailed = waiting * (flows.skew > _MOST_SKEW)
    if long_tailed.max() > _MOST_LONG_TAILED_WAIT * line.rate * mean_tat:
        name = modules[int(long_tailed.argmax())]
        return (
            "the refined method's percentiles may be 10% off on this line: much of the TAT is waiting at "
            f"module {name!r}, whose service times have a long tail. Check them by simulation",
        )
    return ()


def qna_warnings(line: Line, plan: Plan) -> tuple[str, ...]:
    """A warning where QNA's mean TAT is often more than 5% off. The line must be stable."""
    if not isinstance(plan, Routing):
        return ()
    gap, uneven = _qna_doubts(line_table(line), route_table(line, plan))
    found = []
    if gap > _MOST_JOIN_GAP:
        found.append(
            "it joins mean times, and here an incubation and the rest of the route can each end last"
        )
    if uneven > _MOST_UNEVEN_WAIT:
        found.append("much of the TAT is waiting in bursty or smooth streams, which it misjudges")
    if not found:
        return ()
    return (
        f"QNA's mean TAT may be 5% or more off on this line: {'; and '.join(found)}. "
        "The refined method and simulation are closer",
    )


def _beyond_range(line: Line, flows: "Flows") -> list[str]:
    """For each limit that the line is beyond, words for the worst place."""
    table, modules, classes = flows.table, list(line.modules), list(line.classes)
    services, incubations = (
        np.maximum.reduceat(times.scv, table.visit_start[:-1])
        for times in (flows.services, flows.incubations)
    )
    busy = flows.load > 0
    mix = flows.module_rate * flows.per_time(flows.work**2) / np.where(busy, flows.load**2, np.inf) - 1
    high_scv = " SCV of {:.4g} (measured up to {:g})"
    found = []
    for names, values, most, words in (
        (modules, flows.load, MOST_LOAD, "module {!r} is loaded to {:.1%} (measured up to {:.0%})"),
        (modules, table.servers * busy, MOST_SERVERS, "module {!r} has {} pipettors (measured up to {})"),
        (modules, mix, MOST_MIX, "the classes' mean services at module {!r} differ with an" + high_scv),
        (classes, np.diff(table.visit_start), MOST_VISITS, "class {!r} makes {} visits (measured up to {})"),
        (classes, table.arrival_scv * (table.rate > 0), MOST_SCV, "class {!r} has an arrival" + high_scv),
        (classes, services, MOST_SCV, "class {!r} has a service" + high_scv),
        (classes, incubations, MOST_SCV, "class {!r} has an incubation" + high_scv),
    ):
        worst = int(values.argmax())
        if values[worst] > most * (1 + 1e-9):
            found.append(words.format(names[worst], values[worst], most))
    return found


def _arrival_scvs(table: LineTable, routes: RouteTable) -> Floats:
    """By step, that of its class."""
    return np.repeat(np.repeat(table.arrival_scv, np.diff(routes.route_start)), np.diff(routes.step_start))


def _qna_doubts(table: LineTable, routes: RouteTable) -> tuple[float, float]:
    """Rough shares of the mean TAT: what joining means misses, and waits weighted by how uneven they are."""
    module, count, rate = routes.module, len(table.servers), step_rates(table, routes)
    service = table.service_mean[routes.visit] / table.speed[module]
    service_variance = table.service_scv[routes.visit] * service**2
    arrivals, work, squares = (
        np.bincount(module, rate * values, count) + 1e-300
        for values in (1.0, service, service**2 + service_variance)
    )
    load = work / table.servers
    chance = load ** (np.sqrt(2 * table.servers + 2) - 1)  # Sakasegawa's form of Erlang's formula.
    queued = squares / (2 * work * table.servers * (1 - load))
    wait = (chance * queued)[module]
    variance = (chance * (2 - chance) * queued**2)[module] + service_variance
    tat, gap = _joined_means(table, routes, wait + service + table.transport[module], variance)

    # A stream is made unlike Poisson by its class's arrivals, and by the module before.
    firsts = routes.step_start[:-1]
    inner = np.ones(len(rate))
    inner[firsts] = 0
    link = np.roll(module, 1) * count + module
    shaping = load * np.abs(np.log(squares) + np.log(arrivals / 2) - 2 * np.log(work))
    unevenness = (
        inner * np.roll(shaping[module], 1) * np.bincount(link, rate * inner)[link] / arrivals[module]
    )
    unevenness += np.abs(np.log((1 + _arrival_scvs(table, routes)) / 2))
    total = rate[firsts] @ tat + 1e-100
    return float(rate[firsts] @ gap / total), float(rate @ (wait * unevenness) / total)


def _joined_means(
    table: LineTable, routes: RouteTable, stay: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """By route, the TAT from the maximum of means, and about how far the mean of the maximum is above it."""
    lengths = np.diff(routes.step_start)
    tat, spread, gap = np.zeros((3, len(lengths)))
    for back in range(1, int(lengths.max()) + 1):
        going = np.flatnonzero(lengths >= back)
        step = routes.step_start[going + 1] - back
        onward, incubation = tat[going], table.incubation_mean[routes.visit[step]]
        own = table.incubation_scv[routes.visit[step]] * incubation**2
        deviation = np.sqrt(spread[going] + own) + 1e-100
        lead = 1.3 * (onward - incubation) / deviation
        overlap = np.minimum(0.35 * deviation * np.exp(-np.abs(lead)), 0.6 * np.minimum(onward, incubation))
        gap[going] = overlap + gap[going] * np.exp(np.minimum(lead, 0))
        spread[going] = np.where(lead > 0, spread[going], own) + variance[step]
        tat[going] = np.maximum(onward, incubation) + stay[step]
    return tat, gap
