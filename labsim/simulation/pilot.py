"""The pilot run: finds the warm-up cut, on replications that are not used for the result."""

from dataclasses import dataclass

import numpy as np

from labsim.results.result import Warmup
from labsim.simulation.counting import Span
from labsim.simulation.play import PILOT
from labsim.simulation.replications import Replicator
from labsim.simulation.tally import Tally
from labsim.stats.warmup import moving_average, mser

REPLICATIONS = 16
_LEAST_BATCHES = 4
LEAST_UNITS = REPLICATIONS * _LEAST_BATCHES
_LEAST_JOBS = 1500
_LEAST_DAYS = 12
_PLOTTED = 2000


@dataclass(frozen=True, kw_only=True)
class Pilot:
    warmup: Warmup
    settled: bool  # Whether the cut fell in the first half.
    cut_too_early: bool  # Whether the user's cut is within the queues' memory of the empty start.
    span: Span  # What the tallies count.
    tallies: list[Tally]
    jobs: float  # What it cost.


def run_pilot(replicator: Replicator, *, cut: int | None, budget: float, controls: bool) -> Pilot:
    """MSER on the replications' average TAT, lengthening them while the cut falls late.

    MSER tends to cut early where TAT creeps up slowly, so the cut is at least four relaxation times
    of the slowest module, after which a Brownian queue's mean is within about 1% of its limit.
    A `cut` that the user gave is kept, and only checked.
    """
    daily = replicator.daily
    batch = max(replicator.units(5), 1)
    least_cut = max(replicator.units(4 * replicator.relaxation.max()), int(daily))
    wanted = max(replicator.units(_LEAST_JOBS), _LEAST_DAYS * batch * daily, 4 * least_cut)
    unit_cost = REPLICATIONS * replicator.unit_jobs
    length, spent = max(min(wanted, int(budget / unit_cost)), _LEAST_BATCHES * batch), 0.0
    while True:
        length -= length % batch
        span = Span(min(least_cut, length // 2), length - min(least_cut, length // 2))
        series, tallies = np.zeros((2, length // batch)), []
        for own in replicator.run(range(REPLICATIONS), span, purpose=PILOT, controls=controls, batch=batch):
            assert own.series is not None
            series += own.series
            tallies.append(own.tally)
        spent += length * unit_cost
        average = series[0] / np.maximum(series[1], 1)
        found = max(mser(average) * batch, least_cut if cut is None else 0)
        if found <= length // 2 or spent + 2 * length * unit_cost > budget:
            break
        length *= 2
    smoothed = moving_average(average, len(average) // 12)
    every = -(-len(average) // _PLOTTED)
    warmup = Warmup(
        cut=min(found, length) if cut is None else cut,
        unit="days" if daily else "jobs",
        position=(np.arange(len(average))[::every] + 0.5) * batch,
        average=average[::every],
        smoothed=smoothed[::every],
    )
    settled, early = found <= length // 2, cut is not None and cut < least_cut / 4
    return Pilot(warmup=warmup, settled=settled, cut_too_early=early, span=span, tallies=tallies, jobs=spent)
