"""Random lines for validation: the same seed always gives the same line.

A line has 2-10 modules, 1-20 classes, a bottleneck load of 0.3-0.95, SCVs of 0-4 in every family,
and incubation from none to dominant. Its one routing, "generated", has common, opposing or mixed
routes.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from labsim.model.arrivals import Arrivals
from labsim.model.distributions import Distribution
from labsim.model.line import Line
from labsim.model.loads.stability import module_loads
from labsim.model.parts import JobClass, Module, Visit
from labsim.model.routes.routing import Route, Routing

MAX_SCV = 4.0
LOADS = (0.3, 0.95)


def generated_line(seed: int) -> Line:
    """A line of the paper's kind: one pipettor a module, first come, first served."""
    rng = np.random.default_rng([seed, 0])
    modules = [f"m{number + 1}" for number in range(rng.integers(2, 11))]
    class_count = int(rng.integers(1, 21) if rng.random() < 0.5 else rng.integers(1, 5))
    rates = rng.dirichlet(np.full(class_count, rng.choice([0.7, 3.0]))) * 0.99 + 0.01 / class_count
    # By class and module: whether the class visits it. Every class and every module gets a visit.
    needs = rng.random((class_count, len(modules))) < rng.choice([0.4, 0.7, 1.0])
    needs[np.arange(class_count), rng.integers(len(modules), size=class_count)] = True
    needs[rng.integers(class_count, size=len(modules)), np.arange(len(modules))] |= ~needs.any(axis=0)

    # Lines differ in character, or all of them would average out to much the same mix.
    arrival_scv, service_scv = rng.choice([1.0, 2.0, MAX_SCV, MAX_SCV]), rng.choice([0.5, 1.0, 2.0, MAX_SCV])
    class_spread = rng.choice([0.0, 0.3, 0.8])
    means = np.exp(class_spread * rng.standard_normal(needs.shape))
    relative_loads = rng.uniform(rng.choice([0.15, 0.5, 0.85, 1.0]), 1.0, len(modules))
    means *= relative_loads / (rates @ (means * needs))
    incubation = rng.choice([0.0, 1.0, 1.0, 1.0]) * np.exp(rng.uniform(np.log(0.3), np.log(60)))
    incubation_scv = rng.choice([0.0, 0.3, 1.0, MAX_SCV])
    module_shapes = [_time(rng, 1.0, service_scv) for _ in modules]

    classes = {}
    for class_number in range(class_count):
        visits = {}
        for module_number in np.flatnonzero(needs[class_number]):
            shape = (
                module_shapes[module_number]
                if class_spread == 0 or rng.random() < 0.5
                else _time(rng, 1.0, service_scv)
            )
            incubation_mean = incubation * rng.uniform(0.1, 2.0) * (rng.random() < 0.8)
            visits[modules[module_number]] = Visit(
                service=_with_mean(shape, means[class_number, module_number]),
                incubation=_time(rng, incubation_mean, incubation_scv),
            )
        gaps = _time(rng, 1.0, arrival_scv, exponential=0.25)
        arrivals = Arrivals(
            rate=float(rates[class_number]), scv=gaps.scv, family=gaps.family, samples=gaps.samples
        )
        classes[f"c{class_number + 1}"] = JobClass(arrivals=arrivals, visits=visits)
    line = Line(
        name=f"Generated line {seed}",
        modules=dict.fromkeys(modules, Module()),
        classes=classes,
        routings={"generated": _routing(rng, classes)},
    )
    return at_load(line, rng.uniform(*LOADS))


