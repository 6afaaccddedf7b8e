"""One short run of a line under each of its refits, all on the very same jobs."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from labsim.arrays import Floats, Ints
from labsim.errors import some
from labsim.model.line import Line
from labsim.model.routes.routing import Plan
from labsim.simulation.engines.selection import engine_class
from labsim.simulation.job_times import DrawnJobs
from labsim.simulation.setup import Setup

_JOBS, _TUBES, _JOBS_IN_PYTHON = 100_000, 25_000, 3000
_WARMUP = 0.05  # The share of a run that does not count, on a line whose hours are all alike.


class ShortRun:
    """The jobs of one short run of a line, to be played at any speeds of its modules."""

    def __init__(self, line: Line, plan: Plan, seed: int) -> None:
        compiled = engine_class(Setup.of(line, plan)).compiled
        until = ((_TUBES if line.tubes else _JOBS) if compiled else _JOBS_IN_PYTHON) / line.rate
        if line.period:
            until = math.ceil(until / line.period) * line.period
        self._line, self._jobs = line, DrawnJobs(line, plan, until, seed)
        self._counts = self._jobs.arrival >= (0 if line.period else _WARMUP * until)
        self._class = self._jobs.job_class[self._counts]

    def at(self, speeds: Mapping[str, float]) -> "Sample":
        """Play the jobs with these factors on the speeds."""
        return Sample(self._line, self._class, self._jobs.tats(speeds)[self._counts])


class Sample(NamedTuple):
    """The class and the TAT of each job that counts in a short run."""

    line: Line
    job_class: Ints
    tat: Floats

    def figure(self, name: str, classes: Sequence[str] | None) -> float:
        """The "mean", "late" or a percentile such as "p90" of some classes; 0 if none of their jobs came."""
        line = self.line
        chosen = np.array([classes is None or name in classes for name in line.classes])[self.job_class]
        tat = self.tat[chosen]
        if name == "late":
            due = np.array([np.inf if jobs.due is None else jobs.due for jobs in line.classes.values()])
            due = due[self.job_class[chosen]]
            tat = (tat > due)[np.isfinite(due)]
        if not len(tat):
            return 0.0
        return float(tat.mean() if name in ("mean", "late") else np.percentile(tat, float(name[1:])))


def stale_warnings(line: Line) -> list[str]:
    """Warn of refits for modules that the line no longer has, as after a change of name."""
    named = [*line.refits.speeds, *line.refits.unknown] if line.refits else []
    if not (stale := [module for module in dict.fromkeys(named) if module not in line.modules]):
        return []
    return [
        f"The model's `refits` name a module that it lacks ({some(stale)}). If you renamed the module, "
        "rename it there too, or the intervals leave out how unsure its speed is."
    ]
