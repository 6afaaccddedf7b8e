"""The result of one method."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from labsim.model.line import Line
from labsim.model.routing import Routing
from labsim.report.plots import flows, hours, tat, timeline, warmup
from labsim.report.sentences import (
    answer,
    assumptions,
    figure_label,
    modules_named,
    python_call,
    run_notes,
    subject,
    with_caveats,
)
from labsim.report.view import Plot, Table, View
from labsim.report.words import MISSING, figure, number, percent, with_unit
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.results.tat import Tat

__all__ = ["assumptions", "document", "hour_tables", "line_plots", "module_table", "view", "with_peaks"]

_BY = {"simulation": "simulated", "qna": "by QNA", "refined": "by the refined method", "exact": "exact"}


def view(result: Result, percentiles: Sequence[float] = (), dues: Sequence[float] = ()) -> View:
    """`percentiles` and `dues` add those percentiles, and the shares later than those times."""
    plots = line_plots(result)
    return View(
        title=f"{subject(result.line, result.routing)}: {_BY.get(result.method, f'by {result.method}')}",
        headline=answer(result),
        tables=[*_tat_tables(result, percentiles, dues), module_table(result), *hour_tables(result)],
        notes=run_notes(result),
        plots=plots,
        main_plot="tat" if "tat" in plots else None,
        warnings=with_caveats(result.warnings, result.line),
        assumptions=assumptions(result),
        repeat=_repeat(result),
    )


def document(result: Result, percentiles: Sequence[float], dues: Sequence[float]) -> dict[str, Any]:
    """The result's JSON, with the figures that `view` adds."""
    whole = result.to_dict()
    entries = [(whole["tat"], result.tat)]
    entries += ((whole["classes"][name]["tat"], own.tat) for name, own in result.classes.items())
    for entry, own in entries:
        if own.distribution is not None:
            entry |= {_percentile_name(level): own.percentile(level).to_dict() for level in percentiles}
            if dues:
                entry["later_than"] = [{"time": due, **own.later_than(due).to_dict()} for due in dues]
    return whole


def line_plots(result: Result, beside: Mapping[str, Result] | None = None) -> dict[str, Plot]:
    """Every plot that a result has the figures for. `beside` adds other methods' TAT distributions."""
    traffic = flows.Traffic(result)
    plots = {
        "line": result.modules and flows.line_plot(traffic),
        "tat": result.tat.distribution is not None and tat.distribution_plot(result, beside or {}),
        "classes": len(result.classes) > 1 and tat.classes_plot(result),
        "time": result.modules.keys() == result.line.modules.keys() and flows.time_plot(traffic),
        "hours": result.hours and hours.hours_plot(result),
        "timeline": timeline.timeline_plot(result),
        "warmup": result.run
        and len(result.run.warmup.position) > 0
        and warmup.warmup_plot(result, result.run.warmup),
    }
    return {kind: plot for kind, plot in plots.items() if isinstance(plot, Plot)}


def hour_tables(result: Result) -> list[Table]:
    columns = ["Hour", with_unit("Mean TAT", result.line.time_unit), "Backlog (jobs)"]
    rows = [[f"{own.hour:02}:00", figure(own.tat), figure(own.backlog)] for own in result.hours]
    return [Table(title="By hour of arrival", columns=columns, rows=rows)] if rows else []


def _tat_tables(result: Result, percentiles: Sequence[float], dues: Sequence[float]) -> list[Table]:
    line, unit = result.line, result.line.time_unit
    for level in percentiles:  # A method without percentiles refuses here.
        result.tat.percentile(level)
    for due in dues:
        result.tat.later_than(due)
    owners = {"All jobs": result.tat}.items()
    by_class = [(name, own.tat) for name, own in result.classes.items()]
    rows = [*owners, *by_class]
    levels = sorted({50, 90, 95, *percentiles}) if result.tat.distribution is not None else []
    times = Table(
        title="TAT",
        columns=["Class", *(with_unit(name, unit) for name in ["Mean", *map(_percentile_name, levels)])],
        rows=[[name, figure(own.mean), *(figure(_percentile(own, p)) for p in levels)] for name, own in rows],
    )
    has_due = any(own.late is not None for _, own in rows)
    if not has_due and not dues:
        return [times]
    columns = [with_unit("Due", unit), figure_label("late")] if has_due else []
    columns += (f"Later than {due:g}" + (f"\xa0{unit}" if unit else "") for due in dues)
    late = []
    for index, (name, own) in enumerate(rows):
        cells = [_due(line, name) if index else MISSING, percent(own.late)] if has_due else []
        cells += (percent(own.later_than(due)) if own.distribution else MISSING for due in dues)
        if dues or own.late is not None:
            late.append([name, *cells])
    return [times, Table(title="Late jobs", columns=["Class", *columns], rows=late)]


def _due(line: Line, job_class: str) -> str:
    return number(line.classes[job_class].due) if job_class in line.classes else MISSING


def _percentile_name(level: float) -> str:
    return f"p{level:.12g}"


def _percentile(own: Tat, level: float) -> Estimate | None:
    if own.distribution is None:
        return None
    return getattr(own, _percentile_name(level), None) or own.percentile(level)


def module_table(result: Result) -> Table:
    columns = ["Module", with_unit("Mean wait", result.line.time_unit), "Utilization"]
    rows = [[name, figure(row.wait), percent(row.utilization)] for name, row in result.modules.items()]
    return with_peaks(Table(title="Modules", columns=columns, rows=rows), result)


def with_peaks(table: Table, result: Result) -> Table:
    """Add each module's peak to a table that has a row for each module, if any has one."""
    if not result.peaks:
        return table

    def cells(module: str) -> list[str]:
        peak = result.peaks.get(module)
        return [f"{peak.load:.0%}", f"{peak.start}-{peak.end}"] if peak else [MISSING, MISSING]

    note = "The peak load is the work that arrives in the peak hours, as a share of the pipettors' time."
    if not isinstance(result.routing, Routing) and result.line.groups:
        note += " It assumes that live routing spreads a group's work evenly over the members that are up."
    if down := [name for name, peak in result.peaks.items() if peak.down]:
        note += f" Daily downtime takes some of those hours at {modules_named(down)}."
    return replace(
        table,
        columns=[*table.columns, "Peak load", "Peak hours"],
        rows=[[*row, *cells(row[0])] for row in table.rows],
        note=note,
    )


def _repeat(result: Result) -> str:
    if result.method == "simulation":
        return python_call("simulate", result.line, result.routing, result.settings)
    if result.method in _BY:
        return python_call(
            "analyze", result.line, result.routing, {"method": result.method, **result.settings}
        )
    return ""
