"""What a log says happened: jobs and their visits, in an order that the file's own cannot change."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from labsim.errors import InputError
from labsim.files import FilePath
from labsim.logs.reading.clock import Clock
from labsim.logs.reading.columns import EVENTS, NO_STARTS, header_key
from labsim.logs.reading.rows import Reading, ReadOptions, Rows, read_rows
from labsim.model.routing import SEPARATOR, Route
from labsim.model.tables import Floats, Ints
from labsim.tables.sheets import natural_order


class Stays(NamedTuple):
    """Each unbroken stay of a job at a pipettor. A revisit is a stay of its own."""

    module: Ints
    start: Floats
    end: Floats


@dataclass(frozen=True, kw_only=True, repr=False)
class History:
    """Jobs are in order of arrival. Job j's visits are `first[j]:first[j + 1]`, in the order it made them.

    Times are seconds, written to the nearest `resolution`.
    """

    modules: list[str]
    module_cells: list[str]  # For each module, a cell that names it, as a message gives it.
    labels: list[str]
    clock: Clock
    resolution: float
    reading: Reading
    warnings: list[str]
    # By job.
    arrival: Floats
    arrival_logged: np.ndarray  # Where not, the first start stands in.
    label: Ints  # Among `labels`; -1 where the log gives no class.
    priority: Floats  # Infinite for none.
    first: Ints
    # By visit.
    job: Ints
    module: Ints
    start: Floats
    end: Floats
    service: Floats
    incubation: Floats  # NaN where the log gives no result time.
    stays: Stays

    @cached_property
    def tat(self) -> Floats:
        return np.maximum.reduceat(self.end + np.nan_to_num(self.incubation), self.first[:-1]) - self.arrival

    @cached_property
    def is_first(self) -> np.ndarray:
        return np.diff(self.job, prepend=-1) > 0

    @cached_property
    def ready(self) -> Floats:
        """When the job set off for each visit; NaN for the first, where its arrival is not logged."""
        arrival = np.where(self.arrival_logged, self.arrival, np.nan)
        return np.where(self.is_first, arrival[self.job], np.roll(self.end, 1))

    @cached_property
    def routes(self) -> tuple[Ints, list[Route]]:
        """Each job's route, as an index into the distinct ones."""
        lengths = np.diff(self.first)
        index = np.zeros(len(lengths), np.int64)
        for step in range(lengths.max()):  # Each step splits the jobs that had the same route so far.
            going = np.flatnonzero(lengths > step)
            longer = index[going] * len(self.modules) + self.module[self.first[going] + step]
            index[going] = index.max() + 1 + pd.factorize(longer)[0]
        index = pd.factorize(index)[0]
        examples = np.flatnonzero(np.diff(np.maximum.accumulate(index), prepend=-1))
        routes = (self.module[self.first[job] : self.first[job + 1]] for job in examples)
        return index, [tuple(self.modules[module] for module in route) for route in routes]


def read_history(log: "FilePath | pd.DataFrame", options: ReadOptions) -> History:
    rows = read_rows(log, options)
    warnings = list(rows.warnings)
    frame, modules, module_cells = _real_modules(rows, warnings)
    frame = _split_reused(frame, warnings)
    visits, stays = _merge_tests(frame, warnings)
    by_job = frame.groupby("job")
    lengths = visits.groupby("job").size()
    leading = visits.iloc[np.cumsum(lengths) - lengths]
    logged = by_job["arrival"].min().to_numpy() if "arrival" in frame else np.full(len(lengths), np.nan)
    arrival = np.fmin(logged, leading["start"].to_numpy())
    last_end = visits.groupby("job")["end"].max()
    order = np.lexsort((last_end, leading["module"], leading["end"], leading["start"], arrival))
    rank = np.argsort(order)
    job = np.repeat(rank, lengths)
    by_arrival = np.argsort(job, kind="stable")
    visits = visits.iloc[by_arrival]
    priority = by_job["priority"].min().to_numpy() if "priority" in frame else np.full(len(order), np.inf)
    return History(
        modules=modules,
        module_cells=module_cells,
        labels=rows.labels,
        clock=rows.clock,
        resolution=_resolution(frame[["start", "end"]].to_numpy().ravel()),
        reading=rows.reading,
        warnings=warnings,
        arrival=arrival[order],
        arrival_logged=np.isfinite(logged)[order],
        label=_labels(frame, warnings)[order],
        priority=priority[order],
        first=np.append(0, np.cumsum(lengths.to_numpy()[order])),
        job=job[by_arrival],
        module=visits["module"].to_numpy(),
        start=visits["start"].to_numpy(),
        end=visits["end"].to_numpy(),
        service=np.round(visits["service"].to_numpy(), 7),  # Drops the noise of subtracting large times.
        incubation=np.round(np.maximum(visits["result"] - visits["end"], 0).to_numpy(), 7),
        stays=Stays(stays["module"].to_numpy(), stays["start"].to_numpy(), stays["end"].to_numpy()),
    )


