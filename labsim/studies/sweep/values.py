"""Changing any value of a model, named by its key in the model file."""

import copy
import re
import tomllib
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from labsim.errors import InputError, Place, key_path, unknown, within
from labsim.model.file.schema import from_dict
from labsim.model.file.toml_outline import MAX_DEPTH
from labsim.model.file.writing import to_dict
from labsim.model.line import Line
from labsim.model.routing import Dynamic

MAX_CELLS = 100_000

_STEP = re.compile(r"""\s*+("(?:[^"\\]|\\.)*+"|'[^']*+'|[^.\["']++)\s*+(?:\[(\d{1,6})\])?\s*+(?:\.(?=.)|$)""")
_FACTOR = re.compile(r"[x×]\s*(\d+\.?\d*|\.\d+)")
_SECTIONS = ("modules", "classes", "routings", "policies")
_TIMES = ("service", "incubation", "uptime", "repair")
# What a model file means by leaving a key out, so that a factor has something to multiply.
DEFAULTS = {"servers": 1, "speed": 1.0, "transport": 0.0, "incubation": 0.0, "weight": Dynamic().weight}


def parse_values(text: str) -> list[Any]:
    """The values of "1,2,4" or "10 min,12 min"; "1:1.6:0.2" runs from 1 to 1.6 in steps of 0.2."""
    values: list[Any] = []
    for entry in _entries(text):
        is_range = entry.count(":") == 2 and not re.fullmatch(r"0\d:\d\d:\d\d|\d\d:\d\d:00", entry)
        values += _range(entry) if is_range else [_number_or_text(entry)]
    return values


def parse_loads(text: str) -> list[Any]:
    """Like `parse_values`, but a load may also be in percent: "140%", or the range "100%:160%:20%"."""
    loads: list[Any] = []
    for entry in _entries(text):
        if not entry.endswith("%"):
            loads += parse_values(entry)
            continue
        percents = parse_values(entry.replace("%", ""))
        if any(isinstance(percent, str) for percent in percents):
            raise InputError(f"{entry!r} is not a factor such as 1.4 or 140%")
        # In decimals, so that 110.1% is the same cell as 1.101.
        loads += (float(Decimal(str(percent)) / 100) for percent in percents)
    return loads


def parse_key(key: str) -> Place:
    """The steps of a dotted key, such as `modules."chem a".downtime[1].at`."""
    steps: list[str | int] = []
    position = 0
    while position < len(key):
        if len(steps) >= MAX_DEPTH:
            raise InputError(f"the key that starts with {key[:40]!r} has more than {MAX_DEPTH} parts")
        if not (match := _STEP.match(key, position)):
            break
        name = match[1].rstrip()
        try:
            steps.append(tomllib.loads(f"k = {name}")["k"] if name[0] in "\"'" else name)
        except ValueError:
            break
        steps += [int(match[2]) - 1] if match[2] else []
        position = match.end()
    if position < len(key) or len(steps) < 3:
        raise InputError(f"{key[:200]!r} is not the key of a value, such as modules.chemistry.servers")
    if steps[0] not in _SECTIONS:
        raise InputError(unknown("section", steps[0], _SECTIONS))
    return tuple(steps)


def varied(line: Line, values: Mapping[str, Any]) -> Line:
    """The line with each key set to its value. A `*` stands for every name, and "x0.9" multiplies."""
    if not values:
        return line
    document = to_dict(line)
    document.setdefault("policies", {}).setdefault("dynamic", {})
    for key, value in values.items():
        with within("vary"):
            matches = list(_matches(document, parse_key(key), ()))
            if not matches:
                raise InputError(f"nothing in the model matches {key}")
            for container, last_step in matches:
                container[last_step] = _new_value(container, last_step, value, key)
    if "dynamic" not in line.policies and not document["policies"]["dynamic"]:
        del document["policies"]["dynamic"]
    try:
        return from_dict(document)
    except InputError as error:
        settings = ", ".join(f"{key} = {value}" for key, value in values.items())
        raise InputError(f"with {settings}: {error}", place=("vary",)) from None


def _matches(table: Any, steps: Place, above: Place, *, wild: bool = False) -> Iterator[tuple[Any, Any]]:
    """Yield each table or list that holds a value meant by `steps`, with the value's key in it.

    `above` is the way to `table` from the top of the model. `wild` says that it passed a `*`, below which
    a name that is missing is skipped and not refused.
    """
    step, rest = steps[0], steps[1:]
    if isinstance(table, list) and step != "*" and not (isinstance(step, int) and 0 <= step < len(table)):
        raise InputError(f"{key_path(above)} is a list; choose from its items [1] to [{len(table)}]")
    if not isinstance(table, (dict, list)) or (isinstance(table, dict) and isinstance(step, int)):
        raise InputError(f"{key_path(above)} has no {key_path((step,))}")
    keys: Any = [step]
    if step == "*" and step not in table:
        keys, wild = list(table) if isinstance(table, dict) else range(len(table)), True
    for key in keys:
        if isinstance(table, dict) and key not in table:
            # The model's reader checks a key that it knows; a mistyped name would quietly add a part.
            is_name = len(above) == 1 or above[-1:] == ("visits",)
            if is_name or (rest and key not in DEFAULTS):
                if wild:
                    continue
                raise InputError(f"{key_path(above) or 'the model'}: {unknown('name', key, table)}")
        if not rest:
            yield table, key
            continue
        if (
            isinstance(table, dict)
            and key in _TIMES
            and len(above) > 2
            and not isinstance(table.get(key), dict)
        ):
            table[key] = {"mean": table.get(key, 0.0), "scv": 0}  # A constant, written out.
        inner = table.get(key) if isinstance(table, dict) else table[key]
        yield from _matches(inner, rest, (*above, key), wild=wild)


def _new_value(container: Any, key: Any, value: Any, name: str) -> Any:
    """The value to set: `value` itself or, for a factor such as "x0.9", the old value times that."""
    factor = _FACTOR.fullmatch(value.strip()) if isinstance(value, str) else None
    if not factor:
        return copy.deepcopy(value)
    old = container.get(key, DEFAULTS.get(key)) if isinstance(container, dict) else container[key]
    if isinstance(old, dict) and "mean" in old:
        return old | {"mean": old["mean"] * float(factor[1])}
    if not isinstance(old, (int, float)):
        raise InputError(f"{name} has no number for {value} to multiply")
    return old * float(factor[1])


def _entries(text: str) -> list[str]:
    entries = [entry.strip() for entry in text.split(",")]
    if not all(entries):
        raise InputError(f"{text!r} has an empty value")
    return entries


def _number_or_text(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _range(text: str) -> list[int | float | str]:
    """The values of FROM:TO:STEP, with both ends."""
    try:
        start, stop, step = map(Decimal, text.split(":"))  # Decimals land on 1.6, not beside it.
        count = int(min((stop - start) / step, Decimal(MAX_CELLS))) + 1 if step > 0 and stop >= start else 0
    except ArithmeticError:
        count = 0
    if not count:
        raise InputError(f"{text!r} is not a range FROM:TO:STEP, such as 1:1.6:0.2")
    if count > MAX_CELLS:
        raise InputError(f"{text!r} has more than the limit of {MAX_CELLS:,} values")
    return [_number_or_text(str(start + index * step)) for index in range(count)]
