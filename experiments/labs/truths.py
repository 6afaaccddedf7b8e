"""What is true of a lab in the long run, from many simulated months. Answers are kept on disk."""

import hashlib
import json
import math
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from experiments.common import output_folder
from experiments.labs.lab import DAY, HOUR, MINUTE, Lab
from experiments.labs.run import simulate

Since = Literal["loaded", "received"]  # From loaded to the last result, or from received to the last release.
MONTHS = 10  # Of four weeks each.
PERCENTILES = (50, 90, 95, 99)
_TARGET = re.compile(r"(urgent: *)?(mean|p50|p90|p95|p99) *<= *(\d+\.?\d*) *(s|min|h)?")
_LOAD_STEP = 1.05  # The ratio of neighbouring loads in the search for a capacity.
_LOWEST_STEP, _HIGHEST_STEP = -48, 96  # About 0.1 and 100 times the lab's load.
_FILES_THAT_DECIDE = ("lab.py", "samples.py", "preparation.py", "line.py", "run.py", "truths.py")


@dataclass(frozen=True)
class Figure:
    """A figure of all months together, and of each month alone."""

    value: float
    by_month: tuple[float, ...]

    @property
    def half_width(self) -> float:
        """Of the 95% interval."""
        months = len(self.by_month)
        return float(stdtrit(months - 1, 0.975) * np.std(self.by_month, ddof=1) / math.sqrt(months))

    def __sub__(self, other: "Figure") -> "Figure":
        """The difference month by month. Two truths of one lab share tubes, so its interval is narrow."""
        pairs = zip(self.by_month, other.by_month, strict=True)
        return Figure(self.value - other.value, tuple(first - second for first, second in pairs))

    def __repr__(self) -> str:
        return f"{self.value:.5g} ± {self.half_width:.2g}"


@dataclass(frozen=True)
class Truth:
    """The figures of one lab at one load. They leave out controls, cancelled orders and added tests."""

    figures: dict[str, Figure]
    peak_loads: dict[str, float]  # By module: the work of a working day's busiest hour, as a share of it.
    # False if a tube took over a day. The backlog may then grow without end, and the figures are too low.
    keeps_up: bool

    def tat(self, statistic: str = "mean", *, since: Since, urgent: bool = False) -> Figure:
        """The "mean" of a tube's TAT in seconds, or its "p50", "p90", "p95" or "p99"."""
        name = _figure_name(statistic, since, urgent)
        if name not in self.figures:
            raise ValueError(f"this lab has no figure {name!r}")
        return self.figures[name]

    @property
    def wait(self) -> Figure:
        """How long a tube's rack waits on the line, on average."""
        return self.figures["wait"]

    @property
    def bottleneck(self) -> str:
        return max(self.peak_loads, key=self.peak_loads.__getitem__)


def truth(lab: Lab, load: float = 1.0, *, months: int = MONTHS) -> Truth:
    """The truth at `load` times the lab's carriers. For another menu, pass `lab.with_menu(menu)`."""
    if months < 2:
        raise ValueError("an interval needs at least two months")
    key = hashlib.sha256(repr((lab, float(load), months, _code_digest())).encode()).hexdigest()[:20]
    path = output_folder("labs") / f"{lab.seed}-{key}.json"
    if not path.exists():
        unfinished = path.with_suffix(f".{os.getpid()}.tmp")
        unfinished.write_text(json.dumps(_measure(lab, load, months)))
        unfinished.replace(path)
    stored = json.loads(path.read_text())
    figures = {name: Figure(value, tuple(by_month)) for name, (value, by_month) in stored["figures"].items()}
    return Truth(figures, stored["peak_loads"], stored["keeps_up"])


def true_capacity(lab: Lab, target: str, *, since: Since, months: int = MONTHS) -> Figure:
    """The load at which a target such as "p90 <= 45 min" or "urgent: mean <= 1500" is just met.

    The search goes up from the lab's own load if the target is met there, and otherwise down. The answer is
    0 if the target is missed even at a tenth of that load.
    """
    if not (parts := _TARGET.fullmatch(target.strip())):
        raise ValueError(f'{target!r} is not a target such as "p90 <= 45 min"')
    urgent, statistic, number, unit = parts.groups()
    limit = float(number) * {"min": MINUTE, "h": HOUR}.get(unit, 1)

    def figure(step: int, months: int) -> Figure:
        return truth(lab, _LOAD_STEP**step, months=months).tat(statistic, since=since, urgent=bool(urgent))

    # Long strides on short runs come close cheaply. Each pass ends on a step that meets the target.
    step = 0
    for stride, length in ((8, 2), (2, 2), (1, months)):
        while figure(step, length).value > limit and step > _LOWEST_STEP:
            step -= stride
        while figure(step, length).value <= limit and figure(step + stride, length).value <= limit:
            step += stride
            if step >= _HIGHEST_STEP:
                raise ValueError(f"{target!r} is still met at a hundred times the load")
    below, above = figure(step, months), figure(step + 1, months)
    if below.value > limit:
        return Figure(0.0, (0.0,) * months)
    if not truth(lab, _LOAD_STEP**step, months=months).keeps_up:
        raise ValueError(f"{target!r} is still met when the lab no longer keeps up")
    low, width, rise = _LOAD_STEP**step, _LOAD_STEP**step * (_LOAD_STEP - 1), above.value - below.value
    share = (limit - below.value) / rise
    load = low + share * width
    # A month whose figure is higher at this load would have crossed the limit that much sooner.
    at_crossing = (1 - share) * np.array(below.by_month) + share * np.array(above.by_month)
    return Figure(load, tuple((load - (at_crossing - limit) * width / rise).tolist()))


def _measure(lab: Lab, load: float, months: int) -> dict[str, Any]:
    by_month, loads = [], []
    for month in range(1, months + 1):
        run = simulate(lab, load=load, replication=month)
        by_month.append(run.tubes[["urgent", "wait", "from_loaded", "from_received"]])
        loads.append(run.load_by_hour())
    all_tubes = pd.concat(by_month)
    monthly = [_statistics(tubes) for tubes in by_month]
    return {
        "figures": {
            name: (value, [month.get(name, math.nan) for month in monthly])
            for name, value in _statistics(all_tubes).items()
        },
        "peak_loads": (sum(loads) / months).max().to_dict(),
        "keeps_up": bool(all_tubes["from_received"].max() < DAY),
    }


def _statistics(tubes: pd.DataFrame) -> dict[str, float]:
    figures = {"wait": float(tubes["wait"].mean())}
    for since in ("loaded", "received"):
        tats = tubes[f"from_{since}"].to_numpy()
        for urgent, chosen in ((False, tats), (True, tats[tubes["urgent"].to_numpy()])):
            if len(chosen):
                figures[_figure_name("mean", since, urgent)] = float(chosen.mean())
                for level, value in zip(PERCENTILES, np.percentile(chosen, PERCENTILES), strict=True):
                    figures[_figure_name(f"p{level}", since, urgent)] = float(value)
    return figures


def _figure_name(statistic: str, since: str, urgent: bool) -> str:
    return f"{'urgent ' if urgent else ''}{statistic} from {since}"


@cache
def _code_digest() -> str:
    """Changes with anything that could change a truth, so that no stale one is read."""
    source = b"".join(Path(__file__).with_name(name).read_bytes() for name in _FILES_THAT_DECIDE)
    return hashlib.sha256(source + np.__version__.encode()).hexdigest()
