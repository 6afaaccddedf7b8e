"""The lines that the correction is fitted to. Their seeds are apart from those that are scored."""

import numpy as np

from experiments.generator import at_load, equipped_line, generated_line
from labsim.model.arrivals import Arrivals
from labsim.model.distributions import Distribution
from labsim.model.line import Line
from labsim.model.parts import JobClass, Module, Visit
from labsim.model.routes.routing import Routing

FIRST_SEED = 100_000


def training_line(number: int) -> Line:
    """Of every ten, five are generated, three also equipped, and two plain. Some leave the usual loads."""
    seed = FIRST_SEED + number
    rng = np.random.default_rng([seed, 2])
    maker = generated_line if number % 10 < 5 else equipped_line if number % 10 < 8 else _plain_line
    line, chance = maker(seed), rng.random()
    if chance < 0.06:
        return at_load(line, rng.uniform(0.05, 0.3))
    return at_load(line, rng.uniform(0.88, 0.97)) if chance < 0.14 else line


def _plain_line(seed: int) -> Line:
    """A small line as one would type it: round SCVs, some beyond the generator's, and similar services."""
    rng = np.random.default_rng([seed, 3])
    scvs = [0, 0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4, 8]
    chances = np.array([4, 1, 2, 2, 4, 1, 3, 1, 1.5, 1]) / 20.5
    family = "gamma" if rng.random() < 0.25 else None
    names = [f"m{j}" for j in range(rng.integers(1, 6))]
    servers = rng.choice([1, 2, 3, 5, 12, 30], len(names)) if rng.random() < 0.2 else np.ones(len(names), int)
    means = servers * rng.uniform(rng.choice([0.4, 0.8, 1.0]), 1, len(names))
    visits = {
        name: Visit(service=Distribution(mean=mean, scv=rng.choice(scvs, p=chances), family=family))
        for name, mean in zip(names, means, strict=True)
    }
    classes = {
        f"c{c}": JobClass(
            arrivals=Arrivals(rate=rng.uniform(0.3, 1), scv=rng.choice(scvs, p=chances), family=family),
            visits=visits,
        )
        for c in range(rng.integers(1, 4))
    }
    routes = {name: names[:: rng.choice([1, 1, -1])] for name in classes}
    modules = {name: Module(servers=int(count)) for name, count in zip(names, servers, strict=True)}
    line = Line(modules=modules, classes=classes, routings={"generated": Routing(routes)})
    return at_load(line, rng.uniform(0.3, 0.95))
