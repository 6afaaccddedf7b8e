"""Colours that colour-blind readers can tell apart (Okabe and Ito's), and names that fit a plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from labsim.report.words import visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, INK, GREY, PALE = "#56B4E9", "#CC79A7", "#1c2430", "#7b8490", "#e3e7ec"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK)
MARKERS = ("o", "D", "s", "^", "v", "P", "X", "*")
STAGES = {"Transport": GREY, "Waiting": RED, "Pipetting": BLUE, "Incubation": "#b5d9ef"}


def short(name: str, limit: int = 24) -> str:
    """A name for a tick or a legend. Both ends are kept, since names often differ only at one."""
    name = visible(name)
    tail = max(limit // 4, 2)
    return name if len(name) <= limit else f"{name[: limit - tail - 1]}…{name[-tail:]}"


def name_rows(axes: "Axes", names: Sequence[str], limit: int = 24) -> None:
    """Name the rows 0, 1, ... of a bar or dot plot, from the top down."""
    axes.set_yticks(range(len(names)), [short(name, limit) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(left=False)
    axes.grid(False, axis="y")
