"""Telling how much of a fitted model's error is the luck of its one month, which no fit can undo."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import labsim
from experiments import labs
from experiments.fitting.truths import BUSIER
from experiments.labs.lab import DAY
from experiments.labs.truths import Since

Tats = dict[str, np.ndarray]  # For each statistic, its value as logged and at the higher load.
_MONTHS = 4  # Few will do, since loads that are close share nearly all their tubes.


def with_true_rates(line: labsim.Line, lab: labs.Lab) -> labsim.Line:
    """The fitted line with the lab's true rates by hour and weekday. Its batches stay as they were fitted."""
    demand, streams = lab.demand, {}
    rate = demand.tubes_a_day * (1 - demand.cancelled_share) / DAY
    pattern = {
        key: list(weights) if len(set(weights)) > 1 else None
        for key, weights in (("profile", demand.by_hour), ("week", demand.by_weekday))
    }
    priorities = {stream.priority for stream in line.tubes.values()}
    most_urgent = min(priorities, key=lambda priority: priority or np.inf)
    for name, stream in line.tubes.items():
        share = 1.0
        if len(priorities) > 1:
            share = demand.urgent_share if stream.priority == most_urgent else 1 - demand.urgent_share
        alike = [other.arrivals.rate for other in line.tubes.values() if other.priority == stream.priority]
        true_rate = rate * share * stream.arrivals.rate / sum(alike)
        streams[name] = replace(stream, arrivals=replace(stream.arrivals, rate=true_rate, **pattern))
    return replace(line, tubes=streams)


def with_only_the_count_unknown(lab: labs.Lab, statistics: Sequence[str], since: Since) -> tuple[Tats, Tats]:
    """The figures of the true lab at the load that its exported month happened to have, and the true ones.

    That is a fit that is told everything but the number of tubes, even the true shape of the day and week.
    """
    expected = 28 * lab.demand.tubes_a_day * (1 - lab.demand.cancelled_share)

    def figures(load: float) -> Tats:
        truths = [labs.truth(lab, load * factor, months=_MONTHS) for factor in (1, BUSIER)]
        return {
            name: np.array([known.tat(name, since=since).value for known in truths]) for name in statistics
        }

    return figures(len(labs.simulate(lab).tubes) / expected), figures(1.0)
