"""The refined method as an evaluator."""

from itertools import pairwise

import numpy as np

from labsim.analytic.refined.distribution import Mixture
from labsim.analytic.refined.flows import Flows
from labsim.analytic.refined.join import RouteTats, route_tats
from labsim.analytic.refined.times import ratio
from labsim.analytic.refined.trust import refined_warnings
from labsim.analytic.refined.waits import step_waits
from labsim.analytic.shared_queue import shared_queue_warnings
from labsim.model.features import representable
from labsim.model.line import Line
from labsim.model.routing import Plan
from labsim.model.stability import FULL, check_stable
from labsim.model.tables import floats
from labsim.results.estimate import Estimate
from labsim.results.result import ClassResult, ModuleResult, Result
from labsim.results.tat import Tat

TAKES = ("servers", "groups", "transport", "priorities")


def refined(line: Line, plan: Plan) -> Result:
    """The steady-state TAT distribution, overall and by class, without simulation.

    A class with rate 0 gets the TAT that one stray job of it would have.
    """
    routing = representable(line, plan, method="the refined method", takes=TAKES)
    flows = Flows(line, routing)
    if line.rate == 0 or flows.load.max() >= FULL * (1 - 1e-12):  # Only a refusal needs the tables again.
        check_stable(line, routing)
    waits, links = step_waits(flows)
    overall, by_class = summaries(flows, route_tats(flows, waits, links))
    module_waits = ratio(flows.per_time(waits.mean), flows.module_rate)
    class_tats = floats(tat.mean.value for tat in by_class)
    warnings = refined_warnings(line, flows, waits.mean, overall.mean.value) + shared_queue_warnings(
        "The refined method", line, flows.table, flows.routes, waits.mean, class_tats
    )
    return Result(
        method="refined",
        line=line,
        routing=routing,
        tat=overall,
        classes={name: ClassResult(tat=tat) for name, tat in zip(line.classes, by_class, strict=True)},
        modules={
            name: ModuleResult(wait=Estimate(wait), utilization=Estimate(load))
            for name, wait, load in zip(line.modules, module_waits, flows.load, strict=True)
        },
        warnings=warnings,
    )


def summaries(flows: Flows, tats: RouteTats) -> tuple[Tat, list[Tat]]:
    """The TAT of all jobs, and of each class."""
    table, owner, fraction = flows.table, flows.route_class, flows.routes.fraction
    means = np.bincount(owner, fraction * tats.mean)
    variances = np.bincount(owner, fraction * (tats.variance + (tats.mean - means[owner]) ** 2))
    has_due, late = np.isfinite(table.due), np.zeros(len(means))
    by_class = []
    for c, (first, end) in enumerate(pairwise(flows.routes.route_start.tolist())):
        mixture = Mixture(tats, first, fraction[first:end])
        if has_due[c]:
            late[c] = mixture.survival(table.due[c]).value
        by_class.append(
            Tat(
                mean=Estimate(means[c]),
                variance=Estimate(variances[c]),
                late=Estimate(late[c]) if has_due[c] else None,
                distribution=mixture,
            )
        )
    shares = table.rate / table.rate.sum()
    mean = shares @ means
    with_due = shares * has_due
    overall = Tat(
        mean=Estimate(mean),
        variance=Estimate(shares @ (variances + (means - mean) ** 2)),
        late=Estimate(with_due @ late / with_due.sum()) if with_due.any() else None,
        distribution=Mixture(tats, 0, shares[owner] * fraction),
    )
    return overall, by_class
