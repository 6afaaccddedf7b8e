"""What a change to a line or its routing does to each class, and which classes it harms."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.simulation.measuring.measurement import Measurement
from labsim.simulation.measuring.objectives import Objective, difference

_LEAST_PREDICTED_LOSS = 1e-4  # Of the figure. Anything less is within a search's tolerance.


@dataclass(frozen=True, kw_only=True)
class ClassChange:
    """One figure of one class, before and after. `figure` is "mean", "late" or a percentile such as "p90"."""

    job_class: str
    figure: str
    before: Estimate
    after: Estimate
    gain: Estimate  # Positive is better. In a simulation it is paired, so surer than the two figures.
    loses: bool  # Whether the figure clearly gets worse.

    def to_dict(self) -> dict[str, Any]:
        figures = {name: getattr(self, name).to_dict() for name in ("before", "after", "gain")}
        return {"class": self.job_class, "figure": self.figure, **figures}


def simulated_changes(before: Measurement, after: Measurement, objective: str) -> tuple[ClassChange, ...]:
    """Each class's figure of the objective's kind, then its late share and its mean TAT.

    The objective alone can hide a loss: a class may have no due time, or be late either way. The runs
    must have been measured side by side. For each figure, the intervals of all classes hold together.
    """
    runs = [(run.replicator.line, run.summary()) for run in (before, after)]
    changes = []
    for figure in dict.fromkeys([objective, "late", "mean"]):
        kind = Objective(figure)
        old_numbers, new_numbers = (
            {
                name: c
                for c, (name, counts) in enumerate(zip(line.classes, kind.counted(line), strict=True))
                if counts
            }
            for line, _ in runs
        )
        names = [name for name in old_numbers if name in new_numbers]
        for name in names:
            old = kind.measured_on([old_numbers[name]], runs[0][1])
            new = kind.measured_on([new_numbers[name]], runs[1][1])
            gain = difference(old, new, among=len(names))
            loses = gain.half_width is not None and gain.value < -gain.half_width
            changes.append(
                ClassChange(
                    job_class=name,
                    figure=figure,
                    before=old.estimate,
                    after=new.estimate,
                    gain=gain,
                    loses=loses,
                )
            )
    return tuple(changes)


def predicted_changes(before: Result, after: Result) -> tuple[ClassChange, ...]:
    """Each class's mean TAT in two results that are not paired, such as those of an analytic method."""
    changes = []
    for name, job_class in before.line.classes.items():
        if job_class.arrivals.rate > 0 and name in before.classes and name in after.classes:
            old, new = before.classes[name].tat.mean, after.classes[name].tat.mean
            margin = _LEAST_PREDICTED_LOSS * old.value + (old.half_width or 0) + (new.half_width or 0)
            gain = Estimate(old.value - new.value)
            changes.append(
                ClassChange(
                    job_class=name,
                    figure="mean",
                    before=old,
                    after=new,
                    gain=gain,
                    loses=gain.value < -margin,
                )
            )
    return tuple(changes)


def losers(changes: Iterable[ClassChange]) -> list[ClassChange]:
    """For each class that loses, the first of its figures that does; by figure, the largest loss first."""
    by_class: dict[str, ClassChange] = {}
    for change in changes:
        if change.loses:
            by_class.setdefault(change.job_class, change)
    figures = list(dict.fromkeys(change.figure for change in by_class.values()))
    return sorted(by_class.values(), key=lambda change: (figures.index(change.figure), change.gain.value))
