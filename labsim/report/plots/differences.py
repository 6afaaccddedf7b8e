"""Gains and differences with their intervals, and the course of an annealing run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from labsim.optimization.on_qna.search import Trace
from labsim.report.style import BLUE, GREY, INK, ORANGE, RED, name_rows
from labsim.report.view import Plot
from labsim.report.words import axis_label
from labsim.results.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ROWS = 30


def draw_differences(axes: "Axes", rows: Mapping[str, Estimate], *, scale: float, better: int) -> None:
    """A dot and an interval a row. `better` is the sign of a change for the better."""
    axes.axvline(0, color=INK, linewidth=0.8)
    for row, own in enumerate(rows.values()):
        clear = own.covers(0) is False
        colour, marker = (GREY, "o") if not clear else (BLUE, "D") if own.value * better > 0 else (RED, "X")
        axes.errorbar(
            own.value * scale, row, xerr=(own.half_width or 0) * scale, fmt=marker, color=colour, capsize=3
        )
    axes.locator_params(axis="x", nbins=5)
    name_rows(axes, list(rows))


def height(rows: int) -> float:
    return 1.3 + 0.28 * rows


def trace_plot(trace: Trace, unit: str | None) -> Plot:
    def draw(figure: "Figure") -> None:
        values, moves = figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])
        values.plot(trace.temperature, trace.current, color=ORANGE, linewidth=0.8, label="Current")
        values.plot(trace.temperature, trace.best, color=BLUE, label="Best so far")
        values.set(xscale="log", ylabel=axis_label("Objective", unit))
        values.invert_xaxis()
        values.legend()
        moves.plot(trace.temperature, 100 * trace.accepted, color=GREY, linewidth=0.8)
        moves.set(xlabel=axis_label("Temperature", unit), ylabel="Accepted (%)", ylim=(0, 105))

    return Plot(title="The annealing run", draw=draw, caption="It cools from left to right.", size=(7.5, 4.4))
