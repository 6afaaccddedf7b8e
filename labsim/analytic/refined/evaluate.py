"""The refined method as an evaluator."""

from itertools import pairwise

import numpy as np

from labsim.analytic.refined.distribution import GriddedDistribution
from labsim.analytic.refined.flows import Flows, ratio
from labsim.analytic.refined.join import RouteTats, route_tats
from labsim.analytic.refined.limits import refined_warnings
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
    waits, correlations = step_waits(flows)
    overall, by_class = summaries(flows, route_tats(flows, waits, correlations))
    module_waits = ratio(flows.rate_sum(waits.mean), flows.module_rate)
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
    """Mix the routes' TATs into that of all jobs, and that of each class."""
    table, route_class, fraction = flows.table, flows.route_class, flows.routes.fraction
    means = np.bincount(route_class, fraction * tats.mean)
    variances = np.bincount(route_class, fraction * (tats.variance + (tats.mean - means[route_class]) ** 2))
    has_due, late = np.isfinite(table.due), np.zeros(len(means))
    by_class = []
    for job_class, (first, end) in enumerate(pairwise(flows.routes.route_start.tolist())):
        distribution = GriddedDistribution(tats, first, fraction[first:end])
        if has_due[job_class]:
            late[job_class] = distribution.survival(table.due[job_class]).value
        by_class.append(
            Tat(
                mean=Estimate(means[job_class]),
                variance=Estimate(variances[job_class]),
                late=Estimate(late[job_class]) if has_due[job_class] else None,
                distribution=distribution,
            )
        )
    shares = table.rate / table.rate.sum()
    mean = shares @ means
    with_due = shares * has_due
    overall = Tat(
        mean=Estimate(mean),
        variance=Estimate(shares @ (variances + (means - mean) ** 2)),
        late=Estimate(with_due @ late / with_due.sum()) if with_due.any() else None,
        distribution=GriddedDistribution(tats, 0, shares[route_class] * fraction),
    )
    return overall, by_class
