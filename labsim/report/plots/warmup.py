"""Welch's plot of the warm-up."""

from functools import partial
from typing import TYPE_CHECKING

from labsim.report.style import BLUE, GREY, INK, RED
from labsim.report.view import Plot
from labsim.report.words import axis_label, counted
from labsim.results.result import Result, Warmup

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def warmup_plot(result: Result, warmup: Warmup) -> Plot:
    return Plot(
        title="The warm-up (Welch's method)",
        draw=partial(_draw, result=result, warmup=warmup),
        caption="Each run starts from an empty line, so its first jobs are too quick and are left out. "
        "Past the cut, the moving average should only wander around the long-run mean.",
        size=(7.5, 3.2),
    )


def _draw(figure: "Figure", result: Result, warmup: Warmup) -> None:
    axes = figure.subplots()
    axes.plot(
        warmup.position, warmup.average, color=GREY, alpha=0.45, linewidth=0.7, label="Average of pilot runs"
    )
    axes.plot(warmup.position[: len(warmup.smoothed)], warmup.smoothed, color=BLUE, label="Moving average")
    axes.axhline(result.tat.mean.value, color=INK, linewidth=0.8, linestyle="--", label="Long-run mean")
    axes.axvspan(0, warmup.cut, color=RED, alpha=0.1, linewidth=0)
    axes.axvline(warmup.cut, color=RED, label=f"Cut: {counted(warmup.cut, warmup.unit.removesuffix('s'))}")
    axes.set(
        xlabel=f"From the start of a run ({warmup.unit})", ylabel=axis_label("TAT", result.line.time_unit)
    )
    axes.set_xlim(left=0)
    figure.legend(loc="outside lower center", ncols=4)
