"""Plots the turnaround time and the backlog through the day."""

from functools import partial
from typing import TYPE_CHECKING

from labsim.model.line import Line
from labsim.report.style import GREY, INK, values_and_half_widths
from labsim.report.view import Plot
from labsim.report.words import RACK, axis_label, jobs_noun, plural, readable_unit
from labsim.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def hours_plot(result: Result) -> Plot:
    return Plot(
        title="Turnaround time and backlog through the day",
        draw=partial(_draw, result=result),
        caption=f"Above is the mean turnaround time of {jobs_noun(result.line)} that arrive in each hour. "
        f"Below is the mean number of {plural(RACK)} that are waiting in that hour. Bars are 95% intervals.",
        size=(7.5, 4.4),
    )


def _draw(figure: "Figure", result: Result) -> None:
    line = result.line
    top, bottom = figure.subplots(2, 1, sharex=True)
    unit, factor = readable_unit(result.tat.mean.value, line.time_unit)
    mid_hours = [hour.hour + 0.5 for hour in result.hours]
    tats = values_and_half_widths((hour.tat for hour in result.hours), factor)
    backlogs = values_and_half_widths(hour.backlog for hour in result.hours)
    for axes, (values, half_widths) in ((top, tats), (bottom, backlogs)):
        axes.errorbar(mid_hours, values, half_widths, fmt="o-", color=INK, markersize=3.5)
        axes.set_ylim(bottom=0)
        _shade_downtime(axes, line)
    if top.patches:
        figure.legend([top.patches[0]], ["A module is down"], loc="outside lower center")
    top.set_ylabel(axis_label("Mean turnaround\ntime", unit))
    bottom.set(xlabel="Time of day", ylabel=f"Backlog ({plural(RACK)})", xlim=(0, 24))
    bottom.set_xticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])


def _shade_downtime(axes: "Axes", line: Line) -> None:
    for window in sorted({window for name in line.modules for window in line.windows(name)}):
        start, end = (24 * edge / line.day for edge in window)
        for shift in (0, -24):  # A window may run past midnight.
            axes.axvspan(start + shift, end + shift, color=GREY, alpha=0.2, linewidth=0)
