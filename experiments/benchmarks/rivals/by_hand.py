"""What labsim is measured against: a plain SimPy model, a Lindley recursion, and bare random numbers."""

import random
from collections.abc import Callable, Generator
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import simpy

from labsim import Distribution, Line, Routing


def _sampler(time: Distribution, rng: random.Random) -> Callable[[], float]:
    if time.kind == "constant":
        return lambda: time.mean
    if time.kind == "exponential":
        return partial(rng.expovariate, 1 / time.mean)
    return partial(rng.lognormvariate, *time.parameters)


def plain_simpy(line: Line, routing: Routing, jobs: int, seed: int = 0) -> np.ndarray:
    """The TATs of about `jobs` jobs, from the model that SimPy's tutorial leads to."""
    env, rng, tats = simpy.Environment(), random.Random(seed), []
    pipettors = {name: simpy.Resource(env) for name in line.modules}

    def job(route: tuple[str, ...], draws: dict[str, Any]) -> Generator[simpy.Event, Any, None]:
        arrival, incubations = env.now, []
        for module in route:
            service, incubation = draws[module]
            with pipettors[module].request() as turn:
                yield turn
                yield env.timeout(service())
            if incubation:
                incubations.append(env.timeout(incubation()))
        if incubations:
            yield env.all_of(incubations)
        tats.append(env.now - arrival)

    def source(name: str) -> Generator[simpy.Event, Any, None]:
        job_class, routes, edges = (
            line.classes[name],
            list(routing[name]),
            list(accumulate(routing[name].values())),
        )
        gap = _sampler(job_class.arrivals.gaps, rng)
        draws = {
            module: (_sampler(visit.service, rng), visit.incubation.mean and _sampler(visit.incubation, rng))
            for module, visit in job_class.visits.items()
        }
        while True:
            yield env.timeout(gap())
            env.process(job(rng.choices(routes, cum_weights=edges)[0] if routes[1:] else routes[0], draws))

    for name in line.classes:
        env.process(source(name))
    env.run(until=jobs / line.rate)
    return np.array(tats)


def _draw(time: Distribution, rng: np.random.Generator, count: int) -> np.ndarray | float:
    if time.kind == "constant":
        return time.mean
    if time.kind == "exponential":
        return rng.exponential(time.mean, count)
    return rng.lognormal(*time.parameters, count)


def numpy_lindley(line: Line, jobs: int, seed: int = 0) -> np.ndarray:
    """The TATs of Poisson jobs that all have the first class's times and order, and no incubation."""
    rng = np.random.default_rng(seed)
    arrival = leaving = np.cumsum(rng.exponential(1 / line.rate, jobs))
    for visit in next(iter(line.classes.values())).visits.values():
        service = np.broadcast_to(_draw(visit.service, rng, jobs), jobs)
        work = np.cumsum(service)
        leaving = work + np.maximum.accumulate(leaving - work + service)
    return leaving - arrival


def only_draw(line: Line, routing: Routing, jobs: int, seed: int = 0) -> None:
    """The floor: NumPy draws the random numbers that `jobs` jobs need, in blocks that fit the cache."""
    rng, block = np.random.default_rng(seed), 100_000
    for _ in range(jobs // block):
        for name, job_class in line.classes.items():
            count = round(block * job_class.arrivals.rate / line.rate)
            _draw(job_class.arrivals.gaps, rng, count)
            if len(routing[name]) > 1:
                rng.random(count)
            for visit in job_class.visits.values():
                _draw(visit.service, rng, count)
                _draw(visit.incubation, rng, count)
