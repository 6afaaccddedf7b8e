"""What makes a line miss a target: found by simulating it with parts of a job's time taken away."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from labsim.errors import OverloadError
from labsim.model.arrivals import Arrivals
from labsim.model.line import Line
from labsim.model.parts import JobClass, Visit
from labsim.model.routing import Plan, Routing
from labsim.model.stability import visited_modules
from labsim.results.estimate import Estimate
from labsim.simulation.simulate import simulate
from labsim.studies.capacity.search import target_figures
from labsim.studies.capacity.targets import Target

INCUBATION, PIPETTING, TRANSPORT = "incubation", "pipetting", "transport"
DOWNTIME, FAILURES, QUEUE = "downtime", "failures", "queue"
_JOB_TIMES, _OUTAGES = (INCUBATION, PIPETTING, TRANSPORT), (DOWNTIME, FAILURES)
_MOST_TRIED = 12  # Modules whose outages are tried one by one.
_MOST_RECORDED = 10_000  # Jobs in a replication whose visits are kept.
_BUDGET = 4_000_000  # Bounds the search for the warm-up on a line near its limit.


@dataclass(frozen=True, kw_only=True)
class Cause:
    """The `parts` of the TAT that make a target fail, and the `modules` where they weigh most.

    The parts are some of incubation, pipetting and transport, or of downtime and failures; or queue.
    `figure` is the target's figure with only those job times, or without those outages; of a queue,
    it is the mean wait there.
    """

    parts: tuple[str, ...]
    modules: tuple[str, ...]
    figure: Estimate

    def to_dict(self) -> dict[str, Any]:
        return {"parts": list(self.parts), "modules": list(self.modules), "figure": self.figure.to_dict()}


class Diagnosis:
    """Looks for the cause of one target's miss, among the modules that the target's jobs visit."""

    def __init__(self, plan: Plan, target: Target, *, jobs: int, seed: int, workers: int) -> None:
        self._plan, self._target, self._jobs = plan, target, jobs
        self._options: dict[str, Any] = {"seed": seed, "workers": workers, "budget": _BUDGET}

    def when_empty(self, empty: Line) -> Cause:
        """Why a nearly empty line misses the target: the fewest parts that are enough to miss it."""
        present = [part for part in _JOB_TIMES if self._time_by_place(empty, [part]).total()]
        steps = ((INCUBATION,), (PIPETTING,), (TRANSPORT,), (INCUBATION, PIPETTING), _JOB_TIMES)
        suspects = dict.fromkeys(tuple(part for part in step if part in present) for step in steps)
        for parts in filter(None, suspects):
            figure = self._figure(_with_only(empty, parts))
            # Where all the job's times together come within noise of the limit, little else is to blame.
            close = len(parts) == len(present) and figure.covers(self._target.limit)
            if figure.value > self._target.limit or close:
                return Cause(parts=parts, modules=self._slowest(empty, parts), figure=figure)
        return self._outages(empty) or self._queue(empty)

    def under_load(self, missed: Line, highest: Line) -> Cause:
        """Why the line misses the target at one load, though it meets it up to the `highest`."""
        return self._outages(missed) or self._queue(highest)

    def _outages(self, line: Line) -> Cause | None:
        """The fewest kinds of outage without which the target is met, if there are any."""
        visited = visited_modules(line, self._plan, self._target.classes(line))
        for parts in ((DOWNTIME,), (FAILURES,), _OUTAGES):
            modules_by_kind = [[name for name in visited if _has_outage(line, name, part)] for part in parts]
            if not all(modules_by_kind):
                continue
            modules = [name for name in visited if any(name in names for names in modules_by_kind)]
            figure = self._figure(_without(line, parts, modules))
            if not self._meets(figure):
                continue
            # A module is cleared of blame if the target is still met with its outages put back.
            for name in list(modules) if len(modules) <= _MOST_TRIED else []:
                others = [other for other in modules if other != name]
                if others and self._meets(reached := self._figure(_without(line, parts, others))):
                    modules, figure = others, reached
            return Cause(parts=parts, modules=tuple(modules), figure=figure)
        return None

    def _queue(self, line: Line) -> Cause:
        """Where the target's own jobs, which may go before others, do most of their waiting."""
        classes = self._target.classes(line)
        jobs = min(self._jobs, _MOST_RECORDED)
        visits = simulate(line, self._plan, jobs=jobs, records=True, **self._options).visits
        assert visits is not None
        visits = visits[visits["class"].isin(classes)]
        if visits.empty:  # The class is too rare for so short a run.
            return Cause(parts=(QUEUE,), modules=(), figure=Estimate(math.nan))
        waits = visits["start"] - visits["queued"]
        places: list[tuple[str, ...]] = [(name,) for name in visited_modules(line, self._plan, classes)]
        if not isinstance(self._plan, Routing):  # Live routing makes one queue of a group's.
            places = list(self._time_by_place(line, [PIPETTING]))
        modules = max(places, key=lambda place: waits[visits["module"].isin(place)].sum())
        wait = waits[visits["module"].isin(modules)].mean()
        return Cause(parts=(QUEUE,), modules=modules, figure=Estimate(wait))

    def _time_by_place(self, line: Line, parts: Collection[str]) -> Counter[tuple[str, ...]]:
        """The mean time that these parts take at each module or group, weighted by the classes' rates."""
        times: Any = Counter()
        for name in self._target.classes(line):
            job_class, visited = line.classes[name], visited_modules(line, self._plan, [name])
            for place, visit in job_class.visits.items():
                members = tuple(member for member in line.members(place) if member in visited)
                for module in (line.modules[member] for member in members):
                    means = {
                        INCUBATION: visit.incubation.mean,
                        PIPETTING: visit.service.mean / module.speed,
                        TRANSPORT: module.transport_time.mean,
                    }
                    time = sum(means[part] for part in parts)
                    times[members] += job_class.arrivals.rate * time / len(members)
        return Counter(times)

    def _slowest(self, line: Line, parts: Collection[str]) -> tuple[str, ...]:
        """The module, or the members of the group, where these parts take longest."""
        times = self._time_by_place(line, parts)
        return max(times, key=times.__getitem__)

    def _meets(self, figure: Estimate) -> bool:
        """Whether the whole interval is within the limit, so that noise is not taken for a cure."""
        return figure.value + (figure.half_width or 0) <= self._target.limit

    def _figure(self, line: Line) -> Estimate:
        """Simulate the target's figure on this line. It is infinite if the line is overloaded."""
        try:
            return target_figures(
                simulate(line, self._plan, jobs=self._jobs, **self._options), [self._target]
            )[0]
        except OverloadError:
            return Estimate(math.inf)


