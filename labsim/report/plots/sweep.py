"""A sweep's figures along one axis, with a curve for each combination of the others."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from labsim.report.style import COLOURS, MARKERS, PALE, short
from labsim.report.view import Plot
from labsim.report.words import axis_label
from labsim.results.estimate import Estimate
from labsim.studies.sweep.cells import OVERLOADED
from labsim.studies.sweep.result import Cell, Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {"mean": "Mean TAT", "p90": "p90 of TAT", "late": "Late jobs", "utilization": "Highest utilization"}
_MOST_CURVES, _MOST_PANELS = 6, 12
_TIMES = ("mean", "service", "incubation", "transport", "due", "for", "uptime", "repair")


def value_text(value: Any) -> str:
    if value is None:
        return "none"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def figure_plots(sweep: Sweep) -> dict[str, Plot]:
    along, _, panel_axes = _layout(sweep)
    caption = "Bars are 95% intervals."
    if any(cell.status == OVERLOADED for cell in sweep.cells):
        caption += " A cross at the top marks a cell that is overloaded."
    if (panels := len({_place(cell, panel_axes) for cell in sweep.cells})) > _MOST_PANELS:
        caption += f" These are the first {_MOST_PANELS} of {panels:,} panels; the table has every cell."
    present = {name for cell in sweep.cells for own in cell.figures().values() for name in own}
    return {
        name: Plot(title=f"{title} by {along}", draw=partial(_draw, sweep=sweep, name=name), caption=caption)
        for name, title in _TITLES.items()
        if name in present or name == "mean"
    }


def _is_numeric(values: Any) -> bool:
    return all(isinstance(value, (int, float)) for value in values)


def _layout(sweep: Sweep) -> tuple[str, list[str], list[str]]:
    """The axis to draw along, those that get curves, and those that get panels."""
    sizes = {axis: len(values) for axis, values in sweep.axes.items() if len(values) > 1} or {"load": 1}
    along = max(sizes, key=lambda axis: (_is_numeric(sweep.axes[axis]), sizes[axis], axis == "load"))
    curves: list[str] = []
    for axis in reversed(sizes):
        if axis != along and math.prod(sizes[own] for own in (axis, *curves)) <= _MOST_CURVES:
            curves.insert(0, axis)
    return along, curves, [axis for axis in sizes if axis not in (along, *curves)]


def _place(cell: Cell, axes: list[str]) -> str:
    return repr([cell.values[axis] for axis in axes])


def _label(cell: Cell, axes: list[str], limit: int) -> str:
    parts = [
        short(("" if axis in ("routing", "method") else f"{axis} ") + value_text(cell.values[axis]), limit)
        for axis in axes
    ]
    return ", ".join(parts)


def _draw(figure: "Figure", sweep: Sweep, name: str) -> None:
    along, curve_axes, panel_axes = _layout(sweep)
    panels: dict[str, dict[str, list[Cell]]] = {}
    # A folder's grid may have gaps, so a curve's colour cannot come from its rank within a panel.
    curve_numbers: dict[str, int] = {}
    for cell in sweep.cells:
        curve = _place(cell, curve_axes)
        panels.setdefault(_place(cell, panel_axes), {}).setdefault(curve, []).append(cell)
        curve_numbers.setdefault(curve, len(curve_numbers))
    shown = list(panels.values())[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure.set_figheight(1.4 + (2.6 if rows == 1 else 1.9) * rows)
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    is_share = name in ("late", "utilization")
    legend = {}
    for axes, curves in zip(grid, shown, strict=False):
        _mark_axis(axes, sweep.axes[along])
        for curve, cells in curves.items():
            handle = _draw_curve(axes, sweep, cells, along, name, curve_numbers[curve], len(curve_numbers))
            legend[curve] = (handle, _label(cells[0], curve_axes, 36))
        axes.set_title(_label(cells[0], panel_axes, 40), fontsize=8.5)
    if any(cell.status == OVERLOADED for cell in sweep.cells):
        # The crosses get a band of their own, so that nobody reads a value off them.
        low, high = grid[0].get_ylim()
        grid[0].set_yticks([tick for tick in grid[0].get_yticks() if low <= tick <= high])
        grid[0].set_ylim(low, low + (high - low) / 0.83)
        for axes in grid:
            axes.axhspan(high, low + (high - low) / 0.83, color=PALE, linewidth=0)
            axes.text(0.01, 0.91, "Overloaded", transform=axes.transAxes, va="center", fontsize=8.5)
    for axes in grid[len(shown) :]:
        axes.remove()
    for axes in grid[: len(shown)][::columns]:
        axes.set_ylabel(
            f"{_TITLES[name]} (%)" if is_share else axis_label(_TITLES[name], sweep.line.time_unit)
        )
    for axes in grid[: len(shown)][-columns:]:
        axes.set_xlabel(_axis_name(sweep, along))
    if curve_axes:
        handles, labels = zip(*legend.values(), strict=True)
        figure.legend(
            handles, labels, loc="outside lower center", ncols=max(90 // (max(map(len, labels)) + 8), 1)
        )


def _axis_name(sweep: Sweep, axis: str) -> str:
    if axis == "load":
        return "Load (× the model's arrival rates)"
    last = axis.rpartition(".")[2]
    if _is_numeric(sweep.axes[axis]) and last in _TIMES:
        return axis_label(short(axis, 44), sweep.line.time_unit)
    if _is_numeric(sweep.axes[axis]) and last == "rate":
        return f"{short(axis, 44)} (jobs per {sweep.line.time_unit or 'time unit'})"
    return short(axis, 50)


def _mark_axis(axes: "Axes", values: Sequence[Any]) -> None:
    if not _is_numeric(values):
        labels = [short(value_text(value), 18) for value in values]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 36 else {}
        axes.set_xticks(range(len(values)), labels, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif len(values) <= 8:
        axes.set_xticks(sorted(values), [f"{value:.4g}" for value in sorted(values)])


def _draw_curve(
    axes: "Axes", sweep: Sweep, cells: list[Cell], along: str, name: str, index: int, count: int
) -> Any:
    numeric = _is_numeric(sweep.axes[along])
    if numeric:
        cells = sorted(cells, key=lambda cell: cell.values[along])
        places = np.array([cell.values[along] for cell in cells], dtype=float)
    else:
        ranks = [sweep.axes[along].index(cell.values[along]) for cell in cells]
        places = np.array(ranks) + 0.08 * (index - (count - 1) / 2)
    estimates = [cell.figures().get("", {}).get(name, Estimate(np.nan)) for cell in cells]
    scale = 100 if name in ("late", "utilization") else 1
    values, reach = scale * np.array([(own.value, own.half_width or np.nan) for own in estimates]).T
    dashes = "" if not numeric else "-" if cells[0].values["method"] == "simulation" else "--"
    colour = COLOURS[index]
    (curve,) = axes.plot(places, values, MARKERS[index] + dashes, color=colour, markersize=4.5, linewidth=1.3)
    if np.isfinite(reach).any():
        axes.errorbar(places, values, reach, fmt="none", ecolor=colour, capsize=2.5)
    overloaded = places[[cell.status == OVERLOADED for cell in cells]]
    height = [0.98 - 0.025 * index] * len(overloaded)
    axes.plot(
        overloaded, height, "x", color=colour, markeredgewidth=1.8, transform=axes.get_xaxis_transform()
    )
    return curve
