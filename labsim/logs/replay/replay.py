"""Playing a log's own jobs, as they came, through a line."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from labsim.errors import within
from labsim.files import FilePath
from labsim.logs.fitting import checks
from labsim.logs.fitting.estimator import MIN_JOBS, FitOptions
from labsim.logs.fitting.fit import unchecked_fit
from labsim.logs.fitting.visits.classes import sort_into_classes
from labsim.logs.observed import batch_mean, observed_tat
from labsim.logs.periods import Hours, Period, Weekdays, parse_hours, parse_weekdays, period_of
from labsim.logs.reading.export import Reading
from labsim.logs.reading.history import History, read_history
from labsim.logs.reading.source import ReadOptions
from labsim.logs.replay.changes import PlayedTimes, part_warnings, without_pauses
from labsim.logs.replay.matching import day_in_period, match_line, workload
from labsim.model.line import Line
from labsim.model.routing import Routing, RoutingLike, plan_name
from labsim.model.units import SECONDS
from labsim.model.values import FrozenDict, settle, whole
from labsim.progress import task
from labsim.results.estimate import Estimate
from labsim.results.result import ClassResult, ModuleResult
from labsim.results.shown import JSON_FORMAT, Shown
from labsim.results.tat import Tat
from labsim.simulation.counting.frames import frames
from labsim.simulation.engines.selection import EngineChoice
from labsim.simulation.player import play_given
from labsim.simulation.workload.window import Draws
from labsim.version import __version__


@dataclass(frozen=True, kw_only=True, repr=False)
class Replay(Shown):
    """The `tat` of a log's jobs when played again, beside the `observed` one, in the line's time unit.

    `routing` is None where the jobs kept their own routes. Otherwise `own_routes` is their TAT on
    the same line with those, and `gain` is how much shorter the mean is than that. Intervals say
    what another period like this one might give. `records` has a row a job, in order of arrival.
    """

    line: Line
    routing: str | None
    reading: Reading
    tat: Tat
    observed: Tat
    own_routes: Tat | None
    gain: Estimate | None
    classes: Mapping[str, ClassResult]
    observed_by_class: Mapping[str, Tat]
    modules: Mapping[str, ModuleResult]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    records: pd.DataFrame = field(compare=False)
    loader_wait: Estimate | None = None

    def __post_init__(self) -> None:
        names = ("classes", "observed_by_class", "modules", "settings")
        settle(self, **{name: FrozenDict(getattr(self, name)) for name in names})

    def to_dict(self) -> dict[str, Any]:
        """The replay as plain values, as `--json` prints it."""
        return {
            "format": JSON_FORMAT,
            "method": "replay",
            "time_unit": self.line.time_unit,
            "tat": self.tat.to_dict(),
            "classes": {name: result.to_dict() for name, result in self.classes.items()},
            "modules": {name: result.to_dict() for name, result in self.modules.items()},
            "observed": {
                "tat": self.observed.to_dict(),
                "classes": {name: {"tat": tat.to_dict()} for name, tat in self.observed_by_class.items()},
            },
            "own_routes": {"tat": self.own_routes.to_dict()} if self.own_routes else None,
            "gain": self.gain.to_dict() if self.gain else None,
            "line": self.line.name,
            "routing": self.routing,
            "log": self.reading.to_dict() | {"jobs": len(self.records)},
            "settings": dict(self.settings),
            "warnings": list(self.warnings),
            "version": __version__,
        } | ({"loader_wait": self.loader_wait.to_dict()} if self.loader_wait else {})

    def to_frame(self) -> pd.DataFrame:
        """A row for each figure, replayed or observed."""
        tats = {("replayed", "line", ""): self.tat, ("observed", "line", ""): self.observed}
        tats |= {("own routes", "line", ""): self.own_routes} if self.own_routes else {}
        tats |= {("replayed", "class", name): result.tat for name, result in self.classes.items()}
        tats |= {("observed", "class", name): tat for name, tat in self.observed_by_class.items()}
        figures = {
            (*key, name): estimate for key, tat in tats.items() for name, estimate in tat.figures().items()
        }
        for name, module in self.modules.items():
            figures |= {("replayed", "module", name, key): figure for key, figure in module.figures().items()}
        figures |= {("replayed", "line", "", "loader_wait"): self.loader_wait} if self.loader_wait else {}
        figures |= {("replayed", "line", "", "gain"): self.gain} if self.gain else {}
        rows = [(*key, estimate.value, estimate.half_width) for key, estimate in figures.items()]
        columns = ["source", "scope", "name", "figure", "value", "half_width"]
        return pd.DataFrame(rows, columns=columns).astype({"half_width": float})


def replay(
    log: "FilePath | pd.DataFrame",
    *,
    line: Line | None = None,
    routing: RoutingLike = None,
    weekdays: Weekdays = None,
    hours: Hours = None,
    seed: int = 0,
    engine: EngineChoice = "compiled",
    **reading: Unpack[ReadOptions],
) -> Replay:
    """Play a log's jobs again, with their own arrival, pipetting and incubation times.

    Args:
        log: As for `fit`, which also lists the options for reading it.
        line: Gives the modules, and each class's priority and due time. By default it is fitted to the log.
            Where its speeds or mean times are not the log's, the logged times are scaled to them.
        routing: A name, a `Routing`, a `Dynamic` or a policy function. By default, each job's own route.
        weekdays, hours: Count only the jobs that arrive then. All jobs are played.
        seed: Draws the routes of a routing that splits a class, and the line's failures, delays and
            random transport times.
    """
    seed = whole(seed, "seed", least=0)
    parse_weekdays(weekdays), parse_hours(hours)
    if line is not None:
        line.routing(routing)
    with task("Replaying the log") as done:
        with within(file=None if isinstance(log, pd.DataFrame) else log):
            history = read_history(log, reading)
            period = period_of(history, weekdays, hours)
            done(0.5)
            if line is None:
                # Jobs keep their logged times, so the line needs classes even if the log names its tests.
                without_tests = replace(history.export, tests=[])
                played = unchecked_fit(without_tests, FitOptions(profile=False, refits=False)).line
                job_class = sort_into_classes(history, np.ones(len(period.kept), bool), MIN_JOBS)[0]
                times = PlayedTimes(
                    service=without_pauses(history, played).service,
                    incubation=np.nan_to_num(history.incubation),
                    warnings=part_warnings(history, played, seed),
                )
            else:
                played, job_class, times = match_line(without_pauses(history, line), line, seed)
        warnings = [
            *history.warnings,
            *checks.clock_warnings(history),
            *checks.log_warnings(history),
            *times.warnings,
        ]
        jobs = workload(history, played, job_class, times, seed)
        result = _played(history, period, played, jobs, routing, seed, engine)
    gap = checks.difference(result.observed.mean, (result.own_routes or result.tat).mean).value
    if abs(gap) > checks.TOLERANCE and (line is None or routing is not None):
        warnings.append(
            f"On their own routes the jobs' mean TAT is {abs(gap):.0%} {'above' if gap > 0 else 'below'} the "
            "observed one, so this line is not quite the one that wrote the log. Compare replays with each "
            "other, not with the observed TAT."
        )
    return replace(
        result, settings={"weekdays": weekdays, "hours": hours, "seed": seed}, warnings=tuple(warnings)
    )


def _played(
    history: History,
    period: Period,
    line: Line,
    jobs: Draws,
    routing: RoutingLike,
    seed: int,
    engine: EngineChoice,
) -> Replay:
    """Play the jobs on their logged routes, and under the routing if there is one, and summarise that."""
    plan, kept, unit = line.routing(routing), period.kept, SECONDS[line.time_unit or "s"]
    route, routes = history.routes
    logged_routes = [routes[index] for index in route.tolist()]
    times = on_logged_routes = play_given(
        line, Routing({}), jobs, engine=engine, seed=seed, routes=logged_routes
    )
    if routing is not None:
        times = play_given(line, plan, jobs, engine=engine, seed=seed)
    records, visits = frames(line, jobs, times)
    records = records[["class", "route", "arrival", "tat"]].assign(observed=history.tat / unit)[kept]
    tat, observed, logged_route_tat = (
        records["tat"].to_numpy(),
        records["observed"].to_numpy(),
        (on_logged_routes.finish - jobs.arrival)[kept],
    )
    due = np.array(
        [np.inf if job_class.due is None else job_class.due for job_class in line.classes.values()]
    )[jobs.job_class[kept]]
    members = records.groupby("class", observed=True).indices
    by_class = {name: members[name] for name in line.classes if name in members}
    visits = visits[kept[visits["job"]]]
    # The work of a short or overloaded log goes on long after its last arrival.
    duration = max(period.exposure.sum(), _time_occupied(visits) * unit)
    modules = {}
    for name, module_visits in visits.groupby("module", observed=False):
        busy = (module_visits["end"] - module_visits["start"] - module_visits.get("paused", 0)).sum() * unit
        blocked = (module_visits["left"] - module_visits["end"]).sum() * unit
        # Work that is left over for a later shift has no time on shift to be a share of.
        on_shift = max(duration * _mean_pipettors(history, period, line, name), busy + blocked, 1e-300)
        wait = (
            batch_mean((module_visits["start"] - module_visits["queued"]).to_numpy())
            if len(module_visits)
            else Estimate(0)
        )
        modules[name] = ModuleResult(
            wait=wait,
            utilization=Estimate(busy / on_shift),
            blocked=Estimate(blocked / on_shift) if line.blocks else None,
        )
    return Replay(
        line=line,
        routing=None if routing is None else plan_name(plan),
        reading=history.reading,
        tat=observed_tat(tat, due),
        observed=observed_tat(observed, due),
        own_routes=None if routing is None else observed_tat(logged_route_tat, due),
        gain=None if routing is None else batch_mean(logged_route_tat - tat),
        classes={
            name: ClassResult(tat=observed_tat(tat[rows], due[rows]), jobs=len(rows))
            for name, rows in by_class.items()
        },
        observed_by_class={name: observed_tat(observed[rows], due[rows]) for name, rows in by_class.items()},
        modules=modules,
        settings={},
        warnings=(),
        records=records.reset_index(drop=True),
        loader_wait=batch_mean((times.admitted - jobs.arrival - jobs.delay)[kept]) if line.blocks else None,
    )


def _mean_pipettors(history: History, period: Period, line: Line, module: str) -> float:
    """How many of a module's pipettors are on shift, on average over the hours that count."""
    if not line.modules[module].shifts:
        return line.modules[module].servers
    minutes = (
        60 * 24 * day_in_period(history, line, period.first_day) + np.arange(60 * period.exposure.size) + 0.5
    )
    changes, pipettors = np.array(line.staffing(module)).T
    on_shift = pipettors[
        np.searchsorted(changes, minutes * line.day / (60 * 24) % (line.period or line.day)) - 1
    ]
    return float(np.average(on_shift.reshape(-1, 60).mean(axis=1), weights=period.exposure.ravel()))


def _time_occupied(visits: pd.DataFrame) -> float:
    """For how long any of the visits is in a queue or at a pipettor."""
    ordered = visits.sort_values("queued")
    queued, reached = ordered["queued"].to_numpy(), ordered["end"].cummax().to_numpy()
    return float(reached[-1] - queued[0] - np.maximum(queued[1:] - reached[:-1], 0).sum())
