"""Back to the paper: a line with tubes, summarised as classes of racks from a sample of its racks."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from labsim.arrays import Floats
from labsim.errors import InputError, OverloadError
from labsim.model.arrivals import HOURS_IN_A_WEEK, Arrivals
from labsim.model.distributions import Distribution
from labsim.model.line import Line
from labsim.model.parts import JobClass, Visit, checked
from labsim.model.routing import Plan, Route, Routing
from labsim.model.stability import FULL, highest_load_words
from labsim.simulation.tubes.source import TubeDemand, TubeSource
from labsim.simulation.workload.transports import transport_columns
from labsim.simulation.workload.window import Window

_ROUGH_TUBES, _PRECISE_TUBES, _BLOCK_TUBES = 2**14, 2**17, 2**13
_MOST_CLASSES = 16  # Of one stream. Its rarer kinds of rack form one more.
_INCUBATION_SAMPLES = 20
_BURST_SERVICES = 6  # Bursts are measured over this many of a module's mean services.

LOSSES = (
    "This line summarises tubes as classes of racks. Its TAT is a rack's, from the loader to its last "
    "result: it leaves out the delay, the centrifuge, the wait for a rack and the release, and that a tube "
    "may be done before its rack.",
    "The summary holds at this load and with this menu only, since racks get fuller as the load grows. It "
    "takes classes and times to be independent, whereas a centrifuge sends all kinds of rack at once, and a "
    "full rack takes long at every module. A rack's reruns are added to its first visit.",
)


class RackClasses(NamedTuple):
    """A line of classes of racks, and for each class the stream whose routes it follows."""

    line: Line
    streams: Mapping[str, str]

    def plan(self, plan: Plan) -> Plan:
        """The same routing or policy, for these classes."""
        if not isinstance(plan, Routing):
            return plan
        fractions: dict[str, dict[Route, float]] = {name: defaultdict(float) for name in self.streams}
        for name, stream in self.streams.items():
            visits = self.line.classes[name].visits
            for route, fraction in plan[stream].items():
                fractions[name][tuple(module for module in route if module in visits)] += fraction
        return Routing(fractions, name=plan.name)


class _Sample(NamedTuple):
    """Racks, a row each. Times and counts have a column for each module."""

    arrival: Floats
    stream: np.ndarray
    is_rerun: np.ndarray  # Whether it is a tube that goes back alone.
    passes: Floats  # 0 where it does not go, and above 1 with reruns.
    work: Floats  # Of all passes together, as is the incubation.
    incubation: Floats


def as_classes(line: Line) -> Line:
    """Summarise a line with tubes as one of classes, which the analytic methods can take.

    A class holds the racks of one stream that visit the same modules. Its times come from a sample of
    racks at the line's load. The new line's `caveats` say what is lost. A line of classes stays as it is.
    """
    if not checked(line, Line, "line").tubes:
        return line
    classes = rack_classes(line, precise=True)
    routings = {name: classes.plan(line.routing(name)) for name in line.routings}
    return replace(classes.line, routings=routings)  # type: ignore[arg-type]


def centrifuge_load(line: Line) -> float:
    """The share of the time that the centrifuges would be busy if they only ever spun full."""
    spun = sum(stream.arrivals.rate for stream in line.tubes.values() if stream.centrifuge)
    return spun * line.centrifuge.time_per_tube if line.centrifuge else 0.0


def rack_classes(line: Line, *, precise: bool) -> RackClasses:
    """Sample the line's racks. Unless it is `precise`, the loads of the summary are good to about 1%."""
    if line.rate == 0:
        raise InputError("no tubes arrive: every stream has rate 0", place=("tubes",))
    if (load := centrifuge_load(line)) >= FULL:
        raise OverloadError(
            f"the centrifuge is loaded to {load:.1%} even if every spin is full, so tubes pile up before it "
            f"without end; as far as it goes, {highest_load_words(line.load / load)}"
        )
    classes = _rack_classes(line, precise, (*line.modules, *line.tests, *line.tubes))
    return classes._replace(line=replace(classes.line, load=line.load))


@lru_cache(maxsize=32)
def _rack_classes(line: Line, precise: bool, _: tuple[str, ...]) -> RackClasses:
    """The last argument is for the cache: lines are equal whatever the order of their parts."""
    sample, duration = _sample_racks(line, _PRECISE_TUBES if precise else _ROUGH_TUBES)
    capacity = np.array([line.capacity(name) for name in line.modules])
    busiest_first = np.argsort(-sample.work.sum(axis=0) / capacity, kind="stable")
    classes, streams = {}, {}
    for number, (stream, tubes) in enumerate(line.tubes.items()):
        racks = _rows(sample, sample.stream == number)
        dispersion = [_dispersion(racks, module) for module in range(len(capacity))]
        for label, members in _kinds(racks, list(line.modules)):
            visited = np.flatnonzero(members.passes.any(axis=0)).tolist()
            busiest = next(module for module in busiest_first if module in visited)
            name = f"{stream}: {label}"
            streams[name] = stream
            classes[name] = JobClass(
                arrivals=_arrivals(line, members, duration, dispersion[busiest]),
                visits={list(line.modules)[module]: _visit(members, module) for module in visited},
                priority=tubes.priority,
            )
    modules = {name: replace(module, pipetting=None, channels=None) for name, module in line.modules.items()}
    summary = Line(
        modules=modules,
        classes=classes,
        name=line.name,
        time_unit=line.time_unit,
        policies=line.policies,
        max_jobs=line.max_jobs,
        known_times=any(module.dispatch != "fifo" for module in modules.values()),
        caveats=(*line.caveats, *LOSSES),
    )
    return RackClasses(summary, streams)


