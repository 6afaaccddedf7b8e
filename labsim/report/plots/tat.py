"""The TAT distribution against the due times, and TAT by class."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from labsim.report.style import BLUE, COLOURS, GREY, INK, ORANGE, name_rows, short
from labsim.report.view import Plot
from labsim.report.words import axis_label, number, percent, readable_unit
from labsim.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DUE = 4
_MOST_ROWS = 25


def distribution_plot(result: Result, beside: Mapping[str, Result]) -> Plot:
    caption = "The share of jobs that are done within each time."
    if due := _with_due(result):
        caption += " A dotted line is a class's due time: jobs to the right of it are late."
        if len(due) > _MOST_DUE:
            caption += (
                f" Of the {len(due):,} classes with one, the {_MOST_DUE} with the most late jobs are drawn."
            )
    draw = partial(_draw_distribution, result=result, beside=beside)
    return Plot(title="The TAT distribution", draw=draw, caption=caption, size=(7.5, 3.9))


def classes_plot(result: Result) -> Plot:
    rows = min(len(result.classes), _MOST_ROWS)
    caption = "Bars give the mean, with its 95% interval where it has one."
    if rows < len(result.classes):
        caption += f" These are the {rows} slowest of {len(result.classes):,} classes; the table has all."
    draw = partial(_draw_classes, result=result)
    return Plot(title="TAT by class", draw=draw, caption=caption, size=(7.5, 1.3 + 0.2 * rows))


def _with_due(result: Result) -> list[str]:
    """The classes with a due time and a distribution, those with the most late jobs first."""
    late = {
        name: own.tat.late.value * result.line.classes[name].arrivals.rate
        for name, own in result.classes.items()
        if own.tat.late is not None and own.tat.distribution is not None and own.tat.late.value >= 0
    }
    return sorted(late, key=lambda name: -late[name])


def _draw_distribution(figure: "Figure", result: Result, beside: Mapping[str, Result]) -> None:
    axes = figure.subplots()
    dues = {name: result.line.classes[name].due or 0.0 for name in _with_due(result)[:_MOST_DUE]}
    tail = float(np.nan_to_num(result.tat.percentile(99.5).value))
    end = 1.05 * max([tail, *(due for due in dues.values() if due < 4 * tail)]) or 1.0
    unit, factor = readable_unit(end / 2, result.line.time_unit)
    times = np.linspace(0, end, 600)
    axes.plot(times * factor, 100 * result.tat.cdf(times), color=INK, linewidth=2, label="All jobs")
    others = {label: own for label, own in beside.items() if own.tat.distribution is not None}
    for (label, own), dashes in zip(others.items(), ("--", "-.", ":"), strict=False):
        curve = 100 * own.tat.cdf(times)
        axes.plot(times * factor, curve, dashes, color=GREY, label=f"All jobs, {short(label)}", zorder=3)
    for (name, due), colour in zip(dues.items(), COLOURS, strict=False):
        own_tat = result.classes[name].tat
        late = percent(own_tat.late.value if own_tat.late else None)
        label = f"Class {short(name, 16)}: due {due * factor:.3g} {unit or ''}, {late} late"
        axes.plot(times * factor, 100 * own_tat.cdf(times), color=colour, linewidth=1.3, label=label)
        axes.axvline(due * factor, color=colour, linestyle=":")
    for level in (50, 90):
        time = result.tat.percentile(level).value * factor
        axes.plot(time, level, "o", color=INK, markersize=5, zorder=4)
        words = f"{level}% within {number(time, 3)} {unit or ''}"
        backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        left = time > 0.75 * end * factor
        place: dict[str, Any] = {
            "xytext": (-7 if left else 7, -11),
            "textcoords": "offset points",
            "ha": "right" if left else "left",
        }
        axes.annotate(words, (time, level), bbox=backing, **place)
    axes.set(xlabel=axis_label("TAT", unit), ylabel="Jobs done (%)", xlim=(0, end * factor), ylim=(0, 101))
    if dues or others:
        figure.legend(loc="outside lower center", ncols=2, fontsize=8.5)


def _draw_classes(figure: "Figure", result: Result) -> None:
    axes = figure.subplots()
    names = list(result.classes)
    if len(names) > _MOST_ROWS:
        names = sorted(names, key=lambda name: -np.nan_to_num(result.classes[name].tat.mean.value))[
            :_MOST_ROWS
        ]
    tats, rows = [result.classes[name].tat for name in names], range(len(names))
    unit, factor = readable_unit(result.tat.mean.value, result.line.time_unit)
    reach = [(own.mean.half_width or np.nan) * factor for own in tats]
    axes.barh(rows, [own.mean.value * factor for own in tats], 0.65, color=BLUE, label="Mean")
    if result.run:
        axes.errorbar([own.mean.value * factor for own in tats], rows, xerr=reach, fmt="none", ecolor=INK)
    if all(own.distribution is not None for own in tats):
        axes.plot(
            [own.p90.value * factor for own in tats], rows, "D", color=ORANGE, markersize=4.5, label="p90"
        )
    dues = np.array([result.line.classes[name].due for name in names], dtype=float)
    if np.isfinite(dues).any():
        axes.plot(dues * factor, rows, "|", color=INK, markersize=11, markeredgewidth=2, label="Due time")
    name_rows(axes, names)
    axes.set(xlabel=axis_label("TAT", unit), ylabel="Class")
    figure.legend(loc="outside lower center", ncols=3)
