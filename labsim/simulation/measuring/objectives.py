"""The one figure by which routings are judged, and its paired differences."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from labsim.errors import InputError, one_of, within
from labsim.model.line import Line
from labsim.model.tables import Floats
from labsim.results.estimate import Estimate
from labsim.simulation.counting.tally import COUNT, LATE, TAT
from labsim.simulation.measuring.summary import Summary
from labsim.stats.intervals import mean_interval, unseen_share


class Measured(NamedTuple):
    """An objective's estimate, and how far each replication pulls it: differences pair on those."""

    estimate: Estimate
    influence: Floats
    error_bound: float = 0.0  # An error that pairing does not cancel.


def difference(first: Measured, second: Measured, *, among: int = 1) -> Estimate:
    """`first` less `second`, on the same replications. The intervals of `among` such hold together."""
    spread = mean_interval(first.influence - second.influence, confidence=1 - 0.05 / among).half_width
    value = first.estimate.value - second.estimate.value
    if spread is None or first.estimate.half_width is None or second.estimate.half_width is None:
        return Estimate(value)
    # Equal figures in every replication show the same times, unless the figures are shares with no hit.
    same = first is second or (not value and not spread and first.estimate.value not in (0, 1))
    return Estimate(value, 0 if same else spread + max(first.error_bound, second.error_bound))


@dataclass(frozen=True)
class Objective:
    """`name` is "mean", "late" or a percentile such as "p90"; `classes` is None for all jobs."""

    name: str = "mean"
    classes: tuple[str, ...] | None = None

    @classmethod
    def of(cls, line: Line, name: str, classes: Sequence[str] | None = None) -> "Objective":
        """The objective, checked against a line."""
        percentile = re.fullmatch(r"p(\d{1,2}(\.\d+)?)", str(name))
        if name not in ("mean", "late") and not (percentile and float(percentile[1]) > 0):
            cause = f'{name!r} is not "mean", "late" or a percentile such as "p90"'
            raise InputError(cause, place=("objective",))
        if classes is not None:
            with within("classes"):
                given = [classes] if isinstance(classes, str) else classes
                classes = tuple(dict.fromkeys(one_of("class", name, line.classes) for name in given))
        objective = cls(name, classes)
        if not objective.counted(line).any():
            cause = (
                "no class that arrives has a due time"
                if name == "late"
                else "no job of these classes arrives"
            )
            raise InputError(cause, place=("objective",))
        return objective

    @property
    def share(self) -> float | None:
        """The share of jobs below the percentile, if it is one."""
        return float(self.name[1:]) / 100 if self.name.startswith("p") else None

    def counted(self, line: Line) -> np.ndarray:
        """Whether each class's jobs count."""
        chosen = line.classes if self.classes is None else set(self.classes)
        return np.array(
            [
                name in chosen
                and job_class.arrivals.rate > 0
                and (self.name != "late" or job_class.due is not None)
                for name, job_class in line.classes.items()
            ]
        )

    def measured(self, line: Line, summary: Summary) -> Measured:
        """The objective's figure in a simulation of `line`."""
        return self.measured_on(np.flatnonzero(self.counted(line)).tolist(), summary)

    def measured_on(self, classes: list[int], summary: Summary) -> Measured:
        """The same kind of figure, of the classes with these numbers."""
        sums = summary.class_sums[:, classes].sum(axis=1)
        counts = sums[:, COUNT]
        if not counts.any():
            return Measured(Estimate(math.nan), counts)
        if self.share is not None:
            histogram = summary.histogram(None if counts.sum() == summary.jobs else classes)
            return Measured(histogram.quantile(self.share), *histogram.influence(self.share))
        totals = sums[:, LATE if self.name == "late" else TAT]
        if self.name == "late":
            estimate = summary.share(totals, counts)
            error_bound = unseen_share(totals, counts, summary.cluster(counts.sum()))
        else:
            estimate = summary.mean_time(totals, counts)
            # Rounding is an error too: it must not pass for a gain where two routings give the same times.
            error_bound = 1e-9 * estimate.value
        return Measured(estimate, (totals - estimate.value * counts) / counts.mean(), error_bound)