def _has_outage(line: Line, module: str, kind: str) -> bool:
    failures = line.modules[module].failures
    return bool(line.windows(module) if kind == DOWNTIME else failures and failures.repair.mean)


def _without(line: Line, kinds: Collection[str], modules: Collection[str]) -> Line:
    """The line without these kinds of outage at these modules."""
    removed: dict[str, Any] = {kind: () if kind == DOWNTIME else None for kind in kinds}
    changed = {name: replace(line.modules[name], **removed) for name in modules}
    return replace(line, modules={**line.modules, **changed})


def _with_only(empty: Line, parts: Collection[str]) -> Line:
    """The line with no outages and next to no waiting, on which only `parts` of a job's times are left."""

    def reduced(job_class: JobClass) -> JobClass:
        visits = {
            place: Visit(
                service=visit.service if PIPETTING in parts else 0.0,
                incubation=visit.incubation if INCUBATION in parts else 0.0,
            )
            for place, visit in job_class.visits.items()
        }
        return replace(job_class, arrivals=Arrivals(rate=job_class.arrivals.rate / 100), visits=visits)

    modules = {
        name: replace(
            module, downtime=(), failures=None, transport=module.transport if TRANSPORT in parts else 0.0
        )
        for name, module in empty.modules.items()
    }
    classes = {name: reduced(job_class) for name, job_class in empty.classes.items()}
    return replace(empty, modules=modules, classes=classes)
