"""Opening a table as people save it: any delimiter, encoding or workbook, with titles above the header."""

import csv
import gzip
import io
import itertools
import os
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from labsim.errors import InputError, one_of
from labsim.files import FilePath, marked_encoding
from labsim.spreadsheets import guarded, unguarded

MAX_BYTES = 600_000_000  # After unpacking.
MAX_ROWS = 5_000_000
HEADER_ROWS = 100  # How far down the header is looked for.
_DELIMITERS = ",;\t|"
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)]
_INVISIBLE = dict.fromkeys([0xFEFF, 0x200B, 0x200E, 0x200F, 0x2060, 0xAD])
_INVISIBLE |= dict.fromkeys([*range(32), *range(127, 160)], " ")
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # Full-width letters and digits.

# How many of a row's cells are headers that the caller knows.
Score = Callable[[Sequence[str]], int]


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """`cells` has a column for each header, numbered from 0, and the file's row numbers as its index.

    A file's cells are all text. `overlong` marks the rows that have more cells than the header.
    """

    headers: list[str]
    cells: pd.DataFrame
    overlong: np.ndarray
    delimiter: str | None = None
    warnings: tuple[str, ...] = ()


def open_sheet(
    source: "FilePath | pd.DataFrame", score: Score, *, encoding: str | None = None, sheet: str | None = None
) -> Sheet:
    """The table under the row that scores best as a header."""
    if isinstance(source, pd.DataFrame):
        _check_rows(len(source))
        if any(source.index.names) and not set(source.index.names) & set(source.columns):
            source = source.reset_index()
        cells = source.set_axis(range(source.shape[1]), axis=1).set_axis(range(1, len(source) + 1))
        headers = [tidy(header) for header in source.columns]
        return Sheet(headers=headers, cells=cells, overlong=np.zeros(len(cells), bool))
    if not isinstance(source, (str, os.PathLike)):
        raise TypeError(f"a table is a path or a DataFrame, not {type(source).__name__}")
    data = _unpacked(Path(source))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(data, score, sheet)
    if sheet is not None:
        raise InputError("--sheet is for workbooks, and this file is text")
    return _delimited(*_as_utf8(data, encoding), score)


def cell_text(cell: Any) -> str:
    """A workbook's or a DataFrame's cell as a text file would hold it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return "" if cell != cell else repr(float(cell)).removesuffix(".0")
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell)


def tidy(cell: Any) -> str:
    """A name without stray spaces, invisible marks or the apostrophe that keeps it from being a formula."""
    text = cell_text(cell)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return unguarded(" ".join(text.split()))


def names_in(column: pd.Series) -> tuple[np.ndarray, list[str], int]:
    """Each cell's index among the column's names (-1 if empty), the names, and how many spellings merged.

    Names that differ only in letter case are one name, in its most frequent spelling.
    """
    codes, cells = pd.factorize(column.to_numpy(), use_na_sentinel=False)
    if _are_tidy(cells):  # As job names nearly always are, and there may be a million.
        return codes, cells.tolist(), 0
    tidied, spellings = pd.factorize(np.array([tidy(cell) for cell in cells], dtype=object))
    folded, keys = pd.factorize(np.array([_folded(spelling) for spelling in spellings], dtype=object))
    names = list(spellings)
    if len(keys) < len(spellings):
        uses, names = np.bincount(tidied[codes]), list(keys)
        for index in sorted(range(len(spellings)), key=lambda own: (uses[own], spellings[own])):
            names[folded[index]] = spellings[index]
    if "" in names:
        empty = names.index("")
        del names[empty]
        folded = np.where(folded == empty, -1, folded - (folded > empty))
    return folded[tidied][codes], names, len(spellings) - len(keys)


def _are_tidy(cells: np.ndarray) -> bool:
    """Whether distinct cells are all plain words that letter case cannot confuse."""
    try:
        text = "|".join(cells)
    except TypeError:
        return False
    if not all(cells) or not (text.isascii() and text.isprintable()) or " " in text or "'" in text:
        return False
    return text in (text.lower(), text.upper()) or len(set(map(str.lower, cells))) == len(cells)


def _folded(name: str) -> str:
    return name.lower() if name.isascii() else name.translate(_NARROW).casefold()


def natural_order(name: str) -> list[Any]:
    """A sort key that puts "module 2" before "module 10"."""
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [[int(part) if index % 2 else part for index, part in enumerate(parts)], name]


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the table is larger than the limit of {MAX_BYTES / 1e6:g} MB; export less of it")


def _check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"the table has more rows than the limit of {MAX_ROWS:,}; export less of it")


def _unpacked(path: Path) -> bytes:
    try:
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if data.startswith(b"\x1f\x8b"):
            declared = int.from_bytes(data[-4:], "little")  # Noise, if the file was cut short.
            if MAX_BYTES < declared < 1100 * len(data):
                cause = f"unpacked, it is larger than the limit of {MAX_BYTES / 1e6:g} MB, or it is cut short"
                raise InputError(cause)
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip file is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    _check_size(len(data))
    return data


def _as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    encoding = encoding or marked_encoding(data)
    notes: tuple[str, ...] = ()
    if encoding is None and data.rstrip(b"\0").count(b"\0") > len(data) / 1000:
        raise InputError("this is not a table: labsim reads CSV, TSV, gzip and xlsx files")
    if encoding is None and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            text = data.decode(errors="replace")
            broken = text.count("\ufffd")
            if len(text) - len(text.encode("ascii", "ignore")) > 10 * broken:
                note = f"{broken:,} bytes of the file are not UTF-8, as the rest is, and were replaced."
                return _as_utf8(text.encode(), None)[0], (note,)
            encoding = _code_page(data)
            notes = (
                f"The file is not Unicode and was read as {encoding}; if names look wrong, give --encoding.",
            )
    if encoding is not None:
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}; try one such as cp1252 or utf-16") from None
        except UnicodeError:
            raise InputError(f"the file is not {encoding} text; name its encoding with --encoding") from None
    data = data.rstrip(b"\x1a\0").replace(b"\0", b"")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, notes


def _code_page(data: bytes) -> str:
    """The likeliest Windows code page. A few accents prove little, so the Western one wins close calls."""
    from charset_normalizer import from_bytes

    words = re.finditer(rb"[A-Za-z ]{0,30}[\x80-\xff][^,;\t\r\n]{0,60}", data[: 1 << 22])
    sample = b" ".join(sorted({word[0] for word in itertools.islice(words, 5000)}))
    mess = {
        name: match.chaos
        for match in from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0)
        for name in match.could_be_from_charset
    }
    likeliest = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    mostly_ascii = sum(byte > 127 for byte in sample) < 0.4 * len(sample)
    if likeliest is None or ("cp1252" in mess and (mostly_ascii or len(sample) < 8)):
        return "cp1252"
    return likeliest.encoding


def _header_row(rows: Sequence[Sequence[str]], score: Score) -> tuple[tuple[int, int], int]:
    """How good the best header is, and its row. Among equals, the first one of the usual width wins."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = Counter(count for count in filled if count).most_common(1)
    merits = [
        (score([tidy(cell) for cell in row]) if count > 1 else 0, min(count, usual[0][0] if usual else 0))
        for row, count in zip(rows, filled, strict=True)
    ]
    return (max(merits), merits.index(max(merits))) if merits else ((0, 0), 0)


