"""Reading a stream's orders from a table beside the model file."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import TYPE_CHECKING, cast

from labsim.errors import InputError, quoted, some, unknown, within
from labsim.model.tubes.orders import parse_order

if TYPE_CHECKING:
    import pandas as pd

    from labsim.tables.sheets import Sheet

_COLUMNS = {
    **dict.fromkeys(("order", "orders", "tests"), "order"),
    **dict.fromkeys(("weight", "count", "share"), "weight"),
    "stream": "stream",
}


def read_orders(
    name: str, folder: Path, stream: str, tests: Collection[str], *, streams: Collection[str]
) -> dict[str, float]:
    """The orders of one of the `streams`, from a table with the columns `order`, `weight` and `stream`.

    Only the first is needed. Without weights each row counts once, so a list of a month's tubes will do.
    """
    from labsim.tables.sheets import open_sheet

    for path in (PurePosixPath(name), PureWindowsPath(name)):
        if path.anchor or ".." in path.parts:
            raise InputError(f"{quoted(name)} must be a table in the model file's folder, or below it")
    try:
        with within(file=name):
            sheet = open_sheet(folder / name, lambda row: len(_COLUMNS.keys() & map(str.casefold, row)))
            return _orders_in(sheet, stream, tests, streams)
    except InputError as error:
        # The error is reported at the key that names the table, so the table goes into its cause.
        raise InputError(str(error)) from None


def _orders_in(
    sheet: "Sheet", stream: str, tests: Collection[str], streams: Collection[str]
) -> dict[str, float]:
    from labsim.tables.numerals import decimal_mark, to_number
    from labsim.tables.sheets import tidy

    columns = _columns(sheet)
    cells = {role: sheet.cells[column].map(tidy) for role, column in columns.items()}
    rows = cells["order"].index
    if "stream" in cells:
        _check_streams(sheet, columns["stream"], cells["stream"][cells["order"] != ""], streams)
        rows = rows[cells["stream"] == stream]
    orders = cells["order"][rows].tolist()
    weights = cells["weight"][rows].tolist() if "weight" in cells else ["1"] * len(rows)
    mark = decimal_mark(set(weights), decimal=None, delimiter=sheet.delimiter)
    totals: dict[str, float] = defaultdict(float)
    first_row: dict[str, int] = {}
    for row, order, text in zip(rows, orders, weights, strict=True):
        if not order and (not text or "weight" not in cells):
            continue
        if not order:
            raise InputError(f"{sheet.cell_name(row, columns['order'])} is empty")
        if (weight := to_number(text, mark)) is None or weight < 0:
            raise InputError(f"{sheet.cell_name(row, columns['weight'])} must be a number, 0 or more")
        totals[order] += weight
        first_row.setdefault(order, row)
    if not totals:
        raise InputError(f"has no orders of the stream {quoted(stream)}")
    _check_tests(first_row, tests)
    return totals


def _columns(sheet: "Sheet") -> dict[str, int]:
    """Find the column of each role that the table has."""
    roles = [_COLUMNS.get(header.casefold()) for header in sheet.headers]
    if "order" not in roles:
        raise InputError(f"needs a column `order`, with the tests of each. {sheet.header_words()}")
    if twice := [role for role in _COLUMNS.values() if roles.count(role) > 1]:
        raise InputError(f"has more than one column for the {twice[0]}")
    if sheet.overlong.any():
        raise InputError(f"row {sheet.cells.index[sheet.overlong][0]} has more cells than the header")
    # Weights under another header would otherwise be taken as all equal.
    if "weight" not in roles and not sheet.cells[roles.index("order")].duplicated().any():
        for column, role in enumerate(roles):
            if not role and len(sheet.cells) and sheet.cells[column].str.fullmatch(r"[\d.,%\s]+").all():
                raise InputError(
                    f"column {column + 1} holds numbers, and no order comes twice. If they say how common "
                    "each order is, name that column `weight`; otherwise take it out"
                )
    return {role: column for column, role in enumerate(roles) if role}


def _check_streams(sheet: "Sheet", column: int, names: "pd.Series[str]", streams: Collection[str]) -> None:
    """Refuse a row that would be left out unseen, because its stream is missing or mistyped."""
    for row, name in names.drop_duplicates().items():
        cell = sheet.cell_name(cast(int, row), column)
        if not name:
            raise InputError(f"{cell} is empty")
        if name not in streams:  # Its text is not repeated, since the column may hold patients' data.
            raise InputError(f"{cell} is not one of the model's streams ({some(list(streams))})")


def _check_tests(first_row: Mapping[str, int], tests: Collection[str]) -> None:
    """Refuse an unknown test. It is named only if the column clearly holds tests, and not patients' data."""
    names = {row: parse_order(order, tests) for order, row in first_row.items()}
    unknown_at = {row: name for row, order in names.items() for name in order if name not in tests}
    if len(unknown_at) > len(names) / 2 and len(names) > 1:
        raise InputError("most of its orders name tests that the model does not have")
    if unknown_at:
        row = min(unknown_at)
        raise InputError(f"row {row}: {unknown('test', unknown_at[row], tests)}")
