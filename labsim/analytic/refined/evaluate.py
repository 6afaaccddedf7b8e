"""The refined method as an evaluator."""

import numpy as np

from labsim.analytic.refined.flows import Flows, ratio
from labsim.analytic.refined.limits import refined_warnings, refuse_overload
from labsim.analytic.refined.period.hours import PeriodCases
from labsim.analytic.refined.period.waits import period_waits
from labsim.analytic.refined.tat.mixture import case_tats, summaries
from labsim.analytic.refined.tat.tours import Cases
from labsim.analytic.refined.waits import steady_state
from labsim.analytic.shared_queue import shared_queue_warnings
from labsim.model.features import features, representable
from labsim.model.line import Line
from labsim.model.routing import Plan
from labsim.model.tables import floats
from labsim.results.estimate import Estimate
from labsim.results.result import ClassResult, HourResult, ModuleResult, Result

_BY_THE_CLOCK = ("profile", "week", "downtime", "shifts", "failures")
TAKES = (
    *("servers", "groups", "transport", "priorities"),
    *("batches", "reruns", "random transport", "delay"),
    *_BY_THE_CLOCK,
)
_PERIOD_CELLS = 128  # Of each case's grid. The mixture of many cases smooths them.


def refined(line: Line, plan: Plan) -> Result:
    """The steady-state TAT distribution, overall, by class and by hour, without simulation.

    A class with rate 0 gets the TAT that one stray job of it would have.
    """
    routing = representable(line, plan, method="the refined method", takes=TAKES)
    flows = Flows(line, routing)
    refuse_overload(line, routing, flows)
    hours: tuple[HourResult, ...] = ()
    week: tuple[HourResult, ...] = ()
    if features(line).keys() & _BY_THE_CLOCK:
        period = PeriodCases(flows, period_waits(line, flows))
        cases, (waits, rerun_waits) = period.cases, period.mean_waits()
        joined = case_tats(flows, cases, cells=_PERIOD_CELLS)
        hours, week = period.by_hour(line, joined)
    else:
        steady, routes = steady_state(flows), np.arange(len(flows.route_lengths))
        cases = Cases(routes, np.ones(len(routes)), steady.waits, steady.correlations, steady.rerun_waits)
        joined, waits, rerun_waits = case_tats(flows, cases), steady.waits.mean, steady.rerun_waits.mean
    overall, by_class = summaries(flows, cases, joined)
    waits = waits + flows.rerun * (rerun_waits - waits)
    module_waits = ratio(flows.rate_sum(waits), flows.module_rate)
    utilizations = flows.load * (flows.table.servers / floats(map(line.mean_pipettors, line.modules)))
    class_tats = floats(tat.mean.value for tat in by_class)
    warnings = refined_warnings(line, routing, flows, waits, overall.mean.value) + shared_queue_warnings(
        "The refined method", line, flows.table, flows.routes, waits, class_tats
    )
    return Result(
        method="refined",
        line=line,
        routing=routing,
        tat=overall,
        classes={name: ClassResult(tat=tat) for name, tat in zip(line.classes, by_class, strict=True)},
        modules={
            name: ModuleResult(wait=Estimate(wait), utilization=Estimate(load))
            for name, wait, load in zip(line.modules, module_waits, utilizations, strict=True)
        },
        warnings=warnings,
        hours=hours,
        week=week,
    )
