"""Writing a table as CSV or as a workbook, so that no spreadsheet takes a name for a formula."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labsim.errors import InputError
from labsim.files import FilePath, replacing

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".csv", ".tsv", ".xlsx")
MAX_SHEET_ROWS = 1_048_576

# Text that already starts with quotes gets one more, so that `unguarded` undoes `guarded` exactly.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def guarded(cell: Any) -> Any:
    """Text that a spreadsheet would compute, behind the quote that keeps it text."""
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(text: str) -> str:
    """The text that `guarded` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_table(frame: "pd.DataFrame", path: FilePath) -> None:
    """Write `frame` atomically, without its index: a workbook for .xlsx, tabs for .tsv, and else commas."""
    suffix = Path(path).suffix.lower()
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise InputError(f"labsim writes tables as {', '.join(SUFFIXES)}, not {suffix}", file=path)
    if suffix == ".xlsx" and len(frame) >= MAX_SHEET_ROWS:
        raise InputError(f"{len(frame):,} rows are more than a workbook holds; write a .csv", file=path)
    with replacing(path) as scratch:
        if suffix == ".xlsx":
            _write_workbook(frame, scratch)
        else:
            _write_text(frame, scratch, "\t" if suffix == ".tsv" else ",")


def _write_text(frame: "pd.DataFrame", path: Path, separator: str) -> None:
    safe = frame.rename(columns=guarded)
    plain = all(str(heading).isascii() for heading in safe.columns)
    for index, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            column = frame.iloc[:, index]
            texts = [cell for cell in column.unique() if isinstance(cell, str)]
            plain = plain and all(map(str.isascii, texts))
            if any(map(_FORMULA.match, texts)):
                safe.isetitem(index, column.astype(object).map(guarded))
    # Excel reads a file as UTF-8 only if it has the mark. With these line ends, a cell with either is quoted.
    encoding = "utf-8" if plain else "utf-8-sig"
    safe.to_csv(path, sep=separator, index=False, encoding=encoding, lineterminator="\r\n", compression=None)


def _write_workbook(frame: "pd.DataFrame", path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("labsim")
    sheet.freeze_panes = "A2"
    for index, (heading, dtype) in enumerate(frame.dtypes.items(), 1):
        least = 20 if dtype.kind == "M" else 12
        sheet.column_dimensions[get_column_letter(index)].width = max(least, len(str(heading)) + 2)

    def cell(value: Any) -> Any:
        if getattr(value, "tzinfo", None):  # A workbook's dates have no zone.
            value = value.isoformat()
        if not isinstance(value, str):
            return None if isinstance(value, float) and not math.isfinite(value) else value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
        text.data_type = "s"  # Else openpyxl makes a formula of "=1+1", and an error of "#N/A".
        return text

    sheet.append([cell(str(heading)) for heading in frame.columns])
    for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
    book.save(path)
