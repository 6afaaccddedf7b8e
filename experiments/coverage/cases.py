"""The lines of the coverage study. To add one, add an entry to `CASES`.

A case without `exact` values is judged against a long run, so any line that can be simulated will do.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from scipy.optimize import brentq

import labsim
from experiments.markov_chains import blocking_tandem, periodic_queue
from labsim import Arrivals, Batch, Distribution, Failures, JobClass, Line, Module, Shift, Visit

Figure = tuple[str, str, str]  # A key of `Result.figures`.
MEAN, P90 = ("line", "", "mean"), ("line", "", "p90")
WAIT, UTILIZATION = ("module", "m", "wait"), ("module", "m", "utilization")
SHORT_RUN = {"jobs": 10_000}  # In each of 20 replications, without control variates.
ROUGH_RUN = {"precision": 0.1, "budget": 1_000_000}  # The default kind of run, with control variates.


@dataclass(frozen=True)
class Case:
    line: Line
    exact: Mapping[Figure, float] = field(default_factory=dict)
    options: Mapping[str, object] = field(default_factory=lambda: SHORT_RUN)  # For `simulate`.
    routing: str | None = None
    quiet: bool = False  # Whether its intervals are known to hold, so that a warning is a false alarm.


def time(mean: float, scv: float = 1, family: str | None = None) -> Distribution:
    return Distribution(mean=mean, scv=scv, family=family)


def station(rate: float, visit: Visit, module: Module | None = None, **arrivals: object) -> Line:
    """One module and one class."""
    job_class = JobClass(arrivals=Arrivals(rate=rate, **arrivals), visits={"m": visit})
    return Line(modules={"m": module or Module()}, classes={"c": job_class}, time_unit="min")


def mg1(load: float, service: Distribution, incubation: Distribution | float = 0.0, **case: object) -> Case:
    """M/G/1, by the Pollaczek-Khinchine formula. For M/M/1 the TAT is exponential."""
    visit = Visit(service=service, incubation=incubation)
    wait = load * service.mean * (1 + service.scv) / (2 * (1 - load))
    exact = {
        MEAN: wait + service.mean + visit.incubation.mean,
        WAIT: wait,
        UTILIZATION: load,
    }
    if service.kind == "exponential" and not incubation:
        exact[P90] = math.log(10) * exact[MEAN]
    return Case(station(load / service.mean, visit), exact, **case)


def gm1(load: float, scv: float, family: str, **case: object) -> Case:
    """G/M/1 with services of mean 1, where the chance of waiting solves s = E exp(-(1 - s) gap)."""
    from scipy import stats

    line = station(load, Visit(service=time(1)), scv=scv, family=family)
    first, second = line.classes["c"].arrivals.gaps.parameters

    def transform(rate: float) -> float:
        if family == "gamma":
            return (1 + second * rate) ** -first
        return stats.norm(first, second).expect(lambda log_gap: math.exp(-rate * math.exp(min(log_gap, 99))))

    waits = brentq(lambda chance: transform(1 - chance) - chance, 0.01, 0.9999)
    exact = {MEAN: 1 / (1 - waits), P90: math.log(10) / (1 - waits), UTILIZATION: load}
    return Case(line, exact, **case)


def shared_pipettor(
    streams: Mapping[str, tuple[float, Distribution]], *, priorities: bool, **case: object
) -> Case:
    """Classes with these rates and services, by Cobham's formula; with priorities, in this order."""
    residual = sum(rate * service.mean**2 * (1 + service.scv) / 2 for rate, service in streams.values())
    load = sum(rate * service.mean for rate, service in streams.values())
    classes, exact, free = {}, {}, 1.0
    for rank, (name, (rate, service)) in enumerate(streams.items()):
        visits = {"m": Visit(service=service)}
        classes[name] = JobClass(
            arrivals=Arrivals(rate=rate), visits=visits, priority=rank if priorities else None
        )
        left = free - rate * service.mean
        exact["class", name, "mean"] = service.mean + residual / (free * left if priorities else 1 - load)
        free = left
    line = Line(modules={"m": Module()}, classes=classes)
    exact[MEAN] = sum(rate * exact["class", name, "mean"] for name, (rate, _) in streams.items()) / line.rate
    return Case(line, exact, **case)


