"""What a change to a line or its routing does to each class, and which classes it harms."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from labsim.model.line import Line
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
    """Compare two simulations class by class: in the objective's figure, the late share and the mean TAT.

    The objective alone can hide a loss: a class may have no due time, or be late either way. The runs
    must have been measured side by side. For each figure, the intervals of all classes hold together.
    """
    old_summary, new_summary = before.summary(), after.summary()
    changes = []
    for figure in dict.fromkeys([objective, "late", "mean"]):
        kind = Objective(figure)
        old_numbers = _counted_classes(before.replicator.line, kind)
        new_numbers = _counted_classes(after.replicator.line, kind)
        names = [name for name in old_numbers if name in new_numbers]
        for name in names:
            old = kind.measured_on([old_numbers[name]], old_summary)
            new = kind.measured_on([new_numbers[name]], new_summary)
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


def _counted_classes(line: Line, objective: Objective) -> dict[str, int]:
    """The classes that have this figure, each with its number in the line."""
    counted = objective.counted(line)
    return {name: number for number, name in enumerate(line.classes) if counted[number]}


def predicted_changes(before: Result, after: Result) -> tuple[ClassChange, ...]:
    """Compare each class's mean TAT in two results that are not paired, such as an analytic method's."""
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
    """Pick, for each class that loses, the first of its figures that gets worse.

    The list is grouped by figure, with the largest loss first in each group.
    """
    by_class: dict[str, ClassChange] = {}
    for change in changes:
        if change.loses:
            by_class.setdefault(change.job_class, change)
    figures = list(dict.fromkeys(change.figure for change in by_class.values()))
    return sorted(by_class.values(), key=lambda change: (figures.index(change.figure), change.gain.value))
