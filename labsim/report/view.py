"""Describes a result, whatever it will be shown on. All text here is plain text, never markup."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Table:
    """A table of text. Its first `labels` columns name a row, and the others hold figures."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    note: str = ""
    leads: bool = False  # It is part of the answer, so a page has it before the plots.


@dataclass(frozen=True, kw_only=True)
class Plot:
    """A plot that is drawn on demand.

    `draw` adds axes to an empty, styled figure of `size` inches, which it may resize.
    """

    title: str
    draw: Callable[["Figure"], object]
    caption: str = ""
    size: tuple[float, float] = (7.5, 3.6)


@dataclass(frozen=True, kw_only=True)
class View:
    """Everything that is shown of one result.

    `headline` is the answer, in at most three sentences. `details` are further facts, which stand right
    below it. `notes` say how the answer was reached, and follow the tables.

    A page shows the `plots` in order; `main_plot` names the main one, if that is not the first. Only
    a page shows `assumptions`, and `repeat`, the Python that gives the result again.
    """

    title: str
    headline: str
    details: Sequence[str] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    plots: Mapping[str, Plot] = field(default_factory=dict)
    main_plot: str | None = None
    warnings: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    repeat: str = ""
