"""The wait at every step: the Poisson answer, scaled by the dispersion of the arrivals, then corrected."""

import numpy as np

from labsim.analytic.refined.clues import link_clues, wait_clues
from labsim.analytic.refined.correction import Correction, fitted
from labsim.analytic.refined.flows import Flows
from labsim.analytic.refined.poisson import Waits, poisson_waits
from labsim.analytic.refined.response import response
from labsim.analytic.refined.spacing import never_queued
from labsim.analytic.refined.times import ratio
from labsim.model.tables import Floats

# Nearer to full than this, the correction fades: the uncorrected wait is the heavy-traffic limit.
_FITTED_SLACK = 0.03


class WaitModel:
    """`uncorrected` has no fitted part. Training uses it, and the clues, as `step_waits` does."""

    def __init__(self, flows: Flows) -> None:
        self.flows = flows
        poisson = poisson_waits(flows)
        self.found = response(flows, poisson)
        self.clues = wait_clues(flows, poisson, self.found)
        load_through = flows.by_priority(flows.work)[1]
        # A job feels the swings only of the work that can go before it.
        felt = ratio(load_through, flows.load[flows.module], 1.0)
        factor = np.exp(felt * self.found.dispersion[flows.module, 2])
        queued = ~(never_queued(flows)[flows.module] & (flows.rate > 0))
        self.uncorrected = Waits(poisson.mean * factor * queued, poisson.chance * queued, poisson.scv)
        self.strength = np.minimum((1 - load_through) / _FITTED_SLACK, 1.0)

    def waits(self, correction: Correction) -> Waits:
        mean, odds, shape = np.exp((correction(self.clues) * self.strength).clip(-8, 8))
        start = self.uncorrected
        chance = start.chance * odds / (1 + start.chance * (odds - 1))
        return Waits(start.mean * mean, chance, np.maximum((1 + start.scv) * shape - 1, 0.1))

    def links(self, waits: Waits, correction: Correction) -> Floats:
        return correction(link_clues(self.flows, self.clues, waits, self.found))[0].clip(-0.9, 0.95)


def step_waits(flows: Flows) -> tuple[Waits, Floats]:
    """Each step's wait, and the correlation of its wait and service with those of the rest of its route."""
    model = WaitModel(flows)
    waits = model.waits(fitted("waits"))
    return waits, model.links(waits, fitted("links"))