def _delimited(data: bytes, notes: tuple[str, ...], score: Score) -> Sheet:
    _check_rows(data.count(b"\n") - HEADER_ROWS)
    lines = data[: 1 << 20].split(b"\n")[:HEADER_ROWS]
    texts = [line.decode(errors="replace")[:100_000] for line in lines]
    # Line by line, so that a lone quotation mark in a title cannot swallow the header.
    splits = {
        mark: [next(csv.reader([text], delimiter=mark, skipinitialspace=True), []) for text in texts]
        for mark in _DELIMITERS
    }
    found = {mark: _header_row(rows, score) for mark, rows in splits.items()}
    delimiter = max(found, key=lambda mark: found[mark][0])
    (_, filled), top = found[delimiter]
    if not filled:
        raise InputError("the file is empty")
    stream = io.BytesIO(data)
    stream.seek(start := sum(len(line) + 1 for line in lines[:top]))
    header = io.StringIO(data[start : start + 100_000].decode(errors="replace"))
    width = len(next(csv.reader(header, delimiter=delimiter, skipinitialspace=True)))
    for spare in (0, 16):
        try:
            with warnings.catch_warnings(action="ignore"):
                cells = pd.read_csv(
                    stream,
                    sep=delimiter,
                    header=None,
                    names=range(width + spare),
                    dtype=object,
                    na_filter=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                )
            break
        except pd.errors.ParserError as error:
            stream.seek(start)
            if spare:
                raise InputError(_parser_fault(str(error), top)) from None
    overlong = (cells.iloc[1:, width:].to_numpy() != "").any(axis=1)
    return _below_header(cells.iloc[:, :width], top, overlong=overlong, delimiter=delimiter, warnings=notes)


def _parser_fault(message: str, top: int) -> str:
    number = re.search(r"(?:line|row) (\d+)", message)
    row = top + int(number[1]) if number else top
    if "EOF inside" in message:
        return f"row {row + 1} opens a quotation mark that is never closed"
    return f"row {row} has many more cells than the header in row {top + 1}"


def _below_header(cells: pd.DataFrame, top: int, **fields: Any) -> Sheet:
    body = cells.iloc[1:].set_axis(range(top + 2, top + 1 + len(cells)))
    return Sheet(headers=[tidy(cell) for cell in cells.iloc[0]], cells=body, **fields)


def _workbook_text(cell: Any) -> str:
    """A workbook needs no apostrophe to keep text from being a formula, so one that it has is the name's."""
    text = cell_text(cell)
    return guarded(text) if text.startswith("'") else text


def _workbook(data: bytes, score: Score, sheet: str | None) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            _check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names if sheet is None else [one_of("sheet", sheet, book.sheet_names)]
        pages = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile):
        cause = "this is not a workbook that can be read: it is damaged, locked or a plain zip file"
        raise InputError(cause) from None
    found = {
        name: _header_row([[cell_text(cell) for cell in row] for row in rows[:HEADER_ROWS]], score)
        for name, rows in pages.items()
    }
    best = max(found, key=lambda name: found[name][0])
    (known, filled), top = found[best]
    if not filled:
        raise InputError("the workbook is empty")
    notes: tuple[str, ...] = ()
    if sum(merit[0] == known for merit, _ in found.values()) > 1:
        notes = (f"Several sheets hold such a table; only {best!r} was read. Choose with --sheet.",)
    cells = pd.DataFrame([list(map(_workbook_text, row)) for row in pages[best][top:]], dtype=object)
    return _below_header(cells, top, overlong=np.zeros(len(cells) - 1, bool), warnings=notes)