def _real_modules(rows: Rows, warnings: list[str]) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The rows in each job's order, less markers such as Start and End; each module's name, and its cell."""
    frame = rows.frame if "result" in rows.frame else rows.frame.assign(result=np.nan)
    if (frame["end"] == frame["start"]).all():
        raise InputError(f"every start equals its end, so in effect {NO_STARTS}")
    lasting = (
        ((frame["end"] > frame["start"]) | (frame["result"] > frame["end"])).groupby(frame["module"]).any()
    )
    real = sorted(lasting.index[lasting], key=lambda index: natural_order(rows.modules[index]))
    markers = [
        repr(name)
        if header_key(name := rows.modules[index]) in EVENTS
        else f"the one in {rows.module_cells[index]}"
        for index in lasting.index[~lasting]
    ]
    if markers:
        more = f"; and {len(markers) - 6:,} more" if len(markers) > 6 else ""
        warnings.append(
            f"Left out as markers, because they never take any time: {'; '.join(sorted(markers)[:6])}{more}."
        )
    number = np.full(len(rows.modules), -1)
    number[real] = np.arange(len(real))
    frame = frame.assign(module=number[frame["module"]])
    frame = frame[frame["module"] >= 0]
    order = np.lexsort((frame["module"], frame["end"], frame["start"], frame["job"]))
    # A route is written "a > b", so a name must not look like one.
    names = [SEPARATOR.sub(" › ", f" {rows.modules[index]} ").strip() for index in real]
    return frame.iloc[order], names, [rows.module_cells[index] for index in real]


def _split_reused(frame: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
    """A name that arrives again after all its work is done, as a rack's number does, starts a new job."""
    if "arrival" not in frame:
        return frame
    job, module, arrival = (frame[name].to_numpy() for name in ("job", "module", "arrival"))
    same = np.diff(job, prepend=-1) == 0
    done = np.fmax(frame["end"], frame["result"]).groupby(job).cummax().to_numpy()
    again = same & (arrival > np.roll(done, 1))
    # If a job's arrival changes whenever it moves on, the column holds arrivals at modules.
    moves = same & (module != np.roll(module, 1))
    if not again.any() or (arrival == np.roll(arrival, 1))[moves].sum() < 0.1 * moves.sum():
        return frame
    warnings.append(f"{again.sum():,} times a job's name arrives again after its results; each is a new job.")
    return frame.assign(job=np.cumsum(again | ~same))


def _merge_tests(frame: pd.DataFrame, warnings: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One visit for each job and module, and the stays that make them up."""
    tests = frame[["job", "module", "start", "end", "result"]]
    if not tests.duplicated(["job", "module"]).any():
        return tests.assign(service=tests["end"] - tests["start"]), tests
    merge = {"start": "min", "end": "max", "result": "max"}
    stays = tests.groupby(_stay_numbers(tests)).agg({"job": "first", "module": "first"} | merge)
    stays["service"] = stays["end"] - stays["start"]
    by_visit = stays.groupby(["job", "module"], sort=False)
    visits = by_visit.agg(merge | {"service": "sum"}).reset_index()
    if revisiting := visits["job"][by_visit.size().to_numpy() > 1].nunique():
        warnings.append(
            f"Revisits: {revisiting:,} of {visits['job'].nunique():,} jobs come back to a module they "
            "had left. "
            "The model has one visit a module, so the pipetting times were added up and the time between "
            "them is lost. If job names are used again, as rack numbers are, give each pass its own name."
        )
    return visits, stays


def _stay_numbers(tests: pd.DataFrame) -> Ints:
    """Number the runs of tests during which a job keeps a pipettor, pauses between tests included."""
    tests = tests.reset_index(drop=True)
    job, module, start, end = (tests[name].to_numpy() for name in ("job", "module", "start", "end"))
    order = np.lexsort((module, job))
    visit = np.cumsum(np.diff(job[order], prepend=-1) | np.diff(module[order], prepend=-1) != 0)
    reached = np.full(len(job), -np.inf)  # The latest end among the visit's earlier tests.
    reached[order] = pd.Series(end[order]).groupby(visit).cummax().groupby(visit).shift(fill_value=-np.inf)
    left = np.diff(job, prepend=-1) | np.diff(module, prepend=-1) != 0
    for own in tests.groupby("module").indices.values():
        by_start = own[np.lexsort((end[own], start[own]))]
        following = by_start[np.minimum(np.searchsorted(start[by_start], reached[own]), len(own) - 1)]
        others_served = (job[following] != job[own]) & (end[following] <= start[own])
        pause = max(60, np.median(end[own] - start[own]) / 2)
        left[own] |= others_served | (start[own] - reached[own] > pause)
    stay = np.empty(len(job), np.int64)
    stay[order] = np.cumsum((left & (start > reached))[order])
    # Numbered by their first test, so that each job's stays remain in order of time.
    return pd.factorize(stay)[0]


def _labels(frame: pd.DataFrame, warnings: list[str]) -> Ints:
    """Each job's class, as its earliest row that has one gives it."""
    if "class" not in frame:
        return np.full(frame["job"].nunique(), -1)
    given = frame["class"].where(frame["class"] >= 0).groupby(frame["job"])
    if mixed := int((given.min() < given.max()).sum()):
        warnings.append(f"{mixed:,} jobs have more than one class; each was given that of its first visit.")
    return given.first().fillna(-1).to_numpy(np.int64)


def _resolution(times: Floats) -> float:
    for step in (3600, 900, 300, 60, 1, 0.1, 0.01, 0.001):
        if np.mean(np.abs(times - np.round(times / step) * step) < 1e-7) > 0.99:
            return float(step)
    return 1e-6
