"""Draws a Plot as a Matplotlib figure, in one style, without touching pyplot or the user's settings."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogFormatter, LogFormatterMathtext

from labsim.files import FilePath, replacing
from labsim.report.style import COLOURS, GREY, INK, PALE
from labsim.report.view import Plot

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A name such as "$x^" stays text.
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": PALE,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "labsim",
}
# Without its date, the same plot is the same file, which needs no backup.
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class StyledFigure(Figure):
    """A figure that keeps labsim's style while it is drawn, which is when its ticks are made."""

    def draw(self, renderer: Any) -> None:
        with _styled():
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _styled():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure though pyplot was never imported."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


class _PlainLogFormatter(LogFormatter):
    """Labels the ticks that Matplotlib would, without mathematical markup."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def drawn(plot: Plot, *, titled: bool = True) -> Figure:
    """Draw the plot. A page leaves out the title, since it has a heading above the picture."""
    with _styled():
        figure = StyledFigure(figsize=plot.size, layout="constrained")
        plot.draw(figure)
        if titled:
            figure.suptitle(plot.title, x=0.01, ha="left", fontweight="bold")
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
                axis.set_major_formatter(_PlainLogFormatter())
            if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
                axis.set_minor_formatter(_PlainLogFormatter())
    return figure


def as_svg(figure: Figure) -> bytes:
    """Give the figure as SVG without metadata, so that the same result gives the same page."""
    picture = io.BytesIO()
    figure.savefig(
        picture, format="svg", dpi=150, metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
    )
    return picture.getvalue()


def save(figure: Figure, path: FilePath) -> None:
    """Write the figure in the format of the name's ending."""
    picture_format = Path(path).suffix[1:].lower()
    with replacing(path) as scratch:
        figure.savefig(scratch, format=picture_format, dpi=150, metadata=_UNDATED.get(picture_format))
