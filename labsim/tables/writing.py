"""Writing a table as CSV or as a workbook, so that no spreadsheet takes a name for a formula."""

import gzip
import io
import math
import re
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from labsim.errors import InputError
from labsim.files import FileKind, FilePath, replacing, same_bytes

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".csv", ".tsv", ".xlsx")
MAX_SHEET_ROWS = 1_048_576
_TABLE = FileKind(
    "a table", tuple(suffix + packed for suffix in (*SUFFIXES, ".txt") for packed in ("", ".gz"))
)

# Text that already starts with quotes gets one more, so that `unguarded` undoes `guarded` exactly.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def guarded(cell: Any) -> Any:
    """Text that a spreadsheet would compute, behind the quote that keeps it text."""
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(text: str) -> str:
    """The text that `guarded` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def check_table_name(path: FilePath) -> None:
    """Refuse the name of a kind of workbook that labsim cannot write."""
    if (suffix := _table_suffix(path)) in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise InputError(f"labsim writes tables as {', '.join(SUFFIXES)}, not {suffix}", file=path)


def write_table(frame: "pd.DataFrame", path: FilePath) -> None:
    """Write `frame` atomically, without its index: a workbook for .xlsx, tabs for .tsv, and else commas.

    A further .gz packs the file.
    """
    check_table_name(path)
    suffix = _table_suffix(path)
    if suffix == ".xlsx" and len(frame) >= MAX_SHEET_ROWS:
        raise InputError(f"{len(frame):,} rows are more than a workbook holds; write a .csv", file=path)
    is_packed = Path(path).suffix.lower() == ".gz"
    same = _same_workbook if suffix == ".xlsx" and not is_packed else same_bytes
    with replacing(path, kind=_TABLE, same=same) as scratch, ExitStack() as stack:
        file: Any = stack.enter_context(scratch.open("wb"))
        if is_packed:  # Without a name or a date, so that the same table gives the same bytes.
            file = stack.enter_context(gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0))
        if suffix == ".xlsx":
            file.write(_workbook_bytes(frame))
        else:
            _write_text(frame, file, "\t" if suffix == ".tsv" else ",")


def _table_suffix(path: FilePath) -> str:
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def _same_workbook(first: Path, second: Path) -> bool:
    """Whether two workbooks differ in nothing but when they were written."""

    def parts(path: Path) -> dict[str, tuple[int, int]]:
        with zipfile.ZipFile(path) as book:
            listed = {part.filename: (part.file_size, part.CRC) for part in book.infolist()}
        return listed | {"docProps/core.xml": (0, 0)}

    try:
        return parts(first) == parts(second)
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def _write_text(frame: "pd.DataFrame", file: BinaryIO, separator: str) -> None:
    """Write a table as delimited text that Excel opens as it is meant."""
    safe = frame.rename(columns=guarded)
    is_ascii = all(str(heading).isascii() for heading in safe.columns)
    for index, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            column = frame.iloc[:, index]
            texts = [cell for cell in column.unique() if isinstance(cell, str)]
            is_ascii = is_ascii and all(map(str.isascii, texts))
            if any(map(_FORMULA.match, texts)):
                safe.isetitem(index, column.astype(object).map(guarded))
    # Excel reads a file as UTF-8 only if it has the mark. With these line ends, a cell with either is quoted.
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    with io.TextIOWrapper(file, encoding=encoding, newline="") as text:
        safe.to_csv(text, sep=separator, index=False, lineterminator="\r\n")


def _workbook_bytes(frame: "pd.DataFrame") -> bytes:
    """Write a table as a workbook in which all text stays text."""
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
    book.save(saved := io.BytesIO())
    return saved.getvalue()
