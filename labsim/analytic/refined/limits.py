"""Warnings for lines on which the refined method cannot be trusted.

`experiments.refined.validate` measures the error with and without them.
"""

import numpy as np

from labsim.analytic.qna_warnings import step_arrival_scvs
from labsim.analytic.refined.flows import Flows
from labsim.model.line import Line
from labsim.model.tables import Floats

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


def refined_warnings(line: Line, flows: Flows, waits: Floats, mean_tat: float) -> tuple[str, ...]:
    """Warn of a line outside the measured range, or with long-tailed waits. `waits` are the means by step."""
    modules, waiting = list(line.modules), flows.rate_sum(waits)
    causes = _beyond_range(line, flows)
    variability = step_arrival_scvs(flows.table, flows.routes) + flows.table.service_scv[flows.visit]
    regular = waiting * (flows.rate_sum(variability - _LEAST_VARIABILITY) < 0)
    if regular.any():
        name = modules[int(regular.argmax())]
        causes.append(
            f"Arrivals and pipetting at module {name!r} are so regular that waits depend on their timing."
        )
    if causes:
        return (
            "This line is outside the range in which the refined method is known to be accurate. "
            f"{' '.join(causes)} Check the figures by simulation",
        )
    long_tailed = waiting * (flows.skew > _MOST_SKEW)
    if long_tailed.max() > _MOST_LONG_TAILED_WAIT * line.rate * mean_tat:
        name = modules[int(long_tailed.argmax())]
        return (
            "The refined method's percentiles may be 10% off on this line. Much of the turnaround time is "
            f"spent waiting at module {name!r}, where a few jobs take very long to pipette. "
            "Check the percentiles by simulation",
        )
    return ()


def _beyond_range(line: Line, flows: Flows) -> list[str]:
    """Write a sentence about the worst module or class, for each limit that the line is beyond."""
    table, modules, classes = flows.table, list(line.modules), list(line.classes)
    services, incubations = (
        np.maximum.reduceat(times.scv, table.visit_start[:-1])
        for times in (flows.services, flows.incubations)
    )
    busy = flows.load > 0
    mix = flows.module_rate * flows.rate_sum(flows.work**2) / np.where(busy, flows.load**2, np.inf) - 1
    loads, servers, visits = flows.load, table.servers * busy, np.diff(table.visit_start)
    arrivals = table.arrival_scv * (table.rate > 0)
    vary = " with a squared coefficient of variation (SCV) of {:.4g}, and the range ends at {:g}."
    sentences = []
    for names, values, most, sentence in (
        (modules, loads, MOST_LOAD, "Module {!r} is loaded to {:.1%}, and the range ends at {:.0%}."),
        (modules, servers, MOST_SERVERS, "Module {!r} has {} pipettors, and the range ends at {}."),
        (modules, mix, MOST_MIX, "The classes' mean pipetting times at module {!r} differ" + vary),
        (classes, visits, MOST_VISITS, "Class {!r} makes {} visits, and the range ends at {}."),
        (classes, arrivals, MOST_SCV, "The gaps between arrivals of class {!r} vary" + vary),
        (classes, services, MOST_SCV, "A pipetting time of class {!r} varies" + vary),
        (classes, incubations, MOST_SCV, "An incubation time of class {!r} varies" + vary),
    ):
        worst = int(values.argmax())
        if values[worst] > most * (1 + 1e-9):
            sentences.append(sentence.format(names[worst], values[worst], most))
    return sentences
