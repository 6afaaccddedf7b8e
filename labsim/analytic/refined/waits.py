"""The wait at every step: the Poisson answer, scaled by the dispersion of the arrivals, then corrected."""

import numpy as np

from labsim.analytic.refined.correction import Correction, fitted
from labsim.analytic.refined.features import correlation_features, wait_features
from labsim.analytic.refined.flows import Flows, ratio
from labsim.analytic.refined.poisson import Waits, poisson_waits
from labsim.analytic.refined.response import RELAXATION, frequency_response
from labsim.analytic.refined.spacing import never_queued
from labsim.model.tables import Floats

# Nearer to full than this, the correction fades: the uncorrected wait is the heavy-traffic limit.
_FITTED_SLACK = 0.03


class WaitModel:
    """A line's waits before the fitted correction, and the features that the correction is given.

    `strength` is, by step, the share of the correction that applies. Training uses this class just as
    `step_waits` does.
    """

    def __init__(self, flows: Flows) -> None:
        self.flows = flows
        poisson = poisson_waits(flows)
        self.response = frequency_response(flows, poisson)
        self.features = wait_features(flows, poisson, self.response)
        load_through = flows.priority_sums(flows.work)[1]
        # A job feels the swings only of the work that can go before it.
        felt = ratio(load_through, flows.load[flows.module], 1.0)
        factor = np.exp(felt * self.response.dispersion[flows.module, RELAXATION])
        queued = ~(never_queued(flows)[flows.module] & (flows.rate > 0))
        self.uncorrected = Waits(poisson.mean * factor * queued, poisson.chance * queued, poisson.scv)
        self.strength = np.minimum((1 - load_through) / _FITTED_SLACK, 1.0)

    def waits(self, correction: Correction) -> Waits:
        """Correct each step's mean wait, its odds of waiting, and the second moment of a wait that is not
        0.
        """
        mean_factor, odds_factor, shape_factor = np.exp(
            (correction(self.features) * self.strength).clip(-8, 8)
        )
        uncorrected = self.uncorrected
        chance = uncorrected.chance * odds_factor / (1 + uncorrected.chance * (odds_factor - 1))
        return Waits(
            uncorrected.mean * mean_factor, chance, np.maximum((1 + uncorrected.scv) * shape_factor - 1, 0.1)
        )

    def correlations(self, waits: Waits, correction: Correction) -> Floats:
        """By step, the correlation of its wait and service with those of the rest of its route."""
        return correction(correlation_features(self.flows, self.features, waits, self.response))[0].clip(
            -0.9, 0.95
        )


def step_waits(flows: Flows) -> tuple[Waits, Floats]:
    """Each step's wait, and the correlation of its wait and service with those of the rest of its route."""
    model = WaitModel(flows)
    waits = model.waits(fitted("waits"))
    return waits, model.correlations(waits, fitted("correlations"))
