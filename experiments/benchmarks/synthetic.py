"""Lines of any size, for the benchmarks of scaling."""

import numpy as np

from labsim import Arrivals, Distribution, JobClass, Line, Module, Visit
from labsim.model.loads.stability import module_loads


def synthetic_line(modules: int, classes: int, most_visits: int, *, load: float = 0.8, seed: int = 0) -> Line:
    """Classes with random visits, of lab-like times; the busiest module has the given load."""
    rng = np.random.default_rng(seed)
    names = [f"m{number}" for number in range(modules)]
    incubation = dict(zip(names, rng.choice([0, 300, 600, 600, 1100], modules), strict=True))

    def job_class() -> JobClass:
        visits = {
            str(name): Visit(
                service=Distribution(mean=rng.uniform(20, 70), scv=rng.uniform(0.1, 1.2)),
                incubation=Distribution(mean=incubation[name] * rng.uniform(0.8, 1.2), scv=0.1),
            )
            for name in rng.choice(names, rng.integers(1, most_visits + 1), replace=False)
        }
        return JobClass(arrivals=Arrivals(rate=rng.lognormal(), scv=rng.uniform(0.8, 2.5)), visits=visits)

    line = Line(
        time_unit="s",
        modules=dict.fromkeys(names, Module()),
        classes={f"c{number}": job_class() for number in range(classes)},
    )
    return line.scaled(load / module_loads(line, line.routing()).max())
