"""Colours that colour-blind readers can tell apart (Okabe and Ito's), and names that fit a plot."""

from labsim.report.words import visible

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, INK, GREY, PALE = "#56B4E9", "#CC79A7", "#1c2430", "#7b8490", "#e3e7ec"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK)
MARKERS = ("o", "D", "s", "^", "v", "P", "X", "*")


def short(name: str, limit: int = 24) -> str:
    """A name for a tick or a legend. Both ends are kept, since names often differ only at one."""
    name = visible(name)
    return name if len(name) <= limit else f"{name[: limit // 2]}…{name[limit // 2 + 1 - limit :]}"
