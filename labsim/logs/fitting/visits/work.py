"""All that kept a log's pipettors busy: the jobs' stays, their reruns, controls and tests added later."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import pandas as pd

from labsim.logs.reading.export import NONE, Export, LogRows
from labsim.logs.reading.history import History, history_of
from labsim.model.tables import Floats, Ints


class Purpose(IntEnum):
    """Why a pipettor was busy."""

    VISIT = 0
    RERUN = 1
    CONTROL = 2
    ADDED_TEST = 3


@dataclass(frozen=True, kw_only=True, repr=False)
class Work:
    """Unbroken stays at a pipettor, as arrays with an item for each."""

    module: Ints
    purpose: Ints
    visit: Ints  # The history's visit that this is, or runs again; otherwise NONE.
    ready: Floats  # When it set off for the module; NaN where the log does not say.
    start: Floats
    end: Floats

    def __getitem__(self, chosen: np.ndarray) -> "Work":
        return Work(**{name: column[chosen] for name, column in vars(self).items()})


def work_of(export: Export) -> tuple[History, Work]:
    """Gather a log's jobs without their reruns, and all the work of its pipettors."""
    rows = export.rows
    repeats = (rows.rerun_of != NONE) & (rows.job[rows.rerun_of] == rows.job)
    repeats &= rows.module[rows.rerun_of] == rows.module
    first_runs = LogRows(**{name: column[~repeats] for name, column in vars(rows).items()})
    history = history_of(replace(export, rows=first_runs))
    visit_at = pd.Index(history.logged_job[history.job] * len(export.modules) + history.module)
    stays = history.stays
    visit = visit_at.get_indexer(stays.job * len(export.modules) + stays.module)
    parts = [
        pd.DataFrame(
            {"module": stays.module, "purpose": Purpose.VISIT, "visit": visit, "ready": np.nan}
            | {"start": stays.start, "end": stays.end}
        )
    ]
    attempt, earlier = repeats.astype(np.int64), np.where(repeats, rows.rerun_of, NONE)
    while (further := (earlier != NONE) & repeats[earlier]).any():
        attempt, earlier = attempt + further, np.where(further, rows.rerun_of[earlier], NONE)
    reruns = _merged(rows, Purpose.RERUN, attempt, repeats)
    parts.append(
        reruns.assign(visit=visit_at.get_indexer(reruns["job"] * len(export.modules) + reruns["module"]))
    )
    for others, purpose in ((export.qc, Purpose.CONTROL), (export.add_ons, Purpose.ADDED_TEST)):
        lasting = others.end >= others.start
        parts.append(_merged(others, purpose, np.zeros(len(others), np.int64), lasting).assign(visit=NONE))
    work = Work(**{name: np.concatenate([part[name].to_numpy() for part in parts]) for name in parts[0]})
    return history, with_ready_times(history, work)


def _merged(rows: LogRows, purpose: Purpose, attempt: Ints, chosen: np.ndarray) -> pd.DataFrame:
    """Join the chosen rows of one job, module and attempt into stays, which end at a pause of a minute."""
    frame = pd.DataFrame(
        {"job": rows.job, "module": rows.module, "attempt": attempt, "start": rows.start, "end": rows.end}
    )[chosen].sort_values(["job", "module", "attempt", "start"])
    keys = [frame[key] for key in ("job", "module", "attempt")]
    reached = frame["end"].groupby(keys).cummax().groupby(keys).shift(fill_value=-np.inf)
    stays = frame.groupby((frame["start"] > reached + 60).cumsum())
    merged = stays.agg({"job": "first", "module": "first", "start": "min", "end": "max"})
    return merged.assign(purpose=purpose, ready=np.nan)


def with_ready_times(history: History, work: Work) -> Work:
    """Work out when each job set off for each stay: at its arrival, or when its earlier stays had ended."""
    stays = np.flatnonzero(work.purpose == Purpose.VISIT)
    stays = stays[np.lexsort((work.end[stays], work.start[stays], history.job[work.visit[stays]]))]
    job = history.job[work.visit[stays]]
    arrival = np.where(history.arrival_logged, history.arrival, np.nan)
    reached = pd.Series(work.end[stays]).groupby(job).cummax().to_numpy()
    ready = np.full(len(work.start), np.nan)
    ready[stays] = np.where(np.diff(job, prepend=-1) > 0, arrival[job], np.roll(reached, 1))
    return replace(work, ready=np.minimum(ready, work.start))
