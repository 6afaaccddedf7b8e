"""From a lab's log to a model, checked against that log."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from labsim.errors import InputError, within
from labsim.files import FilePath
from labsim.logs.fitting import checks
from labsim.logs.fitting.estimator import MIN_JOBS, FitOptions
from labsim.logs.fitting.fitted import Fit
from labsim.logs.fitting.kinds import estimate
from labsim.logs.fitting.visits.classes import sort_into_classes
from labsim.logs.jobs import logged_jobs
from labsim.logs.observed import observed_tat
from labsim.logs.periods import Hours, Weekdays, parse_hours, parse_weekdays, period_of
from labsim.logs.reading.export import Export, LogKind
from labsim.logs.reading.history import history_of
from labsim.logs.reading.read import read_export
from labsim.logs.reading.source import ReadOptions
from labsim.model.stability import FULL, module_loads
from labsim.model.values import whole
from labsim.progress import task

CHECK_BUDGET = 10_000_000  # Jobs simulated at most, to set the model beside the log.


def fit(
    log: "FilePath | pd.DataFrame",
    *,
    weekdays: Weekdays = None,
    hours: Hours = None,
    min_jobs: int = MIN_JOBS,
    profile: bool = True,
    seed: int = 0,
    workers: int | None = None,
    **reading: Unpack[ReadOptions],
) -> Fit:
    """Fit a line to a log, and set its simulated TAT beside the observed one. The model is `result.line`.

    Args:
        log: A CSV, TSV, gzip or xlsx file, a DataFrame, or "sample" for the bundled synthetic log.
        weekdays: Count only the jobs that arrive on these days, such as "mon-fri" or "sat,sun".
        hours: Count only those that arrive in these hours, such as "9-14"; the rates are then steady.
        min_jobs: A class with fewer jobs is pooled.
        profile: Whether to fit a daily profile where the log shows one.
        seed, workers: For the simulation.

    How the log is read:
        columns: The header for a role, such as {"job": "Case ID"}; "" leaves a role out.
        timezone: The lab's, such as "Europe/Amsterdam", so that a clock change bends no time.
        date_order: "day-first", "month-first" or "year-first".
        time_unit: That of times that are plain numbers.
        decimal: "point" or "comma".
        encoding: That of a file that is not Unicode, such as "cp1250".
        sheet: The name of a workbook's sheet.
        priorities: The priority column's labels, most urgent first.
        unusable: A file to write the rows that cannot be used to, each with its cause.
        max_unusable: The share of such rows above which the log is refused; by default 0.1.
    """
    min_jobs = whole(min_jobs, "min_jobs")
    whole(seed, "seed", least=0)
    if workers is not None:
        whole(workers, "workers")
    parse_weekdays(weekdays), parse_hours(hours)
    with task("Fitting the log") as done, within(file=None if isinstance(log, pd.DataFrame) else log):
        export = read_export(log, reading)
        done(0.6)
        options = FitOptions(weekdays=weekdays, hours=hours, min_jobs=min_jobs, profile=profile, seed=seed)
        fitted = unchecked_fit(export, options)
    fitted = replace(fitted, settings=dict(fitted.settings, seed=seed))
    if max(fitted.loads.values()) >= FULL:
        return fitted
    from labsim.simulation.simulate import simulate

    try:
        simulated = simulate(fitted.line, seed=seed, workers=workers, precision=0.005, budget=CHECK_BUDGET)
    except InputError as error:
        return replace(fitted, warnings=(*fitted.warnings, f"The model could not be simulated: {error}."))
    disagreement = checks.disagreement(fitted.observed, simulated.tat)
    line = replace(fitted.line, caveats=[*fitted.line.caveats, *disagreement])
    warnings = [*fitted.warnings, *disagreement]
    if simulated.run and not simulated.run.converged and not (simulated.run.precision or 1) <= 0.02:
        warnings.append("The simulated TAT is rough; `labsim simulate` on the model runs for longer.")
    return replace(fitted, line=line, simulated=simulated, warnings=tuple(warnings))


def unchecked_fit(export: Export, options: FitOptions) -> Fit:
    """Fit a line to an export, without simulating it."""
    estimated = estimate(export, options)
    name = "Fitted from the synthetic sample log" if export.reading.synthetic else "Fitted from a log"
    line = replace(estimated.line, name=name)
    jobs = logged_jobs(export, by_tube=bool(line.tubes))
    period = period_of(jobs, options.weekdays, options.hours)
    loads, tats = module_loads(line, line.routing()), jobs.tat[period.kept]
    warnings = [*export.warnings, *estimated.warnings, *line.caveats]
    warnings += checks.model_warnings(line, loads, len(tats))
    by_class = {}
    if export.kind is LogKind.START_AND_END and not line.tubes:
        history = history_of(export)
        kept = period_of(history, options.weekdays, options.hours).kept
        job_class, kinds, _ = sort_into_classes(history, kept, options.min_jobs)
        for index, name in enumerate(kinds):
            by_class[name] = observed_tat(history.tat[kept & (job_class == index)])
    return Fit(
        line=line,
        reading=export.reading,
        jobs=len(tats),
        duration=float(np.sum(period.exposure)),
        classes=estimated.classes,
        modules=estimated.modules,
        loads=dict(zip(line.modules, loads.tolist(), strict=True)),
        hours=tuple(estimated.hours),
        observed=observed_tat(tats),
        observed_by_class=by_class,
        simulated=None,
        settings={name: getattr(options, name) for name in ("weekdays", "hours", "min_jobs", "profile")},
        warnings=tuple(dict.fromkeys(warnings)),
    )
