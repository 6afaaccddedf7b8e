"""Which estimator fits which kind of log."""

from collections.abc import Mapping

from labsim.logs.fitting.estimator import Estimated, Estimator, FitOptions
from labsim.logs.fitting.hidden import estimate as hidden
from labsim.logs.fitting.instants import estimate as instants
from labsim.logs.fitting.visits import estimate as visits
from labsim.logs.reading.export import Export, LogKind

ESTIMATORS: Mapping[LogKind, Estimator] = {
    LogKind.START_AND_END: visits.estimate,
    LogKind.RECEIVED_AND_RESULTED: hidden.estimate,
    LogKind.PIPETTED_AND_RESULTED: instants.estimate,
}


def estimate(export: Export, options: FitOptions) -> Estimated:
    """Fit a line to an export of any kind."""
    return ESTIMATORS[export.kind](export, options)
