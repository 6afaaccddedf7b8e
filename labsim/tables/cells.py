"""Single cells of a table: their text, their address, and the marks of a formula that failed."""

import re
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

NO_VALUE = "#UNCALCULATED!"  # Stands for a workbook's formula that has no stored value.
_ENGLISH_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")
# A spreadsheet saves errors in its own language. All but "not available" end in ! or ?.
_BROKEN = re.compile(
    r"#[¡¿]?[^\W\d][\w/. ]{1,20}[!?]|#(?:N/[ABD]|N\.A\.|NV|I/T|Н/Д|SAKNAS|HIÁNYZIK|YOK|GETTING_DATA)"
    r"|#{3,}|Err:\d{3}",
    re.IGNORECASE,
)
_DURATION = re.compile(r"(\d{1,7}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")


def cell_text(cell: Any) -> str:
    """A workbook's or a DataFrame's cell as a text file would hold it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return "" if cell != cell else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, timedelta):
        minutes, rest = divmod(abs(cell), timedelta(minutes=1))
        seconds = f"{rest.total_seconds():09.6f}".removesuffix(".000000")
        return f"{'-' if cell < timedelta(0) else ''}{minutes // 60}:{minutes % 60:02}:{seconds}"
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell)


def duration_seconds(text: str) -> float | None:
    """The seconds in hours:minutes:seconds, or None. 10:00 is none: it may be hours or minutes."""
    match = _DURATION.fullmatch(text.strip())
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", ".")) if match else None


def is_broken(cell: Any) -> bool:
    """Whether a cell holds a spreadsheet's error, or a formula without a value."""
    return isinstance(cell, str) and _BROKEN.fullmatch(cell.strip()) is not None


def broken_cells(column: pd.Series) -> np.ndarray:
    """A mask of the cells for which `is_broken` holds."""
    if column.dtype.kind in "fiubmM":
        return np.zeros(len(column), bool)
    cells = column.to_numpy(object)
    try:
        joined = "".join(cells)
    except TypeError:
        joined = "".join(cell for cell in cells if isinstance(cell, str))
    if "#" not in joined and "Err:" not in joined:  # Far quicker than a look at each of a million cells.
        return np.zeros(len(column), bool)
    return np.fromiter(map(is_broken, cells), bool, len(cells))


def describe_broken(text: str) -> str:
    """What is wrong with a broken cell and what to do about it, to follow the cell's address."""
    if text == NO_VALUE:
        return "holds a formula that was never calculated; open the workbook in Excel, and save it again"
    error = f"the error {text}" if text in _ENGLISH_ERRORS else "a spreadsheet's error"
    return f"holds {error}; correct its formula, or type a value"


def column_letters(number: int) -> str:
    """A spreadsheet's name for a column: 1 is A, and 27 is AA."""
    before, last = divmod(number - 1, 26)
    return (column_letters(before) if before else "") + chr(ord("A") + last)


def column_number(letters: str) -> int:
    """The inverse of `column_letters`."""
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))
