"""From a log file to its usable rows, with an account of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from labsim.errors import InputError, unknown
from labsim.files import FilePath
from labsim.logs.reading import identifiers
from labsim.logs.reading.clock import Clock
from labsim.logs.reading.columns import (
    EVENTS,
    TIME_ROLES,
    choose_columns,
    header_key,
    header_score,
)
from labsim.logs.reading.events import pair_events
from labsim.logs.reading.priorities import priority_numbers
from labsim.logs.reading.time_columns import read_times
from labsim.logs.reading.times import DAY, Stamps
from labsim.model.values import amount
from labsim.tables.cells import broken_cells, cell_text, describe_broken, is_broken
from labsim.tables.sheets import Sheet, names_in, open_sheet, tidy
from labsim.tables.writing import write_table

SAMPLE = "sample"
SAMPLE_FILE = Path(__file__).with_name("bundled") / "synthetic-sample.csv.gz"
MAX_UNUSABLE = 0.1
# Leaving these out loses nothing, so they do not count towards the limit.
DUPLICATE, OTHER_EVENT = "a duplicate of another row", "an event of another kind"


class ReadOptions(TypedDict, total=False):
    """How to read a log. `fit` documents them."""

    columns: Mapping[str, str] | None
    timezone: str | None
    date_order: str | None
    time_unit: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    priorities: Sequence[str] | None
    unusable: FilePath | None
    max_unusable: float | None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How a log was read: the header taken for each role, and the rows left out, by cause."""

    columns: Mapping[str, str]
    times: str
    rows: int
    unusable: Mapping[str, int]
    priorities: Mapping[str, int | None]
    synthetic: bool

    def to_dict(self) -> dict[str, object]:
        return {name: dict(own) if isinstance(own, Mapping) else own for name, own in vars(self).items()}


@dataclass(frozen=True, kw_only=True)
class Rows:
    """`frame` has job, module, start and end, and perhaps arrival, result, class and priority.

    A job is only a number here: its name goes no further than this module.
    """

    frame: pd.DataFrame = field(repr=False)
    modules: list[str]
    module_cells: dict[int, str]  # For each module in `frame`, a cell that names it, as a message gives it.
    labels: list[str]
    clock: Clock
    reading: Reading
    warnings: list[str]


class _Faults:
    """The first thing found wrong with each row."""

    def __init__(self, rows: int) -> None:
        self.causes: list[str] = []
        self.cause = np.full(rows, -1, np.int16)
        self.example = ""  # A sentence on a cell that holds a spreadsheet's error.

    def add(self, cause: str, rows: np.ndarray) -> None:
        """`rows` is a mask or a list of positions."""
        self.cause[rows] = np.where(self.cause[rows] < 0, len(self.causes), self.cause[rows])
        self.causes.append(cause)

    def counts(self) -> dict[str, int]:
        counts = np.bincount(self.cause + 1, minlength=len(self.causes) + 1)[1:]
        return {cause: int(count) for cause, count in zip(self.causes, counts, strict=True) if count}


def is_sample(log: object) -> bool:
    return isinstance(log, (str, Path)) and str(log) == SAMPLE and not Path(log).is_file()


