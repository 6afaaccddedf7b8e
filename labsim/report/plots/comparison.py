"""Analytic values against simulation intervals."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from labsim.model.tables import Floats
from labsim.report.style import COLOURS, INK, MARKERS, name_rows, short
from labsim.report.view import Plot
from labsim.report.words import axis_label
from labsim.results.estimate import Estimate
from labsim.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Key = tuple[str, str, str]
_MOST_ROWS = 25
_BAND = "#c3c9d1"
_ERROR = "Difference from simulation (%)"


def comparison_plot(simulation: Result, methods: Mapping[str, Result]) -> Plot:
    caption = "A marker outside its grey bar is a value that the simulation's 95% interval does not cover."
    if max(len(simulation.classes), len(simulation.modules)) > _MOST_ROWS:
        caption += " Where there are too many to name, each class or module stands at its simulated value."
    draw = partial(_draw, simulation=simulation, methods=methods)
    return Plot(title="Analytic values against simulation intervals", draw=draw, caption=caption)


def _draw(figure: "Figure", simulation: Result, methods: Mapping[str, Result]) -> None:
    unit = simulation.line.time_unit
    tats = [("line", "", "mean"), *(("class", name, "mean") for name in simulation.classes)]
    waits = [("module", name, "wait") for name in simulation.modules]
    heights = [len(keys) + 1 if len(keys) <= _MOST_ROWS + 1 else 11 for keys in (tats, waits)]
    figure.set_figheight(2.1 + 0.19 * sum(heights))
    grid = figure.add_gridspec(2, 2, height_ratios=heights)
    simulated = simulation.figures()
    others = {label: own.figures() for label, own in methods.items()}
    panels = ((tats, "Mean TAT", "Class"), (waits, "Mean wait", "Module"))
    handles: list[Any]
    for index, (keys, what, owner) in enumerate(panels):
        truth, reach = _arrays(simulated, keys)
        values = {label: _arrays(figures, keys)[0] for label, figures in others.items()}
        scale = 100 / np.where(truth > 0, truth, np.nan)
        errors = {label: (own - truth) * scale for label, own in values.items()}
        if len(keys) > _MOST_ROWS + 1:
            axes = figure.add_subplot(grid[index, :])
            handles = [axes.vlines(truth, -reach * scale, reach * scale, color=_BAND, linewidth=2)]
            handles += _mark(axes, [(truth, own) for own in errors.values()], size=3)
            axes.axhline(0, color=INK, linewidth=0.6)
            axes.set(xlabel=axis_label(f"Simulated {what[0].lower()}{what[1:]} of a {owner.lower()}", unit))
            axes.set(ylabel="Difference (%)")
            continue
        left, rows = figure.add_subplot(grid[index, 0]), np.arange(len(keys))
        right = figure.add_subplot(grid[index, 1])
        left.barh(rows, 2 * reach, 0.7, left=truth - reach, color=_BAND)
        left.vlines(truth, rows - 0.42, rows + 0.42, color=INK, linewidth=0.8)
        _mark(left, [(own, rows) for own in values.values()])
        handles = [right.barh(rows, 2 * reach * scale, 0.7, left=-reach * scale, color=_BAND)]
        handles += _mark(right, [(own, rows) for own in errors.values()])
        right.axvline(0, color=INK, linewidth=0.8)
        name_rows(left, [name or "All jobs" for _, name, _ in keys])
        name_rows(right, [""] * len(keys))
        left.use_sticky_edges = right.use_sticky_edges = False
        left.set(xlabel=axis_label(what, unit), ylabel=owner)
        left.set_xlim(left=0)
        right.set(xlabel=_ERROR)
    labels = ["Simulation, 95% interval", *map(short, methods)]
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 4))


def _arrays(figures: Mapping[Key, Estimate], keys: Sequence[Key]) -> tuple[Floats, Floats]:
    estimates = [figures.get(key, Estimate(np.nan)) for key in keys]
    return np.array([own.value for own in estimates]), np.array([own.half_width or 0 for own in estimates])


def _mark(axes: "Axes", series: Sequence[tuple[Any, Any]], size: float = 4.5) -> list[Any]:
    styles = zip(series, cycle(COLOURS), cycle(MARKERS))
    return [
        axes.plot(x, y, marker, color=colour, markersize=size, mew=0)[0] for (x, y), colour, marker in styles
    ]
