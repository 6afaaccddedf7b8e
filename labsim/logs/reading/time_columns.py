"""From a log's time columns to times on one axis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from labsim.errors import InputError
from labsim.logs.reading.clock import DAYS_TO_1904, Timing, on_one_axis
from labsim.logs.reading.columns import NO_STARTS, split_unit
from labsim.logs.reading.times import DAY, Stamps, read_stamps
from labsim.model.units import unit_named
from labsim.tables.cells import cell_text, duration_seconds
from labsim.tables.sheets import Sheet


def read_times(
    sheet: Sheet,
    columns: dict[str, int],
    job: np.ndarray,
    broken: Mapping[str, np.ndarray],
    options: Mapping[str, Any],
) -> tuple[dict[str, Stamps], Timing]:
    """Read the times, and take out of `columns` those that hold none or are not needed.

    `broken` marks, by role, the cells that hold a spreadsheet's error.
    """
    roles = [role for role in ("arrival", "start", "end", "time", "result") if role in columns]

    def read(*wanted: str) -> tuple[dict[str, Stamps], str | None]:
        return read_stamps(
            {role: sheet.cells[columns[role]] for role in wanted},
            date_order=options.get("date_order"),
            decimal=options.get("decimal"),
            delimiter=sheet.delimiter,
            place=lambda role, position: sheet.cell_name(sheet.cells.index[position], columns[role]),
        )

    stamps, order = read(*roles)
    if "start" in stamps and stamps["start"].blank.all():
        raise InputError(NO_STARTS)
    if "date" in columns and any(np.isfinite(column.clock).any() for column in stamps.values()):
        stamps, order = read(*roles, "date")
    else:
        columns.pop("date", None)
    elapsed = "date" not in columns and _is_elapsed(sheet, columns.get("start", columns.get("time", 0)))
    time_unit = options.get("time_unit")
    if elapsed:
        if unit_named(time_unit or "s") != "s":
            raise InputError(
                "--time-unit is for plain numbers, and the log's times are hours:minutes:seconds"
            )
        stamps = {role: _in_seconds(sheet.cells[columns[role]], stamps[role]) for role in roles}
    units = {"s"} if elapsed else {split_unit(sheet.headers[columns[role]])[1] for role in roles} - {None}
    if len(units) > 1:
        raise InputError("the headers give the time columns different units; write all times in one")
    timing = on_one_axis(
        stamps,
        job,
        timezone=options.get("timezone"),
        time_unit=time_unit or next(iter(units), None),
        serial_shift=DAYS_TO_1904 * sheet.counts_from_1904,
    )
    warnings = []
    for role in (role for role in ("arrival", "result") if role in roles):
        filled = (~stamps[role].blank & ~broken[role]).sum()
        # A column of failed formulas may well be meant to hold times, so it stays, to be reported.
        holds_times = 2 * np.isfinite(timing.times[role]).sum() > filled or broken[role].sum() > filled
        if role not in (options.get("columns") or {}) and not holds_times:
            warnings.append(f"Column {sheet.headers[columns.pop(role)]!r} holds no times and was left out.")
            del timing.times[role]
    form = "elapsed times" if elapsed else f"{timing.form}, {order}" if order else timing.form
    return stamps, replace(timing, form=form, warnings=warnings + timing.warnings)


def _is_elapsed(sheet: Sheet, column: int) -> bool:
    """Whether a column counts hours from some start, by its format or because they run well past 24."""
    cells = sheet.cells[column]
    seconds = [duration_seconds(cell_text(cell)) for cell in cells.iloc[:: len(cells) // 211 + 1]]
    durations = np.array([time for time in seconds if time is not None])
    if 2 * len(durations) <= len(seconds):
        return False
    past_a_day = float(np.mean(durations >= DAY + 3600))
    return column in sheet.durations or cells.dtype.kind == "m" or past_a_day > 0.05


def _in_seconds(cells: pd.Series, stamps: Stamps) -> Stamps:
    """The stamps of a column of elapsed times, as plain numbers."""
    if cells.dtype.kind == "m":
        return stamps
    seconds = np.array([duration_seconds(cell_text(cell)) for cell in cells], dtype=float)
    wall, offset, clock = np.full((3, len(cells)), np.nan)
    return Stamps(wall, offset, clock, seconds, stamps.blank)
