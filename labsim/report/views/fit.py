"""A model fitted to a log."""

from collections.abc import Mapping
from typing import Any

from labsim.logs.fitting.checks import difference, disagreement
from labsim.logs.fitting.fitted import Fit
from labsim.logs.fitting.shared.moments import TimeFit
from labsim.logs.reading.export import Reading
from labsim.logs.reading.jobs import pipetting
from labsim.model.routing import route_text
from labsim.report.plots.fit import profile_plot, tat_plot, times_plot
from labsim.report.view import Table, View
from labsim.report.words import MISSING, counted, duration, figure, job_noun, number, percent
from labsim.results.tat import Tat

MOST_ROUTES = 3


def view(fit: Fit) -> View:
    """Describe a fit: the answer, how the log was read, and each fitted figure."""
    unpooled = {name: job_class for name, job_class in fit.classes.items() if not job_class.pooled}
    pools = {
        module: visit
        for job_class in fit.classes.values()
        if job_class.pooled
        for module, visit in job_class.visits.items()
    }
    visits = [
        (name, module, visit)
        for name, job_class in unpooled.items()
        for module, visit in job_class.visits.items()
    ]
    visits += [("(pooled)", module, pools[module]) for module in fit.modules if module in pools]
    gaps = [
        (name, job_class.arrivals.gaps) for name, job_class in unpooled.items() if job_class.arrivals.gaps
    ]
    service = [(f"{name} at {module}", visit.service) for name, module, visit in visits]
    incubation = [(f"{name} at {module}", visit.incubation) for name, module, visit in visits]
    plots = {
        "tat": tat_plot(fit.observed, {"Fitted model": fit.simulated.tat} if fit.simulated else {}, "s"),
        "profile": profile_plot(fit),
        "arrivals": times_plot("Gaps between arrivals, with any daily profile taken out", gaps, unit=None),
        "service": times_plot("Pipetting times", service, unit="s"),
        "incubation": times_plot("Incubation times", incubation, unit="s"),
    }
    tables = [
        *reading_tables(fit.reading),
        _module_table(fit),
        _arrival_table(fit),
        _time_table("Pipetting", [(name, module, visit.service) for name, module, visit in visits]),
        _time_table(
            "Incubation",
            [
                (name, module, visit.incubation)
                for name, module, visit in visits
                if visit.incubation.mean.value
            ],
        ),
        _route_table(fit),
        _tat_table(fit),
    ]
    return View(
        title=fit.line.name,
        headline=_headline(fit),
        tables=[table for table in tables if table.rows],
        notes=[
            f"The model rests on {counted(fit.jobs, job_noun(fit.line))}, which arrived in "
            f"{duration(fit.duration, 's')}{window_words(fit.settings)}. "
            "The interval of the simulated TAT leaves out the uncertainty of the fitted figures."
        ],
        plots={kind: plot for kind, plot in plots.items() if plot},
        warnings=fit.warnings,
        assumptions=[
            "Classes arrive independently, each gap drawn afresh, and every day is alike.",
            "Pipetting and incubation times are independent of each other, of the route and of the load.",
            "Modules are never down, transport is constant, and each queue is served by priority, "
            "then in order.",
        ],
    )


def window_words(settings: Mapping[str, Any]) -> str:
    """Say in brackets to which weekdays and hours the jobs were kept, if to any."""
    kept = [f"{name} {settings[name]}" for name in ("weekdays", "hours") if settings[name] is not None]
    return f" ({', '.join(kept)})" if kept else ""


def reading_tables(reading: Reading) -> list[Table]:
    """Show which column was taken for what, and which rows were left out."""
    note = (
        f"This log has the {reading.kind}, in {counted(reading.rows, 'row')}. The times were read as "
        f"{reading.times}."
    )
    if reading.priorities:
        note += (
            " Priorities: "
            + ", ".join(f"{label} is {rank}" for label, rank in reading.priorities.items())
            + "."
        )
    tables = [
        Table(
            title="Columns",
            columns=["Role", "Header"],
            rows=list(reading.columns.items()),
            labels=2,
            note=note,
        )
    ]
    if left_out := [
        [cause, f"{count:,}"] for cause, count in {**reading.unusable, **reading.set_aside}.items()
    ]:
        tables.append(Table(title="Rows left out", columns=["Cause", "Rows"], rows=left_out))
    return tables