def network(middle: Distribution, **case: object) -> Case:
    """Two classes that cross three modules in opposite directions. With exponential times it is Jackson's."""
    visits = {"a": Visit(service=time(1)), "b": Visit(service=middle), "c": Visit(service=time(0.5))}
    line = Line(
        modules=dict.fromkeys(visits, Module()),
        classes=dict.fromkeys(("out", "back"), JobClass(arrivals=Arrivals(rate=0.3), visits=visits)),
        routings={"opposing": {"out": "a > b > c", "back": "c > b > a"}},
    )
    exact = {}
    if middle.kind == "exponential":
        stays = {name: 1 / (1 / visit.service.mean - line.rate) for name, visit in visits.items()}
        exact = {("module", name, "wait"): stay - visits[name].service.mean for name, stay in stays.items()}
        exact |= dict.fromkeys(
            [MEAN, ("class", "out", "mean"), ("class", "back", "mean")], sum(stays.values())
        )
    return Case(line, exact, **case)


def pipettors(count: int, load: float, service: Distribution, **case: object) -> Case:
    """M/G/c, with `count` pipettors."""
    return Case(station(count * load / service.mean, Visit(service=service), Module(servers=count)), **case)


def failing(uptime: Distribution, repair: Distribution, **case: object) -> Case:
    """M/M/1 at load 0.5, with random failures."""
    module = Module(failures=Failures(uptime=uptime, repair=repair))
    return Case(station(0.5, Visit(service=time(1)), module), **case)


def daily_peak(service: Distribution, **case: object) -> Case:
    """One pipettor at an average load of 0.5, which rises to 0.89 for a quarter of the day."""
    return Case(station(0.5, Visit(service=service), profile=[1, 4, 3, 1]), **case)


def tandem(rate: float, *, buffer: int | None = None, max_jobs: int | None = None) -> Line:
    """Two exponential modules of rate 1 in a row. The `buffer` lies between them."""
    visits = dict.fromkeys(("a", "b"), Visit(service=time(1)))
    return Line(
        modules={"a": Module(), "b": Module(buffer=buffer)},
        classes={"c": JobClass(arrivals=Arrivals(rate=rate), visits=visits)},
        routings={"in order": {"c": "a > b"}},
        max_jobs=max_jobs,
    )


def buffered(rate: float, buffer: int, **case: object) -> Case:
    """A tandem with a limited buffer, by its Markov chain."""
    tat, blocked = blocking_tandem(rate, buffer)
    return Case(tandem(rate, buffer=buffer), {MEAN: tat, ("module", "a", "blocked"): blocked}, **case)


def rerunning(rate: float, service: Distribution, rerun: float, **case: object) -> Case:
    """M/G/1 with reruns at once, by Takács's formula for the feedback queue."""
    work, stands = rate * service.mean, 1 - rerun
    tat = service.mean * (work * (1 + service.scv) + 2 * (1 - work)) / (2 * (stands - work))
    line = station(rate, Visit(service=service, rerun=rerun))
    return Case(line, {MEAN: tat, UTILIZATION: work / stands}, **case)


def in_batches(load: float, batch: Batch, **case: object) -> Case:
    """M/M/1 with services of mean 1 and batch arrivals, by the formula for M^X/G/1."""
    others_in_batch = batch.mean * (1 + batch.scv) - 1  # As a job finds it.
    wait = (2 * load + others_in_batch) / (2 * (1 - load))
    line = station(load, Visit(service=time(1)), batch=batch)
    return Case(line, {MEAN: wait + 1, UTILIZATION: load}, **case)


