"""The exact method: Section 3 of Tsai et al. (2023), on the lines where it holds."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NoReturn

from labsim.analytic.stages import Mixture, Stages
from labsim.errors import NotApplicableError
from labsim.model.features import representable
from labsim.model.line import Line
from labsim.model.parts import Visit
from labsim.model.routing import Plan, Route, Routing, route_text
from labsim.model.stability import check_stable
from labsim.results.estimate import Estimate
from labsim.results.result import ClassResult, ModuleResult, Result
from labsim.results.tat import Tat


@dataclass(frozen=True)
class Stream:
    """The jobs of one class that take one route: one of the paper's job types."""

    job_class: str
    route: Route
    fraction: float
    rate: float
    visits: tuple[Visit, ...]


class Network:
    """A line with Poisson arrivals and one exponential service time a module, so that (14) to (19) hold."""

    def __init__(self, line: Line, plan: Plan) -> None:
        self.routing: Routing = representable(line, plan, method="the exact method", takes=("groups",))
        self.load = dict(zip(line.modules, check_stable(line, self.routing).tolist(), strict=True))
        self.streams: list[Stream] = []
        self.service: dict[str, float] = {}
        first_class: dict[str, str] = {}
        for name, job_class in line.classes.items():
            visit_names = line.visit_names(name)
            for route, fraction in self.routing[name].items():
                if fraction > 0:
                    visits = tuple(job_class.visits[visit_names[module]] for module in route)
                    self.streams.append(
                        Stream(name, route, fraction, fraction * job_class.arrivals.rate, visits)
                    )
        for stream in self.streams:
            name, arrivals = stream.job_class, line.classes[stream.job_class].arrivals
            for module, visit in zip(stream.route, stream.visits, strict=True):
                mean = visit.service.mean / line.modules[module].speed
                if mean > 0 and arrivals.rate > 0 and arrivals.gaps.kind != "exponential":
                    gaps = f"{arrivals.gaps.kind} gaps with SCV {arrivals.scv:g}"
                    _refuse("Poisson arrivals", f"class {name!r} has {gaps}")
                if mean > 0 and visit.service.kind != "exponential":
                    found = f"that of class {name!r} at module {module!r} is {visit.service.kind}"
                    _refuse("exponential service times", found)
                if not math.isclose(self.service.setdefault(module, mean), mean, rel_tol=1e-12):
                    found = f"classes {first_class[module]!r} and {name!r} differ at module {module!r}"
                    _refuse("the same mean service time for all classes", found)
                first_class.setdefault(module, name)

    def sojourn(self, module: str) -> float:
        """The mean wait and service: equation (19)."""
        return self.service.get(module, 0.0) / (1 - self.load[module])

    def queues(self, stream: Stream) -> Route:
        """The part of a route where jobs can be held up."""
        return tuple(module for module in stream.route if self.service[module] > 0)


def exact(line: Line, plan: Plan) -> Result:
    """The whole TAT distribution of tandems, and the mean of other routes whose incubations all come last."""
    network = Network(line, plan)
    passing: dict[str, set[Route]] = defaultdict(set)
    for stream in network.streams:
        for module in network.queues(stream) if stream.rate > 0 else ():
            passing[module].add(network.queues(stream))

    known: dict[Stages, Stages] = {}  # Equal routes share their numerical work.
    by_class: dict[str, list[tuple[Stream, float, Stages | None]]] = defaultdict(list)
    warnings: list[str] = []
    for stream in network.streams:
        if broken := _broken_assumption(network, stream, passing):
            if any(visit.incubation.mean > 0 for visit in stream.visits[:-1]):
                _refuse(*broken)
            warnings = warnings or [f"only the mean TAT is exact: percentiles need {', but '.join(broken)}"]
            mean = sum(map(network.sojourn, stream.route)) + stream.visits[-1].incubation.mean  # (16)
            by_class[stream.job_class].append((stream, mean, None))
        else:
            stages = _stages(network, stream)
            stages = known.setdefault(stages, stages)
            by_class[stream.job_class].append((stream, stages.moments[1][0], stages))

    classes = {}
    for name, parts in by_class.items():
        mixture = _mixture([(stages, stream.fraction) for stream, _, stages in parts])
        due = line.classes[name].due
        late = None if mixture is None or due is None else mixture.survival(due)
        classes[name] = _tat(sum(stream.fraction * mean for stream, mean, _ in parts), mixture, late)
    rates = {name: own.arrivals.rate for name, own in line.classes.items() if own.arrivals.rate > 0}
    mixture = _mixture([(stages, s.rate / line.rate) for name in rates for s, _, stages in by_class[name]])
    lates = [(rate, classes[name].late) for name, rate in rates.items() if line.classes[name].due is not None]
    late = None
    if lates and all(own is not None for _, own in lates):
        late = Estimate(sum(rate * own.value for rate, own in lates if own) / sum(rate for rate, _ in lates))
    return Result(
        method="exact",
        line=line,
        routing=network.routing,
        tat=_tat(
            sum(rate * classes[name].mean.value for name, rate in rates.items()) / line.rate, mixture, late
        ),
        classes={name: ClassResult(tat=tat) for name, tat in classes.items()},
        modules={
            name: ModuleResult(wait=Estimate(load * network.sojourn(name)), utilization=Estimate(load))
            for name, load in network.load.items()
        },
        warnings=tuple(warnings),
    )


def _broken_assumption(
    network: Network, stream: Stream, passing: dict[str, set[Route]]
) -> tuple[str, str] | None:
    """What Theorem 4 needs and a stream lacks. Where routes cross, a job's sojourn times can be dependent."""
    queues = network.queues(stream)
    for module in queues if len(queues) > 1 else ():
        if others := passing[module] - {queues}:
            found = f"{route_text(queues)!r} and {route_text(min(others))!r} share module {module!r}"
            return "all jobs at a module to take the same route", found
    for module, visit in zip(stream.route, stream.visits, strict=True):
        if visit.incubation.mean > 0 and visit.incubation.kind != "exponential":
            found = f"that of class {stream.job_class!r} at module {module!r} is {visit.incubation.kind}"
            return "exponential incubation times", found
    return None


def _stages(network: Network, stream: Stream) -> Stages:
    def rate(mean: float) -> float:
        return 1 / mean if mean > 0 else math.inf

    incubation = [rate(visit.incubation.mean) for visit in stream.visits]
    if not network.queues(stream):
        incubation.sort()  # All start at once, so the order does not matter: (17).
    return Stages(tuple(rate(network.sojourn(module)) for module in stream.route), tuple(incubation))


def _mixture(parts: list[tuple[Stages | None, float]]) -> Mixture | None:
    shares: dict[Stages, float] = defaultdict(float)
    for stages, share in parts:
        if stages is None:
            return None
        shares[stages] += share
    return Mixture(tuple(shares.items()))


def _tat(mean: float, mixture: Mixture | None, late: Estimate | None) -> Tat:
    variance = None if mixture is None else Estimate(mixture.variance)
    return Tat(mean=Estimate(mean), variance=variance, late=late, distribution=mixture)


def _refuse(needed: str, found: str) -> NoReturn:
    raise NotApplicableError(
        f"the exact method needs {needed}, but {found}; use another method or simulation"
    )
