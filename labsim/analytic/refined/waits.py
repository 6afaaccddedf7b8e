"""The wait at every step: the Poisson answer, scaled by the dispersion of the arrivals, then corrected."""

from typing import NamedTuple

import numpy as np

from labsim.analytic.refined.batches import with_batches
from labsim.analytic.refined.correction import Correction, fitted
from labsim.analytic.refined.features import correlation_features, wait_features
from labsim.analytic.refined.feedback import with_feedback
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
    `steady_state` does.
    """

    def __init__(self, flows: Flows) -> None:
        self.flows = flows
        self.poisson = poisson = poisson_waits(flows)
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


class SteadyState(NamedTuple):
    """By step, a line's waits in its steady state with room for all, and those under `poisson` arrivals."""

    waits: Waits
    rerun_waits: Waits
    correlations: Floats  # Of the step's wait and service with those of the rest of its route.
    behind_batch: Floats  # The part of the mean wait that is spent behind the job's own batch.
    poisson: Waits


def steady_state(flows: Flows) -> SteadyState:
    """Work out the waits for jobs that come singly, and then add what batches and reruns do."""
    model = WaitModel(flows)
    singly = model.waits(fitted("waits"))
    waits, behind_batch = with_batches(flows, model.poisson, singly)
    correlations = model.correlations(singly, fitted("correlations"))
    return SteadyState(
        *with_feedback(flows, model.poisson, waits, behind_batch), correlations, behind_batch, model.poisson
    )