def held_back(
    load: float, *, delay: Distribution | float = 0.0, transport: Distribution | float = 0.0, **case: object
) -> Case:
    """M/M/1 behind a delay and a transport, both of which leave a Poisson stream Poisson."""
    line = station(load, Visit(service=time(1)), Module(transport=transport))
    job_class = replace(line.classes["c"], delay=delay)
    on_the_way, wait = job_class.delay_time.mean + line.modules["m"].transport_time.mean, load / (1 - load)
    return Case(replace(line, classes={"c": job_class}), {MEAN: on_the_way + wait + 1, WAIT: wait}, **case)


def weekly(**case: object) -> Case:
    """M/M/1 with quiet nights and weekends, whose load is 0.97 on a weekday morning."""
    week, profile, load, service = [1, 1, 1, 1, 1, 0.4, 0.4], [1, 4, 3, 1], 0.45, 6.0
    line = station(load / service, Visit(service=time(service)), week=week, profile=profile)
    weights = [day * part for day in week for part in profile]
    stretches = [(360, line.rate * weight * len(weights) / sum(weights), 1) for weight in weights]
    return Case(line, {MEAN: periodic_queue(stretches, service, most_jobs=80), UTILIZATION: load}, **case)


def in_shifts(at_shift_end: str, **case: object) -> Case:
    """Three pipettors for nine hours on weekdays, and none otherwise. With pauses it is a Markov chain."""
    rate, service = 1 / 60, 30.0
    shift = Shift(days="mon-fri", at="08:00", duration=9 * 60, servers=3)
    module = Module(servers=0, shifts=[shift], at_shift_end=at_shift_end)
    line = station(rate, Visit(service=time(service)), module)
    if at_shift_end != "pause":
        return Case(line, **case)
    stretches = [(9 * 60, rate, 3), (15 * 60, rate, 0)] * 5 + [(48 * 60, rate, 0)]
    tat = periodic_queue(stretches, service, most_jobs=160)
    return Case(line, {MEAN: tat, UTILIZATION: rate * service * 168 / (3 * 45)}, **case)


def outlier(length: float, among: int) -> Distribution:
    """Samples between 0.5 and 1.5, and one long one."""
    return Distribution(samples=[*(0.5 + index / among for index in range(among - 1)), length])