def _headline(fit: Fit) -> str:
    """Say first whether the model reproduces the log, and then give the two mean TATs."""
    observed = f"In the log, a {job_noun(fit.line)} takes {duration(fit.observed.mean, 's')} on average"
    if any(caveat.startswith(pipetting.OPENING) for caveat in fit.line.caveats):
        return (
            "Do not rely on this model: the log's starts and ends do not seem to be those of pipetting. "
            f"{observed}."
        )
    if fit.simulated is None:
        busiest = max(fit.loads, key=fit.loads.__getitem__)
        if fit.loads[busiest] <= 0.999:
            return f"The fitted model could not be simulated. {observed}."
        load = percent(fit.loads[busiest])
        return f"The fitted model is overloaded: module {busiest} gets {load} of what it can do. {observed}."
    verdict = "does not reproduce" if disagreement(fit.observed, fit.simulated.tat) else "agrees with"
    gap = difference(fit.observed.mean, fit.simulated.tat.mean)
    return (
        f"The fitted model {verdict} the log. {observed}. In the model it takes "
        f"{duration(fit.simulated.tat.mean, 's')}, a difference of {percent(gap, signed=True)}."
    )


def _module_table(fit: Fit) -> Table:
    return Table(
        title="Modules",
        columns=["Module", "Visits", "Pipettors", "Transport (s)", "From visits", "Utilization"],
        rows=[
            [
                name,
                f"{module.visits:,}",
                str(module.servers),
                figure(module.transport),
                f"{module.unhindered:,}",
                percent(fit.loads[name]),
            ]
            for name, module in fit.modules.items()
        ],
        note="A pipettor that was never needed does not show in a log.",
    )


def _arrival_table(fit: Fit) -> Table:
    rows = []
    for name, job_class in fit.classes.items():
        if not job_class.pooled:
            arrivals, gaps = job_class.arrivals.arrivals, job_class.arrivals.gaps
            shape = [arrivals.gaps.kind, "daily" if arrivals.varies else "steady"]
            rows.append(
                [
                    name,
                    *shape,
                    f"{job_class.jobs:,}",
                    figure(job_class.arrivals.rate, scale=3600),
                    figure(gaps.scv if gaps else None),
                ]
            )
    if pooled := [job_class for job_class in fit.classes.values() if job_class.pooled]:
        rate = 3600 * sum(job_class.arrivals.rate.value for job_class in pooled)
        shape = ["exponential", "daily" if pooled[0].arrivals.arrivals.varies else "steady"]
        rows.append(
            [
                f"({len(pooled):,} pooled)",
                *shape,
                f"{sum(job_class.jobs for job_class in pooled):,}",
                number(rate),
                MISSING,
            ]
        )
    return Table(
        title="Arrivals",
        columns=["Class", "Family", "Profile", "Jobs", "Rate (/h)", "SCV"],
        rows=rows,
        labels=3,
    )


def _time_table(title: str, times: list[tuple[str, str, TimeFit]]) -> Table:
    rows = [
        [
            name,
            module,
            time.distribution.kind,
            f"{time.count:,}",
            figure(time.mean),
            figure(time.scv) if time.scv.value else "0",
        ]
        for name, module, time in times
    ]
    return Table(
        title=title, columns=["Class", "Module", "Family", "Visits", "Mean (s)", "SCV"], rows=rows, labels=3
    )


def _route_table(fit: Fit) -> Table:
    rows, hidden = [], False
    for name, job_class in fit.classes.items():
        if not job_class.pooled and len(job_class.visits) > 1:
            ranked = sorted(job_class.routes.items(), key=lambda route: -route[1].value)
            rows += [[name, route_text(route), percent(share)] for route, share in ranked[:MOST_ROUTES]]
            hidden |= len(ranked) > MOST_ROUTES
    note = f"Each class's {MOST_ROUTES} commonest routes; the model has them all." if hidden else ""
    return Table(
        title="Historic routing", columns=["Class", "Route", "Share"], rows=rows, labels=2, note=note
    )


def _tat_table(fit: Fit) -> Table:
    simulated = fit.simulated
    pairs: list[tuple[str, str, Tat, Tat | None]] = [
        (name, "mean", fit.observed_by_class[name], simulated.classes[name].tat if simulated else None)
        for name, job_class in fit.classes.items()
        if not job_class.pooled and len(fit.classes) > 1
    ]
    pairs += [
        ("All jobs", name, fit.observed, simulated.tat if simulated else None)
        for name in ("p50", "p90", "p95", "mean")
    ]
    rows = []
    for name, key, observed, modelled in pairs:
        in_log, in_model = getattr(observed, key), getattr(modelled, key, None)
        rows.append(
            [
                name,
                key,
                figure(in_log),
                figure(in_model),
                percent(in_model and difference(in_log, in_model), signed=True),
            ]
        )
    columns = ["Class", "TAT", "Observed (s)", "Simulated (s)", "Difference"]
    return Table(title="The log beside the model", columns=columns, rows=rows, labels=2)