def equipped_line(seed: int) -> Line:
    """`generated_line(seed)` with some of: several pipettors, a group, transport and priorities."""
    line = generated_line(seed)
    rng = np.random.default_rng([seed, 1])
    load = float(module_loads(line, line.routing()).max())
    has_servers, has_group, has_transport, has_priorities = rng.random(4) < (0.6, 0.35, 0.35, 0.6)
    modules = {}
    for name in line.modules:
        count = int(rng.choice([1, 2, 2, 3, 4, 8])) if has_servers else 1
        modules[name] = Module(servers=count, speed=1 / count, transport=rng.uniform(0, 3) * has_transport)
    classes = dict(line.classes)
    if has_priorities:
        levels = rng.integers(2, 4)
        classes = {
            name: replace(job_class, priority=int(rng.integers(levels)))
            for name, job_class in classes.items()
        }
    line = replace(line, modules=modules, classes=classes)
    return at_load(_with_group(rng, line) if has_group else line, load)


def at_load(line: Line, load: float) -> Line:
    """The line with its arrival rates scaled so that the busiest module has this load."""
    return replace(line.scaled(load / float(module_loads(line, line.routing()).max())), load=1.0)


def _time(rng: Generator, mean: float, most_scv: float, *, exponential: float = 0.12) -> Distribution:
    """Draw a distribution of any family with this mean. `exponential` is the chance of an exponential one."""
    draw = rng.random()
    if draw < 0.15 or most_scv == 0 or mean == 0:
        return Distribution(mean=float(mean), scv=0)
    if draw < 0.15 + exponential and most_scv >= 1:
        return Distribution(mean=float(mean), scv=1)
    scv = float(rng.uniform(0.01, most_scv))
    family = str(rng.choice(["lognormal", "lognormal", "gamma", "weibull", "hyperexponential", "empirical"]))
    if family == "empirical":
        while True:
            samples = rng.gamma(1 / scv, scv, rng.integers(5, 60)) + 1e-3
            if (time := Distribution(mean=float(mean), samples=samples.tolist())).scv <= most_scv:
                return time
    if family == "hyperexponential" and scv < 1:
        family = "lognormal"
    return Distribution(mean=float(mean), scv=scv, family=family)


def _with_mean(time: Distribution, mean: float) -> Distribution:
    return Distribution(mean=float(mean), scv=time.scv, family=time.family, samples=time.samples)


def _routing(rng: Generator, classes: dict[str, JobClass]) -> Routing:
    """Draw a routing, in which the classes take one order, opposing orders, or random ones."""
    style = rng.choice(["common", "opposing", "shuffled", "mixed"], p=[0.2, 0.25, 0.15, 0.4])
    fractions: dict[str, dict[Route, float]] = {}
    for number, (name, job_class) in enumerate(classes.items()):
        order = tuple(job_class.visits)
        if style == "common":
            routes = [order]
        elif style == "opposing":
            routes = [order, order[::-1]] if len(classes) == 1 else [order[:: -1 if number % 2 else 1]]
        else:
            count = 1 if style == "shuffled" else rng.integers(1, 5)
            routes = [tuple(order[k] for k in rng.permutation(len(order))) for _ in range(count)]
        routes = list(dict.fromkeys(routes))
        fractions[name] = dict(zip(routes, rng.dirichlet(np.full(len(routes), 2.0)).tolist(), strict=True))
    return Routing(fractions)


def _with_group(rng: Generator, line: Line) -> Line:
    """One module becomes a group of two that share its speed, and its jobs roughly in proportion."""
    group = str(rng.choice(list(line.modules)))
    speed_share = rng.uniform(0.3, 0.7)
    job_share = speed_share + rng.uniform(-0.05, 0.05)
    modules = dict(line.modules)
    original = modules.pop(group)
    members = {f"{group}a": (speed_share, job_share), f"{group}b": (1 - speed_share, 1 - job_share)}
    modules |= {name: replace(original, speed=original.speed * part) for name, (part, _) in members.items()}
    fractions: dict[str, dict[Route, float]] = {name: {} for name in line.classes}
    for name, routes in line.routings["generated"].items():
        for route, fraction in routes.items():
            for member, (_, part) in members.items():
                taken = tuple(member if module == group else module for module in route)
                fractions[name][taken] = fractions[name].get(taken, 0.0) + fraction * part
    return replace(
        line, modules=modules, groups={group: list(members)}, routings={"generated": Routing(fractions)}
    )