CASES = {
    "M/M/1, load 0.5": mg1(0.5, time(1), options={}, quiet=True),
    "M/M/1, load 0.8": mg1(0.8, time(1), options={}, quiet=True),
    "M/M/1, load 0.95": mg1(0.95, time(1), options={"precision": 0.1}, quiet=True),
    "Service SCV 2": mg1(0.5, time(1, 2)),
    "Service SCV 4": mg1(0.5, time(1, 4)),
    "Service SCV 4, load 0.8, controlled": mg1(0.8, time(1, 4), options=ROUGH_RUN),
    "Service SCV 10": mg1(0.5, time(1, 10)),
    "Service SCV 10, controlled": mg1(0.5, time(1, 10), options=ROUGH_RUN),
    "Service SCV 50": mg1(0.5, time(1, 50), options={"jobs": 20_000}),
    "Service SCV 50, controlled": mg1(0.5, time(1, 50), options=ROUGH_RUN),
    "Gamma service, SCV 50": mg1(0.5, time(1, 50, "gamma")),
    "Weibull service, SCV 20": mg1(0.5, time(1, 20, "weibull")),
    "Hyperexponential service, SCV 10": mg1(0.5, time(1, 10, "hyperexponential"), quiet=True),
    "Service samples, 1 outlier in 500": mg1(0.5, outlier(50, 500), quiet=True),
    "Service samples, 1 outlier in 20,000": mg1(0.5, outlier(300, 20_000), options={"jobs": 2000}),
    "Incubation SCV 4": mg1(0.5, time(1), time(20, 4), quiet=True),
    "Incubation SCV 50": mg1(0.5, time(1), time(20, 50), options={"jobs": 500}),
    "Arrival SCV 4": gm1(0.5, 4, "lognormal", quiet=True),
    "Arrival SCV 50": gm1(0.5, 50, "lognormal", options={"jobs": 1000}),
    "Gamma arrivals, SCV 50": gm1(0.5, 50, "gamma"),
    "Repair SCV 1": failing(time(200), time(10), quiet=True),
    "Repair SCV 20": failing(time(200), time(10, 20)),
    "Uptime SCV 50": failing(time(200, 50), time(10)),
    "3 pipettors, load 0.8, SCV 20": pipettors(3, 0.8, time(1, 20)),
    "3 pipettors, load 0.8, SCV 10, controlled": pipettors(3, 0.8, time(1, 10), options=ROUGH_RUN),
    "4 pipettors, load 0.5, SCV 20": pipettors(4, 0.5, time(1, 20)),
    "4 pipettors, load 0.5, SCV 1": pipettors(4, 0.5, time(1), quiet=True),
    "8 pipettors, load 0.6, SCV 50": pipettors(8, 0.6, time(1, 50)),
    "Priorities": shared_pipettor(
        {"urgent": (0.2, time(1)), "routine": (0.3, time(2, 0.5))}, priorities=True, quiet=True
    ),
    "Priorities, routine SCV 4": shared_pipettor(
        {"urgent": (0.2, time(1)), "routine": (0.3, time(2, 4))}, priorities=True
    ),
    "Priorities, routine SCV 20": shared_pipettor(
        {"urgent": (0.2, time(1)), "routine": (0.2, time(2, 20))}, priorities=True
    ),
    "A rare, long class": shared_pipettor(
        {"usual": (0.4, time(1)), "rare": (0.0005, time(100))}, priorities=False
    ),
    "A rare class of SCV 50": shared_pipettor(
        {"usual": (0.5, time(1)), "rare": (0.01, time(1, 50))}, priorities=False
    ),
    "Jackson network": network(time(1.2), quiet=True),
    "Network, one SCV of 10": network(time(1, 10)),
    "Network, one SCV of 50": network(time(1, 50)),
    "Network, one SCV of 10, controlled": network(time(1, 10), options=ROUGH_RUN),
    "Daily peak": daily_peak(time(1), quiet=True),
    "Daily peak, SCV 20": daily_peak(time(1, 20)),
    "Daily peak, SCV 20, controlled": daily_peak(time(1, 20), options=ROUGH_RUN),
    "Part: a buffer": buffered(0.55, 1, options=ROUGH_RUN, quiet=True),
    # This mean is that of the line's Markov chain.
    "Part: max_jobs": Case(tandem(0.5, max_jobs=3), {MEAN: 4.410411}, ROUGH_RUN, quiet=True),
    "Part: reruns": rerunning(0.5, time(1, 0.5), 0.3, options=ROUGH_RUN, quiet=True),
    "Part: batches": in_batches(0.6, Batch(mean=4), options=ROUGH_RUN, quiet=True),
    "Part: random transport and delay": held_back(
        0.7, delay=time(200, 0.5), transport=time(20), options=ROUGH_RUN, quiet=True
    ),
    "Part: the week": weekly(options=ROUGH_RUN, quiet=True),
    "Part: shifts that pause": in_shifts("pause", options=ROUGH_RUN, quiet=True),
    "Part: shifts that finish": in_shifts("finish", options=ROUGH_RUN, quiet=True),
    "Tail: delay SCV 50": held_back(0.5, delay=time(20, 50), options={"jobs": 500}),
    "Tail: transport SCV 50": held_back(0.5, transport=time(20, 50), options={"jobs": 500}),
    "Tail: 1 large batch in 20,000": in_batches(
        0.5, Batch(samples=[1] * 19_999 + [300]), options={"jobs": 1000}
    ),
    "Tail: reruns, service SCV 20": rerunning(0.25, time(1, 20), 0.5, options=ROUGH_RUN),
    "erasmus": Case(labsim.load("erasmus"), options={}, quiet=True),
    "hospital": Case(labsim.load("hospital"), quiet=True),
    "hospital, live routing": Case(labsim.load("hospital"), routing="dynamic", quiet=True),
}
