"""A table of classes, with a row for each class and module, to a Line and back."""

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from labsim.errors import InputError, some, unknown, within
from labsim.files import FilePath
from labsim.model.distributions import FAMILIES, Distribution
from labsim.model.line import Line, check_size
from labsim.model.parts import Arrivals, JobClass, Module, Visit
from labsim.model.units import SECONDS, parse_rate, parse_time, unit_named
from labsim.model.values import LARGEST
from labsim.tables.cells import breakage, duration_seconds, is_broken
from labsim.tables.headers import header_key, split_unit
from labsim.tables.numerals import decimal_mark, to_number
from labsim.tables.sheets import Sheet, natural_order, open_sheet, tidy
from labsim.tables.writing import write_table

# Each column, in the order written, with the other headers that mean it.
COLUMNS = {
    "class": "jobclass classname classid",
    "arrival_rate": "rate arrivals",
    "arrival_scv": "interarrivalscv arrivalsscv",
    "module": "node analyzer analyser station",
    "service_mean": "service servicetime meanservice meanservicetime pipetting pipettingmean",
    "service_scv": "pipettingscv",
    "incubation_mean": "incubation incubationtime meanincubation meanincubationtime",
    "incubation_scv": "",
    "priority": "",
    "due": "duetime",
    "servers": "pipettors",
    "speed": "",
    "transport": "transporttime",
    "arrival_family": "",
    "service_family": "",
    "incubation_family": "",
    "arrival_profile": "profile",
    "arrival_samples": "",
    "service_samples": "",
    "incubation_samples": "",
}
# Other ways to give a spread, which are read as an SCV: a standard deviation, and that over the mean.
_SPREADS = {
    f"{part}_{measure}": " ".join(
        spelling for name in names for word in words for spelling in (name + word, word + name)
    )
    for part, names in (
        ("service", ("service", "servicetime", "pipetting")),
        ("incubation", ("incubation", "incubationtime")),
    )
    for measure, words in (("sd", ("sd", "std", "stdev", "stddev", "standarddeviation")), ("cv", ("cv",)))
} | {"arrival_cv": "interarrivalcv"}
_ROLES = {
    key: role for role, others in (COLUMNS | _SPREADS).items() for key in (header_key(role), *others.split())
}
_NEEDED = ("class", "arrival_rate", "module", "service_mean")
_ALWAYS = tuple(COLUMNS)[:8]
_OF_MODULE = ("servers", "speed", "transport")
_OF_CLASS = ("priority", "due", *(role for role in COLUMNS if role.startswith("arrival")))
_LISTS = tuple(role for role in COLUMNS if role.endswith(("profile", "samples")))
_WORDS = ("class", "module", *(role for role in COLUMNS if role.endswith("family")))
_TIMES = ("service_mean", "incubation_mean", "due", "transport", *_LISTS[1:])
_TIME_OF_EVENT = re.compile("^(?:start|end|complete|received|result|loaded)|timestamp|datetime")
_LONGEST_CELL = 32_767  # A spreadsheet's.
Row = dict[str, Any]
Units = tuple[str | None, dict[str, float]]