def read_rows(log: "FilePath | pd.DataFrame", options: ReadOptions) -> Rows:
    for name in options.keys() - ReadOptions.__annotations__.keys():
        raise TypeError(unknown("option", name, ReadOptions.__annotations__))
    given = {role.strip().casefold(): header for role, header in (options.get("columns") or {}).items()}
    sheet = open_sheet(
        SAMPLE_FILE if is_sample(log) else log,
        lambda row: header_score(row, given),
        encoding=options.get("encoding"),
        sheet=options.get("sheet"),
    )
    if sheet.cells.empty:
        raise InputError("the log has no rows under its header")
    columns = choose_columns(sheet, given)
    identifiers.check_headers(sheet, columns)
    warnings = list(sheet.warnings)
    warnings += [
        f"The header of {sheet.column_name(column)} {describe_broken(header)}."
        for column, header in enumerate(sheet.headers)
        if is_broken(header)
    ]
    broken = {role: broken_cells(sheet.cells[column]) for role, column in columns.items()}
    frame, names = pd.DataFrame(index=range(len(sheet.cells))), {}
    for role in (
        role for role in ("job", "module", "class", "priority", "event", "instance") if role in columns
    ):
        frame[role], names[role], merged = names_in(sheet.cells[columns[role]])
        if merged and role == "job":
            warnings.append(
                f"{merged:,} job names differ from another only in letter case, and were taken as it."
            )
    filler = _filler(sheet, frame, names["module"], columns["module"])
    if filler.all():
        raise InputError("the log has no rows under its header")
    stamps, timing = read_times(sheet, columns, frame["job"].to_numpy(), broken, options)
    warnings += timing.warnings
    frame = frame.assign(**timing.times)
    faults = _Faults(len(frame))
    faults.add("", filler)
    if "event" in frame:
        kinds = [EVENTS.get(header_key(word), OTHER_EVENT) for word in names["event"]]
        frame["event"] = np.array([*kinds, ""], dtype=object)[frame["event"]]
    faults.add("more cells than the header has", sheet.overlong)
    _check_broken(faults, sheet, frame, columns, broken)
    _check_cells(faults, frame, stamps)
    _check_duplicates(faults, sheet, frame, columns)
    usable = frame[faults.cause < 0]
    if "event" in frame and len(usable):
        usable, alone = pair_events(usable)
        faults.add("a start or an end without its partner", alone)
    usable = _in_order(faults, usable)
    unusable = {cause: count for cause, count in faults.counts().items() if cause}
    rows = int((~filler).sum())
    if path := options.get("unusable"):
        _write_unusable(sheet, faults, log, path)
    headers = {role: sheet.headers[index] for role, index in columns.items()}
    if "event" in headers and not (sheet.header_is_sure or header_score([headers["event"]], given)):
        headers["event"] = sheet.column_name(columns["event"])  # It was known by its cells, not its header.
    warnings += _account(unusable, rows, faults, sheet, headers, options.get("max_unusable"))
    if usable.empty:
        raise InputError("none of the log's rows can be used")
    identifiers.check_modules(usable, sheet.column_name(columns["module"]))
    usable, priorities = _with_priorities(
        usable, names.get("priority", []), options.get("priorities"), sheet, columns
    )
    if is_sample(log):
        warnings.append(
            "This is labsim's synthetic sample log: a simulation wrote it, and no lab is behind it."
        )
    reading = Reading(
        columns=headers,
        times=timing.form,
        rows=rows,
        unusable=unusable,
        priorities=priorities,
        synthetic=is_sample(log),
    )
    return Rows(
        frame=usable,
        modules=names["module"],
        module_cells={
            module: sheet.cell_name(sheet.cells.index[position], columns["module"])
            for position, module in usable["module"].drop_duplicates().items()
        },
        labels=names.get("class", []),
        clock=timing.clock,
        reading=reading,
        warnings=warnings,
    )


def _filler(sheet: Sheet, frame: pd.DataFrame, modules: list[str], column: int) -> np.ndarray:
    """Blank rows, and the header again, as where exports were pasted together."""
    filler = np.zeros(len(frame), bool)
    header = modules.index(sheet.headers[column]) if sheet.headers[column] in modules else -1
    suspects = np.flatnonzero(((frame["job"] < 0) & (frame["module"] < 0)) | (frame["module"] == header))
    for row, cells in zip(suspects, sheet.cells.iloc[suspects].to_numpy().tolist(), strict=True):
        texts = [tidy(cell) for cell in cells]
        filler[row] = not any(texts) or texts == sheet.headers
    return filler


def _check_broken(
    faults: _Faults,
    sheet: Sheet,
    frame: pd.DataFrame,
    columns: Mapping[str, int],
    broken: Mapping[str, np.ndarray],
) -> None:
    """An error cell is not an empty one: what it should have held is unknown."""
    needed = (faults.cause < 0) & (np.asarray(frame.get("event", "")) != OTHER_EVENT)
    for role, column in columns.items():
        if (rows := np.flatnonzero(broken[role] & needed)).size:
            faults.add(f"a spreadsheet error in the {role} column", rows)
            cell = sheet.cell_name(sheet.cells.index[rows[0]], column)
            faults.example = (
                faults.example
                or f" For example, {cell} {describe_broken(sheet.cells[column].iloc[rows[0]])}."
            )


def _check_cells(faults: _Faults, frame: pd.DataFrame, stamps: Mapping[str, Stamps]) -> None:
    of_line = np.zeros(len(frame), bool)
    if "event" in frame:
        faults.add(OTHER_EVENT, (frame["event"] == OTHER_EVENT).to_numpy())
        faults.add("no event", (frame["event"] == "").to_numpy())
        of_line = (frame["event"] == "arrival").to_numpy()
    faults.add("no job", frame["job"].to_numpy() < 0)
    faults.add("no module", (frame["module"].to_numpy() < 0) & ~of_line)
    roles = [role for role in TIME_ROLES if role in frame]
    for role in roles:
        name = "time" if role == "time" else f"{role} time"
        if role not in ("arrival", "result"):
            faults.add(f"no {name}", stamps[role].blank)
        faults.add(f"unreadable {name}", np.isnan(frame[role].to_numpy()) & ~stamps[role].blank)
    main = frame["time" if "event" in frame else "start"].to_numpy()[faults.cause < 0]
    if len(main):
        low, high = np.quantile(main, [0.05, 0.95], method="nearest")
        reach, times = max(3 * (high - low), 366 * DAY), frame[roles].to_numpy()
        faults.add(
            "a time years from the others", ((times < low - reach) | (times > high + reach)).any(axis=1)
        )


