"""One short run of a line under each of its refits, all on the very same jobs."""

import math
from collections.abc import Sequence

import numpy as np

from labsim.errors import some
from labsim.model.line import Line, with_speeds
from labsim.model.routes.routing import Plan
from labsim.simulation.engines.selection import engine_class
from labsim.simulation.job_times import drawn_times
from labsim.simulation.setup import Setup

_JOBS, _TUBES, _JOBS_IN_PYTHON = 100_000, 25_000, 3000
_WARMUP = 0.05  # The share of a run that does not count, on a line whose hours are all alike.


class Sample:
    """A short run of a line. `speeds` are factors on those of its modules."""

    def __init__(self, line: Line, plan: Plan, seed: int, speeds: dict[str, float] | None = None) -> None:
        compiled = engine_class(Setup.of(line, plan)).compiled
        until = ((_TUBES if line.tubes else _JOBS) if compiled else _JOBS_IN_PYTHON) / line.rate
        if line.period:
            until = math.ceil(until / line.period) * line.period
        times = drawn_times(with_speeds(line, speeds or {}), plan, until, seed)
        counts = times.arrival >= (0 if line.period else _WARMUP * until)
        self._line, self._class, self._tat = line, times.job_class[counts], times.tat[counts]

    def figure(self, name: str, classes: Sequence[str] | None) -> float:
        """The "mean", "late" or a percentile such as "p90" of some classes; 0 if none of their jobs came."""
        line = self._line
        chosen = np.array([classes is None or name in classes for name in line.classes])[self._class]
        tat = self._tat[chosen]
        if name == "late":
            due = np.array([np.inf if jobs.due is None else jobs.due for jobs in line.classes.values()])
            due = due[self._class[chosen]]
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
