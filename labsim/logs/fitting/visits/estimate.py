"""The estimator for a log that has the start and the end of each pipetting."""

import pandas as pd

from labsim.logs.fitting import checks
from labsim.logs.fitting.estimator import Estimated, FitOptions
from labsim.logs.fitting.shared.arrivals import fit_arrivals
from labsim.logs.fitting.visits.classes import NO_CLASS, fit_classes, sort_into_classes
from labsim.logs.fitting.visits.pipettors import fit_modules
from labsim.logs.periods import period_of
from labsim.logs.reading.export import Export
from labsim.logs.reading.history import history_of
from labsim.model.line import Line
from labsim.model.routing import Routing

ROUTING = "historic"


def estimate(export: Export, options: FitOptions) -> Estimated:
    """Fit a line with classes to the visits of a log."""
    history, min_jobs = history_of(export), options.min_jobs
    period = period_of(history, options.weekdays, options.hours)
    job_class, kinds, class_warnings = sort_into_classes(history, period.kept, min_jobs)
    job_class[~period.kept] = NO_CLASS
    positions = pd.Series(job_class[period.kept]).groupby(job_class[period.kept]).indices
    streams = [history.arrival[period.kept][positions[index]] for index in range(len(kinds))]
    arrivals, by_hour, arrival_warnings = fit_arrivals(
        period,
        streams,
        resolution=export.resolution.get("arrival", history.resolution),
        min_jobs=min_jobs,
        profile=options.profile,
    )
    classes, pool_warnings = fit_classes(history, job_class, kinds, arrivals, min_jobs)
    modules, module_warnings = fit_modules(history)
    routing = {
        name: {route: share.value for route, share in fitted.routes.items()}
        for name, fitted in classes.items()
    }
    line = Line(
        time_unit="s",
        modules={name: fitted.module() for name, fitted in modules.items()},
        classes={name: fitted.job_class() for name, fitted in classes.items()},
        routings={ROUTING: Routing(routing)},
        caveats=[*checks.log_warnings(history), *period.warnings, *arrival_warnings, *module_warnings],
    )
    return Estimated(
        line=line,
        warnings=[*history.warnings, *checks.clock_warnings(history), *class_warnings, *pool_warnings],
        classes=classes,
        modules=modules,
        hours=by_hour,
    )
