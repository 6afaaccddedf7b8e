"""Which estimator fits which kind of log."""

from collections.abc import Mapping

from labsim.errors import InputError
from labsim.logs.fitting.estimator import Estimated, Estimator, FitOptions
from labsim.logs.fitting.hidden import estimate as hidden
from labsim.logs.fitting.visits import estimate as visits
from labsim.logs.reading.export import Export, LogKind

ESTIMATORS: Mapping[LogKind, Estimator] = {
    LogKind.START_AND_END: visits.estimate,
    LogKind.RECEIVED_AND_RESULTED: hidden.estimate,
}


def estimate(export: Export, options: FitOptions) -> Estimated:
    """Fit a line to an export of any kind."""
    if export.kind not in ESTIMATORS:
        raise InputError(f"this is a log of {export.kind.value}, and labsim cannot fit or replay that kind")
    return ESTIMATORS[export.kind](export, options)