def read_classes(
    table: "FilePath | pd.DataFrame",
    *,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Line:
    """The line that a table of classes describes. Whatever is ignored or assumed raises a warning.

    Headers give their units, as in `arrival_rate_per_h` and `service_mean_s`; `time_unit` is that of
    the headers that give none. `decimal`, `encoding` and `sheet` are as for `fit`.
    """
    with within(file=None if isinstance(table, pd.DataFrame) else table):
        opened = open_sheet(
            table, lambda row: len({_role(cell) for cell in row} - {None}), encoding=encoding, sheet=sheet
        )
        notes = list(opened.warnings)
        columns = _columns(opened, notes)
        unit, factors = _units({role: opened.headers[index] for role, index in columns.items()}, time_unit)
        line = _line(_rows(opened, columns, (unit, factors), decimal, notes), unit, notes)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return line


def write_classes(line: Line, path: FilePath) -> None:
    """Write a line's classes as CSV, TSV or xlsx. Whatever the table cannot hold raises a warning."""
    rows = []
    for name, own in line.classes.items():
        for visit_name, visit in own.visits.items():
            row: Row = {"class": name, "module": visit_name, "priority": own.priority, "due": own.due}
            row |= {"arrival_rate": own.arrivals.rate, "arrival_profile": own.arrivals.profile}
            row |= {"service_mean": visit.service.mean, "incubation_mean": visit.incubation.mean}
            parts: dict[str, Any] = {
                "arrival": own.arrivals,
                "service": visit.service,
                "incubation": visit.incubation,
            }
            for part, shape in parts.items():
                row |= {f"{part}_{key}": getattr(shape, key) for key in ("scv", "family", "samples")}
            module = line.modules.get(visit_name, plain := Module())
            row |= {
                key: getattr(module, key) for key in _OF_MODULE if getattr(module, key) != getattr(plain, key)
            }
            rows.append({role: _cell(row.get(role), role, name) for role in COLUMNS})
    frame = pd.DataFrame(rows, dtype=object)
    frame = frame[[role for role in COLUMNS if role in _ALWAYS or frame[role].notna().any()]]
    if unit := line.time_unit:
        frame = frame.rename(
            columns={"arrival_rate": f"arrival_rate_per_{unit}"} | {role: f"{role}_{unit}" for role in _TIMES}
        )
    write_table(frame, path)
    if lost := _lost(line):
        warnings.warn(
            f"A table of classes cannot hold {', nor '.join(lost)}. Keep the model file.", stacklevel=2
        )


def _cell(value: Any, role: str, job_class: str) -> Any:
    if not isinstance(value, tuple):
        return value
    text = " ".join(repr(own).removesuffix(".0") for own in value)
    if len(text) > _LONGEST_CELL:
        raise InputError(f"{role} is too long for a spreadsheet's cell", place=("classes", job_class))
    return text


def _lost(line: Line) -> list[str]:
    visited = {name for own in line.classes.values() for name in own.visits}
    names = {
        "the line's name": [line.name] if line.name else [],
        "caveats": list(line.caveats),
        "routings": list(line.routings),
        "policies": list(line.policies),
        "groups, each of which becomes a single module": list(line.groups),
        "modules that no class names": [name for name in line.modules if name not in visited],
        "downtime": [name for name, own in line.modules.items() if own.downtime],
        "failures": [name for name, own in line.modules.items() if own.failures],
        "the spacing of names": [
            name for name in (*line.classes, *line.modules) if " ".join(name.split()) != name
        ],
    }
    return [f"{what} ({some(own)})" for what, own in names.items() if own]


def _role(header: str) -> str | None:
    return _ROLES.get(header_key(header)) or _ROLES.get(split_unit(header)[0])


def _columns(sheet: Sheet, notes: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    twice = []
    for index, header in enumerate(sheet.headers):
        if is_broken(header):
            raise InputError(f"the header of column {sheet.letters(index)} {breakage(header)}")
        if (role := _role(header)) and columns.setdefault(role, index) != index:
            twice.append(f"both {sheet.column_name(columns[role])} and {sheet.column_name(index)} are {role}")
        if header and not role:
            notes.append(f"Column {sheet.letters(index)} was ignored: {_why_ignored(header, sheet)}")
    if missing := [role for role in _NEEDED if role not in columns]:
        time_columns = sum(bool(_TIME_OF_EVENT.search(header_key(header))) for header in sheet.headers)
        hint = ". This looks like a log, which `labsim fit` reads" if time_columns > 1 else ""
        raise InputError(
            f"a table of classes needs a column {' and '.join(missing)}. {sheet.header_words()}{hint}"
        )
    if twice:
        raise InputError(twice[0])
    return columns


def _why_ignored(header: str, sheet: Sheet) -> str:
    if not sheet.header_is_sure:
        return "its header is not one that labsim knows."
    # The nearest header would be an SCV's, and renaming the column to that gives a wrong model.
    if re.search(r"(?<![a-z])(sd|std|stdev|stddev|deviation|cv|var|variance)(?![a-z])", header.casefold()):
        return f"unknown header {header!r}. Give a spread as an SCV: the variance over the squared mean."
    return unknown("header", header, COLUMNS)


def _units(headers: dict[str, str], default: str | None) -> Units:
    """The line's unit, which is that of the service times, and what to multiply each column by."""
    default = default and unit_named(default)
    units = {
        role: split_unit(headers[role])[1] or default for role in (*_TIMES, "arrival_rate") if role in headers
    }
    bare = [headers[role] for role, unit in units.items() if unit is None]
    for part in ("service", "incubation"):
        if (role := f"{part}_sd") in headers:  # Without a unit, it has that of its mean.
            units[role] = split_unit(headers[role])[1] or units.get(f"{part}_mean", units["service_mean"])
    if not any(units.values()):
        return None, {}
    if bare:
        raise InputError(f"other headers give a unit but {bare[0]!r} does not; add it, or give --time-unit")
    seconds = {role: SECONDS[unit or "s"] for role, unit in units.items()}
    factors = {role: own / seconds["service_mean"] for role, own in seconds.items()}
    return units["service_mean"], factors | {"arrival_rate": 1 / factors["arrival_rate"]}


def _rows(
    sheet: Sheet, columns: dict[str, int], units: Units, decimal: str | None, notes: list[str]
) -> dict[int, Row]:
    """Each row's filled cells, as words, numbers and lists of numbers."""
    if sheet.overlong.any():
        row = sheet.cells.index[sheet.overlong.argmax()]
        raise InputError(f"row {row} has more cells than the header; is a decimal comma splitting a number?")
    cells = sheet.cells[list(columns.values())].map(tidy).set_axis(list(columns), axis=1)
    numeric = cells[[role for role in columns if role not in (*_WORDS, *_LISTS)]]

    def cell_name(position: int) -> str:
        row, column = divmod(position, numeric.shape[1])
        return sheet.cell_name(numeric.index[row], columns[numeric.columns[column]])

    mark = decimal_mark(
        numeric.to_numpy().ravel(), decimal=decimal, delimiter=sheet.delimiter, place=cell_name
    )
    rows = {}
    for number, texts in cells.to_dict("index").items():
        row = {role: text for role, text in texts.items() if text}
        if not row or all(text == sheet.headers[columns[role]] for role, text in texts.items()):
            continue
        if row.keys() == {"class"}:
            notes.append(f"Row {number} holds only a class's cell, and was taken as a heading or a remark.")
        for role, text in row.items():
            try:
                row[role] = _content(text, role, mark, units)
            except InputError as error:
                raise InputError(f"{sheet.cell_name(number, columns[role])} {error}") from None
        rows[number] = _with_scvs(row, number, notes)
    if not rows:
        raise InputError("the table has no rows under its header")
    return rows


def _content(text: str, role: str, mark: str, units: Units) -> Any:
    """What a cell holds. An error says what is wrong with it, to follow its address, and never quotes it."""
    if is_broken(text):
        raise InputError(breakage(text))
    if role.endswith("family") and text.casefold() not in FAMILIES:
        raise InputError(f"is not a family; choose from {', '.join(FAMILIES)}")
    if role in _WORDS:
        return text
    values = [_value(word, role, mark, units) for word in (text.split() if role in _LISTS else [text])]
    if None in values:
        if duration_seconds(text) is not None and units[0] is None:
            raise InputError("is a duration, so the headers need units; add them, or give --time-unit")
        hint = '; write a duration as "10 min" or 0:10:00' if ":" in text else ""
        raise InputError(f"is not a number{hint}")
    if role in _SPREADS and not 0 <= (values[0] or 0) <= LARGEST:
        raise InputError(f"must be 0 or more, and at most {LARGEST:g}")
    return values if role in _LISTS else values[0]


def _value(text: str, role: str, mark: str, units: Units) -> float | None:
    """A number in the line's unit. A cell may give its own, as in "10 min" and "0:10:00"."""
    unit, factors = units
    if (number := to_number(text, mark)) is not None:
        return number * factors.get(role, 1)
    if (
        unit
        and role in factors
        and role != "arrival_rate"
        and (seconds := duration_seconds(text)) is not None
    ):
        return seconds / SECONDS[unit]
    if role in factors and (match := re.fullmatch(r"([\d.,]+)(\D+)", text)):
        with suppress(InputError):
            parse = parse_rate if role == "arrival_rate" else parse_time
            return parse(f"{to_number(match[1], mark)}{match[2]}", unit)
    return None


def _with_scvs(row: Row, number: int, notes: list[str]) -> Row:
    """The row with each standard deviation or coefficient of variation turned into an SCV."""
    for role in [role for role in _SPREADS if role in row]:
        part, measure = role.split("_")
        spread, mean = row.pop(role), row.get(f"{part}_mean", 0) if measure == "sd" else 1
        if spread and not mean:
            raise InputError(f"row {number}: {role} needs a mean above 0")
        scv = (spread / mean) * (spread / mean) if spread else 0.0
        row.setdefault(f"{part}_scv", scv)
        if not math.isclose(row[f"{part}_scv"], scv, rel_tol=0.05, abs_tol=0.005):
            notes.append(f"In row {number}, {role} disagrees with the SCV, and was ignored.")
    return row


def _line(rows: dict[int, Row], unit: str | None, notes: list[str]) -> Line:
    classes: dict[str, Row] = {}
    modules: dict[str, Row] = {}
    visits: dict[str, dict[str, Visit]] = {}
    name, assumed = None, []
    for number, row in rows.items():
        # Merged cells leave the class blank on all but its first row.
        name = row.get("class", name)
        if row.keys() == {"class"}:
            continue
        try:
            for role in (role for role in ("module", "service_mean") if role not in row):
                raise InputError(f"{role} is empty")
            if name is None:
                raise InputError("class is empty")
            _gather(classes.setdefault(name, {"row": number}), row, _OF_CLASS, "its class")
            _gather(modules.setdefault(row["module"], {"row": number}), row, _OF_MODULE, "its module")
            if row["module"] in visits.setdefault(name, {}):
                raise InputError("its class has a row for this module already")
            times = {part: _time(row, part) for part in ("service", "incubation")}
        except InputError as error:
            raise _in_row(number, error) from None
        assumed += [str(number) for part, time in times.items() if time.mean and not _has_shape(row, part)][
            :1
        ]
        visits[name][row["module"]] = Visit(**times)
    check_size(len(modules), len(classes))
    if assumed:
        notes.append(f"A time without an SCV was taken as constant (row {some(assumed)}).")
    if poisson := [str(row["row"]) for row in classes.values() if not _has_shape(row, "arrival")]:
        notes.append(f"Arrivals without an SCV were taken as Poisson (row {some(poisson)}).")
    for kind, names in (("classes", classes), ("modules", modules)):
        folded = pd.Series(list(names)).str.casefold().duplicated(keep=False)
        if alike := [str(row["row"]) for row, twin in zip(names.values(), folded, strict=True) if twin]:
            notes.append(f"Some {kind} differ only in letter case, and were kept apart (row {some(alike)}).")
    built_modules = {name: _built(Module, modules[name]) for name in sorted(modules, key=natural_order)}
    built_classes = {
        name: _built(_job_class, row | {"visits": visits[name]}) for name, row in classes.items()
    }
    try:
        return Line(time_unit=unit, modules=built_modules, classes=built_classes)
    except InputError as error:
        # The place holds the name of a module or a class, for which its first row stands in.
        for kind, first_rows in (("modules", modules), ("classes", classes)):
            if len(error.place) > 1 and error.place[0] == kind:
                raise _in_row(first_rows[str(error.place[1])]["row"], InputError(error.cause)) from None
        raise


def _in_row(number: int, error: InputError) -> InputError:
    """The model's error as that of a row, less the value that it quotes."""
    return InputError(f"row {number}: " + re.sub(r", not [-+\d][\d.,e+-]*", "", str(error)))


def _gather(owner: Row, row: Row, roles: Sequence[str], what: str) -> None:
    """A class's or a module's figure may stand on any of its rows, as long as they agree."""
    for role in (role for role in roles if role in row):
        if owner.setdefault(role, row[role]) != row[role]:
            raise InputError(f"{role} differs from that on an earlier row of {what}")


def _has_shape(row: Row, part: str) -> bool:
    return any(f"{part}_{key}" in row for key in ("scv", "family", "samples"))


def _shape(row: Row, part: str) -> Row:
    family, samples = row.get(f"{part}_family"), row.get(f"{part}_samples")
    return {
        "scv": None if samples else row.get(f"{part}_scv"),
        "family": family and family.casefold(),
        "samples": samples,
    }


def _time(row: Row, part: str) -> Distribution:
    with within(part):
        if f"{part}_mean" not in row and (row.get(f"{part}_scv") or f"{part}_samples" in row):
            raise InputError("the mean is empty")
        shape = _shape(row, part) if _has_shape(row, part) else {"scv": 0}
        return Distribution(mean=row.get(f"{part}_mean", 0), **shape)


def _job_class(**row: Any) -> JobClass:
    with within("arrivals"):
        arrivals = Arrivals(
            rate=row.get("arrival_rate"), profile=row.get("arrival_profile"), **_shape(row, "arrival")
        )
    return JobClass(arrivals=arrivals, visits=row["visits"], priority=row.get("priority"), due=row.get("due"))


def _built(build: Any, row: Row) -> Any:
    try:
        return build(**{role: value for role, value in row.items() if role != "row"})
    except InputError as error:
        raise _in_row(row["row"], error) from None
