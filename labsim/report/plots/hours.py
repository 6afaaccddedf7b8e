"""TAT and backlog through the day."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from labsim.report.style import BLUE, GREY, ORANGE
from labsim.report.view import Plot
from labsim.report.words import axis_label, readable_unit
from labsim.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def hours_plot(result: Result) -> Plot:
    return Plot(
        title="TAT and backlog by hour of arrival",
        draw=partial(_draw, result=result),
        caption="The mean TAT of the jobs that arrive in each hour, and the mean number of jobs waiting "
        "in it, with 95% intervals.",
        size=(7.5, 4.4),
    )


def _draw(figure: "Figure", result: Result) -> None:
    line = result.line
    top, bottom = figure.subplots(2, 1, sharex=True)
    unit, factor = readable_unit(result.tat.mean.value, line.time_unit)
    middles = [own.hour + 0.5 for own in result.hours]
    for axes, estimates, scale, colour in (
        (top, [own.tat for own in result.hours], factor, BLUE),
        (bottom, [own.backlog for own in result.hours], 1, ORANGE),
    ):
        values, reach = scale * np.array([(own.value, own.half_width or 0) for own in estimates]).T
        axes.errorbar(middles, values, reach, fmt="o-", color=colour, markersize=3.5)
        axes.set_ylim(bottom=0)
    windows = sorted({window for name in line.modules for window in line.windows(name)})
    for index, window in enumerate(windows):
        for axes in (top, bottom):
            for day in (0, -24):  # A window may run past midnight.
                label = "A module is down" if (index, axes, day) == (0, top, 0) else None
                start, end = (24 * edge / line.day + day for edge in window)
                axes.axvspan(start, end, color=GREY, alpha=0.2, linewidth=0, label=label)
    if windows:
        figure.legend(loc="outside lower center")
    top.set_ylabel(axis_label("Mean TAT", unit))
    bottom.set(xlabel="Time of day (h)", ylabel="Backlog (jobs)", xlim=(0, 24))
    bottom.set_xticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])
