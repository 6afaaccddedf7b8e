"""From a lab's log to a model, checked against that log."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from labsim.errors import InputError, within
from labsim.files import FilePath
from labsim.logs.fitting import checks
from labsim.logs.fitting.arrivals import fit_arrivals
from labsim.logs.fitting.classes import MIN_JOBS, NO_CLASS, fit_classes, sort_into_classes
from labsim.logs.fitting.fitted import Fit
from labsim.logs.fitting.pipettors import fit_modules
from labsim.logs.observed import observed_tat
from labsim.logs.periods import Hours, Weekdays, parse_hours, parse_weekdays, period_of
from labsim.logs.reading.history import History, read_history
from labsim.logs.reading.source import ReadOptions
from labsim.model.line import Line
from labsim.model.routing import Routing
from labsim.model.stability import FULL, module_loads
from labsim.model.values import whole
from labsim.progress import task

ROUTING = "historic"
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
        history = read_history(log, reading)
        done(0.6)
        fitted = fit_history(history, weekdays=weekdays, hours=hours, min_jobs=min_jobs, profile=profile)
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


def fit_history(
    history: History,
    *,
    weekdays: Weekdays = None,
    hours: Hours = None,
    min_jobs: int = MIN_JOBS,
    profile: bool = True,
) -> Fit:
    """Fit a line to the jobs of a log, without simulating it."""
    period = period_of(history, weekdays, hours)
    job_class, kinds, class_warnings = sort_into_classes(history, period.kept, min_jobs)
    job_class[~period.kept] = NO_CLASS
    positions = pd.Series(job_class[period.kept]).groupby(job_class[period.kept]).indices
    class_jobs = [positions[index] for index in range(len(kinds))]
    arrivals, by_hour, arrival_warnings = fit_arrivals(
        period, class_jobs, resolution=history.resolution, min_jobs=min_jobs, profile=profile
    )
    classes, pool_warnings = fit_classes(history, job_class, kinds, arrivals, min_jobs)
    modules, module_warnings = fit_modules(history)
    routing = {
        name: {route: share.value for route, share in fitted.routes.items()}
        for name, fitted in classes.items()
    }
    line = Line(
        name="Fitted from the synthetic sample log" if history.reading.synthetic else "Fitted from a log",
        time_unit="s",
        modules={name: fitted.module() for name, fitted in modules.items()},
        classes={name: fitted.job_class() for name, fitted in classes.items()},
        routings={ROUTING: Routing(routing)},
    )
    loads = module_loads(line, line.routing())
    tats = history.tat[period.kept]
    # Those that say where the model differs from the lab stay with it, for every later result to repeat.
    caveats = [*checks.log_warnings(history), *period.warnings, *arrival_warnings, *module_warnings]
    warnings = [*history.warnings, *checks.clock_warnings(history), *class_warnings, *pool_warnings, *caveats]
    warnings += checks.model_warnings(line, loads, len(tats))
    return Fit(
        line=replace(line, caveats=caveats),
        reading=history.reading,
        jobs=len(tats),
        duration=float(np.sum(period.exposure)),
        classes=classes,
        modules=modules,
        loads=dict(zip(modules, loads.tolist(), strict=True)),
        hours=tuple(by_hour),
        observed=observed_tat(tats),
        observed_by_class={
            name: observed_tat(tats[members]) for name, members in zip(kinds, class_jobs, strict=True)
        },
        simulated=None,
        settings={"weekdays": weekdays, "hours": hours, "min_jobs": min_jobs, "profile": profile},
        warnings=tuple(warnings),
    )
