"""A grid of what-ifs."""

from collections import Counter
from dataclasses import replace

from labsim.report.plots.sweep import figure_plots, value_text
from labsim.report.sentences import figure_label, line_name, python_call, with_caveats
from labsim.report.view import Table, View
from labsim.report.words import MISSING, counted, duration, figure, listed, percent, with_unit
from labsim.results.estimate import Estimate
from labsim.studies.sweep.cells import NOT_APPLICABLE, OK, OVERLOADED
from labsim.studies.sweep.result import Cell, Sweep

_MOST_REASONS = 8
_COLUMNS = {
    "line": ("mean", "p90", "late"),
    "class": ("mean", "p90", "late"),
    "module": ("wait", "utilization"),
}


def view(sweep: Sweep, by: str = "line") -> View:
    """`by` "class" or "module" gives the table a row for each of those."""
    if sweep.parts:
        return _view_of_several_lines(sweep, by)
    varying = [axis for axis, values in sweep.axes.items() if len(values) > 1] or ["load"]
    fixed = [f"{axis} {value_text(values[0])}" for axis, values in sweep.axes.items() if axis not in varying]
    notes = [f"Every cell has {listed(fixed)}."] if fixed else []
    if "seed" in sweep.settings and any(cell.result and "run" in cell.result for cell in sweep.cells):
        notes.append(
            f"Simulated cells share their random numbers (seed {sweep.settings['seed']}), so their "
            "differences are usually surer than the 95% intervals (±) suggest."
        )
    reasons = {cell.reason: cell for cell in reversed(sweep.cells) if cell.status != OK}
    for reason, cell in list(reversed(reasons.items()))[:_MOST_REASONS]:
        notes.append(f"With {_place(cell, varying)}: {reason}.")
    scaled = "" if sweep.line.load == 1 else f" at {100 * sweep.line.load:.4g}% load"
    return View(
        title=f"{line_name(sweep.line)}{scaled}: a sweep over {listed(varying)}",
        headline=_headline(sweep, varying),
        tables=[_table(sweep, varying, by)],
        notes=notes,
        plots=figure_plots(sweep),
        warnings=with_caveats(sweep.warnings, sweep.line),
        assumptions=[
            "A load multiplies every arrival rate. The figures describe the long run.",
            "Intervals cover the randomness of the simulation, not errors in the model's figures. Analytic "
            "values have no interval, and are approximations unless the method is exact.",
        ],
        repeat=_repeat(sweep),
    )


def _view_of_several_lines(sweep: Sweep, by: str) -> View:
    """Lines may differ in their axes and their unit of time, so each has its own table and plots."""
    views = {name: view(part, by) for name, part in sweep.parts.items()}
    plots = {
        kind if number == 1 else f"{kind}-{number}": replace(plot, title=f"{name}: {plot.title}")
        for number, (name, shown) in enumerate(views.items(), 1)
        for kind, plot in shown.plots.items()
    }
    return View(
        title=f"Sweeps of {len(views):,} lines",
        headline=" ".join(f"{name}: {shown.headline}" for name, shown in views.items()),
        tables=[
            replace(table, title=f"{name}: {table.title}")
            for name, shown in views.items()
            for table in shown.tables
        ],
        notes=[f"{name}: {note}" for name, shown in views.items() for note in shown.notes],
        plots=plots,
        warnings=with_caveats(sweep.warnings, *(part.line for part in sweep.parts.values())),
        assumptions=next(iter(views.values())).assumptions,
        repeat=_repeat(sweep),
    )


def _place(cell: Cell, varying: list[str]) -> str:
    return ", ".join(f"{axis} {value_text(cell.values[axis])}" for axis in varying)


def _headline(sweep: Sweep, varying: list[str]) -> str:
    unit = sweep.line.time_unit
    means = [(cell.figures()[""]["mean"], cell) for cell in sweep.cells if cell.result]
    # Where there is a simulation, an approximation's error is not to decide which cell looks best.
    means = [own for own in means if own[1].values["method"] == "simulation"] or means
    words = []
    if means:
        (low, best), (high, worst) = (pick(means, key=lambda own: own[0].value) for pick in (min, max))
        kind = "simulated mean" if best.values["method"] == "simulation" else "mean"
        varying = [axis for axis in varying if axis != "method" or kind == "mean"] or varying
        words.append(
            f"The {kind} TAT is {duration(low, unit)}."
            if best is worst
            else f"The {kind} TAT runs from {duration(low, unit)}, with {_place(best, varying)}, "
            f"to {duration(high, unit)}, with {_place(worst, varying)}."
        )
    counts = Counter(cell.status for cell in sweep.cells)
    failed = [
        f"{counts[status]:,} {'is' if counts[status] == 1 else 'are'} {status}"
        for status in (OVERLOADED, NOT_APPLICABLE)
        if counts[status]
    ]
    if failed:
        words.append(f"Of {counted(len(sweep.cells), 'cell')}, {listed(failed)}.")
    return " ".join(words)


def _table(sweep: Sweep, varying: list[str], by: str) -> Table:
    unit = sweep.line.time_unit
    figures = [cell.figures(by) for cell in sweep.cells]
    present = {name for owners in figures for own in owners.values() for name in own}
    names = [name for name in _COLUMNS[by] if name in present] or [_COLUMNS[by][0]]
    headings = {"late": "Late", "utilization": "Utilization"}
    headings["wait"] = with_unit("Mean wait", unit)
    rows = []
    for cell, owners in zip(sweep.cells, figures, strict=True):
        place = [value_text(cell.values[axis]) for axis in varying]
        for owner, own in (owners or {MISSING: {}}).items():
            cells = [_cell(name, own.get(name)) for name in names]
            cells[0] = cells[0] if cell.status == OK else cell.status
            rows.append([*place, *([] if by == "line" else [owner]), *cells])
    labels = [axis if "." in axis else axis.capitalize() for axis in varying]
    labels += [] if by == "line" else [by.capitalize()]
    columns = [headings.get(name) or with_unit(figure_label(name), unit) for name in names]
    return Table(
        title="Waits" if by == "module" else "TAT", columns=[*labels, *columns], rows=rows, labels=len(labels)
    )


def _cell(name: str, estimate: Estimate | None) -> str:
    return percent(estimate) if name in ("late", "utilization") else figure(estimate)


def _repeat(sweep: Sweep) -> str:
    if sweep.folder is not None:
        return f"labsim.read_sweep({sweep.folder!r})"
    axes = {axis: list(values) for axis, values in sweep.axes.items()}
    own = {axis: axes.pop(axis) for axis in ("routing", "load", "method")}
    return python_call("sweep", sweep.line, None, {**own, "vary": axes or None, **sweep.settings})
