"""Writing a simulated run as a log."""

import numpy as np
import pandas as pd

from labsim.errors import InputError
from labsim.files import FilePath, check_writable
from labsim.model.features import features
from labsim.model.line import Line
from labsim.model.routing import RoutingLike
from labsim.model.tables import line_table, visit_rates
from labsim.model.units import SECONDS
from labsim.model.values import amount, whole
from labsim.simulation.counting.frames import frames
from labsim.simulation.player import play_given, sample_run
from labsim.tables.sheets import MAX_ROWS
from labsim.tables.writing import check_table_name, write_table

FIRST_MIDNIGHT = np.datetime64("2024-01-01", "us")  # A Monday.
DAYS, JOBS = 30, 20_000
TIMES = ("arrival", "start", "end", "result")


def write_log(
    line: Line,
    path: FilePath,
    *,
    routing: RoutingLike = None,
    seed: int = 0,
    days: float | None = None,
    jobs: int | None = None,
) -> None:
    """Simulate one run from an empty line, and write it as a log that `fit` and `replay` read.

    The file is CSV, TSV or xlsx, by its name, and packed if that ends in .gz. It covers `days` (by
    default 30) from Monday 1 January 2024, or `jobs` jobs. A line without a time unit gets plain
    numbers for times, and by default 20,000 jobs. A rerun is a row of its own. As in a lab's log, the
    delay, the loader and blocking show only as a later start, and a pause between shifts as a later end.
    """
    check_table_name(path)
    check_writable(path)
    write_table(log_table(line, routing=routing, seed=seed, days=days, jobs=jobs), path)


def left_out(line: Line) -> list[str]:
    """Name what happens on this line that its log has no column for."""
    used = features(line)
    parts = {
        "the delay before the line": "delay" in used,
        "the wait in the loader": line.blocks,
        "the time blocked": "buffers" in used,
        "pauses between shifts": "pauses" in used,
    }
    return [words for words, happens in parts.items() if happens]


def log_table(
    line: Line,
    *,
    routing: RoutingLike = None,
    seed: int = 0,
    days: float | None = None,
    jobs: int | None = None,
) -> pd.DataFrame:
    """Simulate one run, and return it as a table with a row for each visit."""
    plan = line.routing(routing)
    if days is not None and jobs is not None:
        raise InputError("give the length of the log in days or in jobs, not both")
    if line.rate == 0:
        raise InputError("no jobs arrive: every class has rate 0", place=("classes",))
    until = None
    if jobs is not None or (days is None and line.time_unit is None):
        jobs = whole(JOBS if jobs is None else jobs, "jobs")
    else:
        until = amount(DAYS if days is None else days, "days", positive=True) * line.day
    visit_rate = sum(visit_rates(line_table(line)))
    rows = visit_rate * (until or (jobs or 0) / line.rate)
    if rows > MAX_ROWS:
        raise InputError(
            f"the log would have about {rows:,.0f} rows, more than the limit of {MAX_ROWS:,}; shorten it"
        )
    draws, _ = sample_run(line, plan, jobs=jobs, until=until, seed=whole(seed, "seed", least=0))
    if not len(draws.arrival):
        raise InputError("no job arrives in so short a time; lengthen the log")
    # Played again on their own, so that no job waits for a later one that the log leaves out.
    _, visits = frames(line, draws, play_given(line, plan, draws, seed=seed))
    table = visits[["job", "class", "module", *TIMES]].assign(job=visits["job"] + 1)
    if any(job_class.priority is not None for job_class in line.classes.values()):
        priorities = pd.array([job_class.priority for job_class in line.classes.values()], dtype="Int64")
        table.insert(2, "priority", priorities[visits["class"].cat.codes.to_numpy()])
    if line.time_unit is None:
        return table
    scale = SECONDS[line.time_unit] * 1e6
    if table["result"].max() * scale > 100 * 365 * 86400e6:
        raise InputError("the log would span more than a century; shorten it")
    # Microseconds, so that a replay meets the jobs in the order that the run did.
    stamps = {
        name: FIRST_MIDNIGHT + np.round(table[name].to_numpy() * scale).astype(np.int64) for name in TIMES
    }
    return table.assign(
        **{name: np.datetime_as_string(times).astype(object) for name, times in stamps.items()}
    )
