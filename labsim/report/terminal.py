"""A view as plain text. A table that is too wide goes on in further blocks, so that no number is cut."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from labsim.report.view import Table, View
from labsim.report.words import visible

_GAP = "  "


def view_text(view: View, *, width: int, warnings: bool) -> str:
    parts = [wrapped(view.title, width), wrapped(view.headline, width)]
    parts += (table_text(table, width) for table in view.tables if table.rows)
    notes = [*view.notes, *(f"Warning: {warning}" for warning in view.warnings if warnings)]
    parts.append("\n".join(wrapped(note, width) for note in notes))
    return "\n\n".join(filter(None, parts))


def wrapped(text: str, width: int) -> str:
    # A value and its half-width stay on one line.
    joined = visible(text).replace(" ± ", "\0±\0")
    lines = textwrap.wrap(joined, width, break_on_hyphens=False, break_long_words=False)
    return "\n".join(lines).replace("\0", " ")


def table_text(table: Table, width: int) -> str:
    cells = [[visible(row[index]) for row in table.rows] for index in range(len(table.columns))]
    columns = [
        _Column(visible(heading), own, label=index < table.labels)
        for index, (heading, own) in enumerate(zip(table.columns, cells, strict=True))
    ]
    labels, figures = columns[: table.labels], columns[table.labels :]
    # Names fold, the longest first, until the figures fit or have half of the width.
    widest = max((column.width for column in figures), default=0)
    _narrow(labels, width - len(_GAP) - min(_span(figures), width // 2), least=16)
    _narrow(labels, width - len(_GAP) - widest, least=6)
    blocks: list[list[_Column]] = [[]]
    for column in figures:
        if blocks[-1] and _span([*labels, *blocks[-1], column]) > width:
            blocks.append([])
        blocks[-1].append(column)
    body = "\n\n".join("\n".join(_lines([*labels, *block])) for block in blocks)
    return "\n".join(filter(None, [wrapped(table.title, width), body, wrapped(table.note, width)]))


class _Column:
    def __init__(self, heading: str, cells: list[str], *, label: bool) -> None:
        self.heading = heading
        self.label = label
        self.cells = cells if label else _aligned(cells)
        self.width = max(
            [1, *map(cell_len, self.cells), *(cell_len(own.rstrip()) for own in _pieces(heading))]
        )

    def fold(self, text: str) -> list[str]:
        if cell_len(text) <= self.width:
            return [text]
        lines = [""]
        for piece in _pieces(text):
            if lines[-1] and cell_len((lines[-1] + piece).rstrip()) > self.width:
                lines.append("")
            lines[-1] += piece
        return [part for line in lines for part in chop_cells(line.rstrip(), self.width)]

    def pad(self, text: str) -> str:
        space = " " * (self.width - cell_len(text))
        return text + space if self.label else space + text


def _pieces(text: str) -> list[str]:
    """What a line may end after: words, and the steps of a dotted key. A unit stays with its word."""
    return re.findall(r".+?(?:\.(?=[^\W\d])| (?!\(\w+\)$)|$)", text)


def _aligned(cells: list[str]) -> list[str]:
    """Figures with their last digits one above the other, whatever half-width or mark follows."""
    split = [re.split(r"(?= ± | \*$)", cell, maxsplit=1) for cell in cells]
    tail = max((len(parts[1]) for parts in split if len(parts) > 1), default=0)
    return [parts[0] + "".join(parts[1:]).ljust(tail) for parts in split]


def _narrow(columns: Sequence[_Column], room: int, *, least: int) -> None:
    while (
        columns
        and _span(columns) > room
        and (widest := max(columns, key=lambda own: own.width)).width > least
    ):
        widest.width = max(least, min(widest.width - 1, room))


def _span(columns: Sequence[_Column]) -> int:
    return sum(column.width + len(_GAP) for column in columns) - len(_GAP)


def _lines(columns: Sequence[_Column]) -> Iterator[str]:
    def joined(cells: Sequence[str]) -> str:
        return _GAP.join(column.pad(cell) for column, cell in zip(columns, cells, strict=True)).rstrip()

    headings = zip_longest(*(column.fold(column.heading)[::-1] for column in columns), fillvalue="")
    yield from map(joined, reversed(list(headings)))
    yield joined(["-" * column.width for column in columns])
    for row in zip(*(column.cells for column in columns), strict=True):
        folded = (column.fold(cell) for column, cell in zip(columns, row, strict=True))
        yield from map(joined, zip_longest(*folded, fillvalue=""))