def _check_duplicates(faults: _Faults, sheet: Sheet, frame: pd.DataFrame, columns: Mapping[str, int]) -> None:
    """Rows alike in every column. Two tests pipetted together differ in some other column."""
    alike = frame[faults.cause < 0]
    alike = alike[alike.duplicated(["job", "module"], keep=False)]
    alike = alike[alike.duplicated(keep=False)]
    if len(alike):
        others = sheet.cells.iloc[alike.index].drop(columns=list(columns.values()))
        alike = alike.assign(**{f"other {own}": names_in(others[own])[0] for own in others})
    faults.add(DUPLICATE, alike.index[alike.duplicated()].to_numpy())


def _in_order(faults: _Faults, usable: pd.DataFrame) -> pd.DataFrame:
    for cause, early, late in (
        ("an end before its start", "start", "end"),
        ("a start before the arrival", "arrival", "start"),
        ("a result before the end", "end", "result"),
    ):
        if early in usable and late in usable:
            wrong = usable[usable[late] < usable[early]]
            faults.add(cause, np.append(wrong.index, wrong.get("partner", wrong.index)).astype(np.int64))
    return usable[faults.cause[usable.index] < 0]


def _account(
    unusable: Mapping[str, int],
    rows: int,
    faults: _Faults,
    sheet: Sheet,
    headers: Mapping[str, str],
    limit: float | None,
) -> list[str]:
    """The warning about the rows left out, unless they are so many that it is an error."""
    limit = MAX_UNUSABLE if limit is None else amount(limit, "max_unusable", most=1)
    lost = {cause: count for cause, count in unusable.items() if cause not in (DUPLICATE, OTHER_EVENT)}
    counted = rows - sum(unusable.values()) + sum(lost.values())
    listed = "; ".join(f"{cause}: {count:,}" for cause, count in unusable.items())
    if sum(lost.values()) > limit * counted:
        worst = max(lost, key=lost.__getitem__)
        first = sheet.cells.index[np.argmax(faults.cause == faults.causes.index(worst))]
        mapping = ", ".join(f"{role}={header!r}" for role, header in headers.items())
        raise InputError(
            f"{sum(lost.values()):,} of {rows:,} rows cannot be used, more than {limit:.0%} ({listed})."
            f"{faults.example} The first with {worst} is row {first}. The columns were taken as "
            f"{mapping}; correct them with --column, see the rows with --unusable FILE, or allow more with "
            "--max-unusable"
        )
    if not unusable:
        return []
    warning = (
        f"{sum(unusable.values()):,} of {rows:,} rows were left out ({listed}); --unusable FILE writes them."
    ) + faults.example
    if lost:
        share = sum(lost.values()) / counted
        warning += f" If those were real visits, the model lacks {share:.2%} of the work."
    return [warning]


def _write_unusable(sheet: Sheet, faults: _Faults, log: "FilePath | pd.DataFrame", path: FilePath) -> None:
    if (
        not isinstance(log, pd.DataFrame)
        and Path(path).exists()
        and Path(log).exists()
        and Path(path).samefile(log)
    ):
        raise InputError("is the log itself; write the unusable rows to another file", file=path)
    left_out = faults.cause > 0
    table = sheet.cells[left_out].map(cell_text).set_axis(sheet.headers, axis=1)
    table.insert(0, "cause", np.array(faults.causes)[faults.cause[left_out]], allow_duplicates=True)
    table.insert(0, "row", table.index, allow_duplicates=True)
    write_table(table, path)


def _with_priorities(
    usable: pd.DataFrame,
    labels: list[str],
    order: Sequence[str] | None,
    sheet: Sheet,
    columns: Mapping[str, int],
) -> tuple[pd.DataFrame, dict[str, int | None]]:
    if "priority" not in usable:
        if order is not None:
            raise InputError('--priorities needs a priority column; name it with --column priority="HEADER"')
        return usable, {}
    seen = np.setdiff1d(usable["priority"].unique(), -1)
    numbers = np.full(len(labels) + 1, np.inf)

    def cell_with(label: int) -> str:
        position = (usable["priority"] == seen[label]).idxmax()
        return sheet.cell_name(sheet.cells.index[position], columns["priority"])

    numbers[seen] = priority_numbers([labels[index] for index in seen], order, cell_with)
    if order is None:
        identifiers.check_priorities(
            usable, sorted(set(numbers[seen])), sheet.column_name(columns["priority"])
        )
    ranked = sorted(
        (numbers[index], labels[index]) for index in seen if order is None or numbers[index] < np.inf
    )
    return usable.assign(priority=numbers[usable["priority"]]), {label: int(rank) for rank, label in ranked}
