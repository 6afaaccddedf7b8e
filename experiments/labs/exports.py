"""Write a run as the files that a lab's systems would export, with a row for each test."""

from datetime import date, time, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.labs.lab import DAY, HOUR, MINUTE
from experiments.labs.run import Run
from experiments.labs.samples import Kind
from experiments.labs.styles import LIS_STYLES, MIDDLEWARE_STYLES, Style

FIRST_MONDAY = date(2026, 1, 5)
# Every patient's name and number holds one of these, so a search can show that none has leaked.
PATIENT_MARKS = ("Invented", "PT-")
_RACKS_OWNED = 400  # Rack numbers recur after this many.
_TIMES = ("ordered", "collected", "received", "loaded", "pipetted", "result", "released")
_CLUTTER_STREAM = 4


def write_middleware(run: Run, path: str | Path, style: str | None = None) -> None:
    """Write an export to the second, in the lab's own style or a named one. A rerun is a second row."""
    layout = MIDDLEWARE_STYLES[style or run.lab.middleware_style]
    rows = _rows(run, layout).dropna(subset="pipetted")
    reruns = rows.dropna(subset="pipetted_again")
    rows = pd.concat([rows.assign(rerun=""), reruns.assign(rerun="R", pipetted=reruns["pipetted_again"])])
    rows["result"] = rows["pipetted"] + rows["duration"]
    _write(rows.sort_values("result", kind="stable"), path, layout)


def write_lis(run: Run, path: str | Path, style: str | None = None) -> None:
    """Write an extract to the minute. It has only a rerun's last result, and none for a cancelled order."""
    layout = LIS_STYLES[style or run.lab.lis_style]
    _write(_rows(run, layout).sort_values(["received", "sample"], kind="stable"), path, layout)


def _rows(run: Run, style: Style) -> pd.DataFrame:
    """Every column that a style may ask for, for each test of the samples that it shows."""
    samples = _sample_columns(run, style)
    rows = run.tests.rename(columns={"sample": "row"}).join(samples, on="row", how="inner")
    values = np.random.default_rng([run.lab.seed, _CLUTTER_STREAM]).lognormal(3, 1, len(rows)).round(1)
    return rows.assign(value=np.where(rows["result"].isna(), np.nan, values))


def _sample_columns(run: Run, style: Style) -> pd.DataFrame:
    samples = run.samples
    rng = np.random.default_rng([run.lab.seed, _CLUTTER_STREAM, 1])
    tube, count = samples["tube"].to_numpy(), len(samples)
    is_control, is_added = samples["kind"] == Kind.CONTROL, samples["kind"] == Kind.ADDED
    # A tube's number is the row of its first trip, which an added test's row looks up.
    first_trip = np.where(is_added, tube, samples.index)
    shown_trip = first_trip if style.added_as_original else samples.index
    received = samples["received"].to_numpy()
    collected = (received - rng.gamma(3, 10 * MINUTE, count))[first_trip]
    patient = pd.Series(rng.integers(count // 3 + 1, size=count)[first_trip])
    birthdays = _date_texts(-(400 + patient.to_numpy() * 7919 % 32_000), style.date)
    columns = pd.DataFrame(
        {
            "sample": np.where(is_control, "QC", "S") + pd.Series(tube + 2_600_000).astype(str),
            "sample_type": np.where(is_control, "QC", "Patient"),
            "status": np.where(samples["kind"] == Kind.CANCELLED, "Cancelled", "Final"),
            "priority": np.array(style.priorities)[samples["urgent"].to_numpy(int)],
            "rack": (50_000 + samples["rack"] % _RACKS_OWNED).astype("Int64"),
            "position": samples["position"].astype("Int64") + 1,
            "patient_id": (PATIENT_MARKS[1] + (patient + 700_000).astype(str)).mask(is_control),
            "patient_name": (PATIENT_MARKS[0] + ", No" + patient.astype(str)).mask(is_control),
            "birth_date": pd.Series(birthdays).mask(is_control),
            "ordered": np.where(is_added, received, collected - rng.exponential(HOUR, count)),
            "collected": collected,
            "received": received[shown_trip],
            "loaded": samples["loaded"].to_numpy()[shown_trip],
        }
    )
    return columns[samples["in_period"].to_numpy()[first_trip] & (style.has_controls | ~is_control)]


def _write(rows: pd.DataFrame, path: str | Path, style: Style) -> None:
    """Write a new file, which is compressed if its name ends in .gz. An existing file is never replaced."""
    table = pd.DataFrame(
        {
            header: _time_texts(rows[column].to_numpy(), style) if column in _TIMES else rows[column].array
            for column, header in style.headers.items()
        }
    )
    compression = {"method": "gzip", "compresslevel": 1, "mtime": 0} if Path(path).suffix == ".gz" else None
    table.to_csv(path, mode="x", sep=style.delimiter, index=False, compression=compression)


def _time_texts(seconds: np.ndarray, style: Style) -> np.ndarray:
    """The times as a clock shows them, so rounded down. Formatting each one would take many seconds."""
    is_known = ~np.isnan(seconds)
    day, second = np.divmod(np.floor(seconds[is_known]).astype(int), DAY)
    texts = np.full(len(seconds), "", object)
    texts[is_known] = _date_texts(day, style.date) + _clock_texts(style.time)[second]
    return texts


def _date_texts(days: np.ndarray, pattern: str) -> np.ndarray:
    distinct, which = np.unique(days, return_inverse=True)
    dates = [FIRST_MONDAY + timedelta(day) for day in distinct.tolist()]
    return np.array([day.strftime(pattern) for day in dates], object)[which]


@cache
def _clock_texts(pattern: str) -> np.ndarray:
    """The text of each second of a day."""
    minutes = [
        time(hour, minute).strftime(pattern.replace("%S", "{:02}"))
        for hour in range(24)
        for minute in range(60)
    ]
    return np.array([text.format(second) for text in minutes for second in range(60)], object)
