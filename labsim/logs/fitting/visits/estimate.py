"""The estimator for a log that has the start and the end of each pipetting."""

from dataclasses import replace

import numpy as np
import pandas as pd

from labsim.errors import some
from labsim.logs.fitting import checks
from labsim.logs.fitting.estimator import Estimated, FitOptions
from labsim.logs.fitting.shared.arrivals import ArrivalFit, fit_arrivals
from labsim.logs.fitting.visits.classes import NO_CLASS, Kind, fit_classes, sort_into_classes
from labsim.logs.fitting.visits.doubt import pipetting_doubt
from labsim.logs.fitting.visits.groups import joined, sharing_work, with_groups
from labsim.logs.fitting.visits.modules import Measured, measure_modules
from labsim.logs.fitting.visits.transport import Transported, fit_delays, fit_transport
from labsim.logs.fitting.visits.work import work_of
from labsim.logs.periods import Period, period_of
from labsim.logs.reading.export import Export
from labsim.logs.reading.history import History
from labsim.model.arrivals import Arrivals
from labsim.model.line import Line
from labsim.model.routing import Routing
from labsim.model.tables import Ints
from labsim.progress import task

ROUTING = "historic"


def estimate(export: Export, options: FitOptions) -> Estimated:
    """Fit a line to the visits of a log."""
    with task("Fitting the visits") as done:
        history, work = work_of(export)
        period = period_of(history, options.weekdays, options.hours)
        done(0.2)
        measured = measure_modules(history, work, period, options)
        transported = fit_transport(measured)
        done(0.6)
        estimated = _with_classes(export, measured, transported, period, options)
    history = measured.history
    ranges, refits = pipetting_doubt(history, period.kept, options.seed)
    caveats = [*checks.log_warnings(history), *period.warnings, *measured.caveats, *transported.caveats]
    warnings = [*history.warnings, *checks.clock_warnings(history), *estimated.warnings]
    if options.throughput:
        warnings.append(
            "The log gives the pipetting times themselves, so the maker's throughput was not used "
            f"({some(list(options.throughput))})."
        )
    return replace(
        estimated,
        line=replace(estimated.line, caveats=[*caveats, *estimated.line.caveats]),
        warnings=warnings,
        ranges=ranges,
        refits=refits if options.refits else (),
        findings=[*measured.findings, *estimated.findings],
        modules=transported.fits,
    )


def _with_classes(
    export: Export, measured: Measured, transported: Transported, period: Period, options: FitOptions
) -> Estimated:
    """Fit the classes of a line whose modules are known."""
    history = measured.history
    job_class, kinds, class_warnings = sort_into_classes(history, period.kept, options.min_jobs)
    job_class[~period.kept] = NO_CLASS
    positions = pd.Series(job_class).groupby(job_class).indices
    class_jobs = [positions[index] for index in range(len(kinds))]
    tick = export.resolution.get("arrival", history.resolution)
    arrivals, by_hour, caveats = fit_arrivals(
        period,
        [history.arrival[jobs] for jobs in class_jobs],
        resolution=tick,
        min_jobs=options.min_jobs,
        profile=options.profile,
    )
    work = np.bincount(history.module, history.service, len(history.modules))
    loads = work / [module.most_pipettors for module in transported.modules.values()]
    busiest_first = [history.modules[number] for number in np.argsort(-loads)]
    if together := _joint_batches(
        history, period, list(kinds.values()), class_jobs, arrivals, busiest_first, tick, options
    ):
        arrivals, caveats = together, [caveat for caveat in caveats if not caveat.startswith("Correlated")]
    classes, pool_warnings = fit_classes(measured, job_class, kinds, arrivals, options.min_jobs)
    delays = fit_delays(measured, transported.before_line, class_jobs)
    routing = {
        name: {route: share.value for route, share in fitted.routes.items()}
        for name, fitted in classes.items()
    }
    line = Line(
        time_unit="s",
        modules=transported.modules,
        classes={
            name: fitted.job_class(delay)
            for (name, fitted), delay in zip(classes.items(), delays, strict=True)
        },
        routings={ROUTING: Routing(routing)},
    )
    findings = []
    if together:
        findings.append(
            "Batches hold jobs of several classes. Each class has the batches that its busiest module gets."
        )
    if sharing := sharing_work(history):
        caveats.append(
            "Jobs go to whichever of two modules is less busy "
            f"({some([' or '.join(pair) for pair in sharing])}). The routing `{ROUTING}` splits them by "
            "chance, which makes longer queues. Try --routing dynamic."
        )
    if groups := joined([*options.alike, *sharing], history.modules):
        line, group_caveats = with_groups(line, groups, kinds, classes)
        caveats += group_caveats
    return Estimated(
        line=replace(line, caveats=caveats),
        warnings=[*class_warnings, *pool_warnings],
        findings=findings,
        classes=classes,
        hours=by_hour,
    )


def _joint_batches(
    history: History,
    period: Period,
    kinds: list[Kind],
    class_jobs: list[Ints],
    fits: list[ArrivalFit],
    busiest_first: list[str],
    tick: float,
    options: FitOptions,
) -> list[ArrivalFit] | None:
    """Refit the classes whose jobs come in the same batches; None if there are no such classes.

    The model's classes arrive independently, so each one's part of a batch would come alone. Giving each the
    whole batch of its busiest module keeps the bursts that this module sees.
    """
    refitted, busiest = list(fits), [min(kind.modules, key=busiest_first.index) for kind in kinds]
    for module, priority in dict.fromkeys(zip(busiest, (kind.priority for kind in kinds), strict=True)):
        visitors = [
            index for index, kind in enumerate(kinds) if module in kind.modules and kind.priority == priority
        ]
        sizes = [len(class_jobs[index]) for index in visitors]
        if len(visitors) < 2 or sum(sizes) < 100:
            continue
        times = history.arrival[np.concatenate([class_jobs[index] for index in visitors])]
        joint = fit_arrivals(period, [times], resolution=tick, profile=options.profile).streams[0].arrivals
        apart = np.average([fits[index].arrivals.dispersion for index in visitors], weights=sizes)
        if joint.batch is None or joint.dispersion < 1.15 * apart:
            continue
        for index in (index for index in visitors if busiest[index] == module):
            alone = fits[index].arrivals
            arrivals = Arrivals(rate=alone.rate, profile=alone.profile, week=alone.week, batch=joint.batch)
            refitted[index] = replace(fits[index], arrivals=arrivals, gaps=None)
    return refitted if any(new is not old for new, old in zip(refitted, fits, strict=True)) else None
