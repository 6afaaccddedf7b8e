"""The error of both analytic methods against load and variability."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from labsim.report.figures import drawn, save
from labsim.report.style import BLUE, GREY, ORANGE
from labsim.report.view import Plot

_METHODS = (("qna mean", "QNA", ORANGE, "D"), ("refined mean", "Refined", BLUE, "o"))
_AXES = {
    "load": "Load of the busiest module",
    "arrival SCV": "Arrival SCV, averaged over jobs",
    "service SCV": "Service SCV, averaged over work",
}


def save_plots(scores: pd.DataFrame, folder: Path) -> None:
    """Draw the two figures of docs/methods/refined.md into `folder`."""
    for name, columns in (("load", ["load"]), ("variability", ["arrival SCV", "service SCV"])):
        title = f"Error in the mean TAT against {name}, on {len(scores)} generated lines"
        plot = Plot(title=title, draw=partial(_draw, scores, columns), size=(8, 5.2))
        save(drawn(plot), folder / f"error-by-{name}.png")


def _draw(scores: pd.DataFrame, columns: list[str], figure: Figure) -> None:
    """Each line above, and below the mean size of the error in each sixth of the lines."""
    grid = figure.subplots(2, len(columns), sharex="col", sharey="row", squeeze=False, height_ratios=(2, 1))
    for (by_line, binned), column in zip(grid.T, columns, strict=True):
        parts = np.array_split(scores[column].argsort().to_numpy(), min(6, len(scores)))
        for errors, label, colour, marker in _METHODS:
            style = {"color": colour, "marker": marker, "label": label}
            by_line.plot(scores[column], scores[errors], linestyle="", markersize=3, alpha=0.7, **style)
            middles = [scores[column].iloc[part].mean() for part in parts]
            binned.plot(middles, [scores[errors].iloc[part].abs().mean() for part in parts], **style)
        by_line.axhline(0, color=GREY, linewidth=0.8)
        binned.set_xlabel(_AXES[column])
    grid[0, 0].set_ylabel("Error (% of simulation)")
    grid[1, 0].set_ylabel("Mean absolute error (%)")
    grid[1, 0].set_ylim(bottom=0)
    figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