def _sample_racks(line: Line, tubes: int) -> tuple[_Sample, float]:
    """The racks of about this many tubes, in whole periods; and the time in which so many tubes come."""
    length = tubes / line.rate
    length = math.ceil(length / line.period) * line.period if line.period else length
    source, window, modules = TubeSource(TubeDemand(line)), Window(transport_columns(line)), len(line.modules)
    source.start(np.uint64(0))  # The summary is the line's, whatever a run's seed.
    parts, racked, step = [], 0, length / math.ceil(length * line.rate / _BLOCK_TUBES)
    while window.horizon < length * (1 - 1e-9) or not racked:
        source.extend(window, window.horizon + step)
        window.horizon += step
        _, racked_tubes, (jobs, visits, _) = source.blocks.pop()
        racked += len(racked_tubes)
        job = np.repeat(np.arange(len(jobs) - 1), np.diff(jobs["first_visit"]))
        jobs, cell = jobs[:-1], job * modules + visits["class_visit"] % modules
        columns = np.ones(len(job)), visits["service"], visits["incubation"]
        by_module = (
            np.bincount(cell, column, len(jobs) * modules).reshape(-1, modules) for column in columns
        )
        parts.append((jobs["arrival"], jobs["job_class"], jobs["follows"] > 0, *by_module))
        window.drop(window.count)
    return _Sample(*map(np.concatenate, zip(*parts, strict=True))), racked / line.rate


def _rows(sample: _Sample, chosen: np.ndarray) -> _Sample:
    return _Sample(*(column[chosen] for column in sample))


def _kinds(racks: _Sample, modules: list[str]) -> list[tuple[str, _Sample]]:
    """Group one stream's racks by the modules that they visit, the commonest kind first."""
    flags = np.packbits(np.column_stack([racks.is_rerun, racks.passes > 0]), axis=1)
    keys = np.ascontiguousarray(flags).view(f"V{flags.shape[1]}").ravel()
    _, example, kind, count = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    common = np.argsort(-count, kind="stable")[:_MOST_CLASSES]
    kinds = []
    for number in common:
        label = " + ".join(
            name for name, passes in zip(modules, racks.passes[example[number]], strict=True) if passes
        )
        kinds.append(
            (f"rerun at {label}" if racks.is_rerun[example[number]] else label, _rows(racks, kind == number))
        )
    if len(count) > len(common):
        kinds.append(("other racks", _rows(racks, ~np.isin(kind, common))))
    return kinds


def _dispersion(racks: _Sample, module: int) -> float:
    """How bursty the racks for a module are: the variance of their number in a short time, over its mean.

    The variance is taken from the differences between neighbouring stretches, which leaves out the daily
    pattern. A value that chance could give for Poisson arrivals is taken to be theirs.
    """
    visits = (racks.passes[:, module] > 0) & ~racks.is_rerun
    if np.count_nonzero(visits) < 100 or not racks.work[visits, module].any():
        return 1.0
    times = racks.arrival[visits]
    stretch = max(_BURST_SERVICES * racks.work[visits, module].mean(), times[-1] / 1e6)
    counts = np.bincount((times / stretch).astype(np.int64))
    dispersion = float(np.mean(np.diff(counts, append=counts[-1]) ** 2.0) / (2 * counts.mean()))
    return 1.0 if abs(dispersion - 1) < 6 / math.sqrt(min(len(counts), len(times))) else dispersion


def _arrivals(line: Line, racks: _Sample, duration: float, dispersion: float) -> Arrivals:
    """A class's arrivals. Its pattern follows its work, since racks are fuller in busy hours."""
    profile = week = None
    streams = [stream.arrivals for stream in line.tubes.values()]
    if any(stream.varies for stream in streams):
        hour = (24 * racks.arrival / line.day).astype(np.int64) % HOURS_IN_A_WEEK
        work = racks.work.sum(axis=1) if racks.work.any() else None
        by_hour = np.bincount(hour, work, HOURS_IN_A_WEEK).reshape(7, 24)
        if any(stream.weekly and len(stream.week or ()) > 7 for stream in streams):
            week = _rounded_all(by_hour.ravel() / by_hour.mean())
        else:
            profile = _rounded_all(by_hour.mean(axis=0) / by_hour.mean())
            if any(stream.weekly for stream in streams):
                week = _rounded_all(by_hour.mean(axis=1) / by_hour.mean())
    scv = 1.0 if racks.is_rerun.all() else _rounded(dispersion)
    return Arrivals(
        rate=_rounded(len(racks.arrival) / duration),
        scv=scv,
        family="gamma" if scv > 1 else None,  # Many of its gaps are next to 0, as those within a burst are.
        profile=profile,
        week=week,
    )


def _visit(racks: _Sample, module: int) -> Visit:
    """A class's visit to a module."""
    service, incubation = racks.work[:, module], np.sort(racks.incubation[:, module])
    scv = round(float(service.var() / service.mean() ** 2), 4) if service.any() else 0.0
    mean = _rounded(service.mean())
    slices = np.array_split(incubation, min(_INCUBATION_SAMPLES, len(incubation)))
    samples = _rounded_all(np.array([part.mean() for part in slices]))
    return Visit(
        service=Distribution(mean=mean, scv=min(scv, 1000), family="gamma") if scv else mean,
        incubation=Distribution(samples=samples) if len(set(samples)) > 1 else samples[0],
    )


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _rounded_all(values: Floats) -> list[float]:
    return list(map(_rounded, values))
