"""How much work the reproduction does, and the searches and simulations that several tables share."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TypeVar

import labsim
from experiments.paper.checks import UNEXPLAINED, Check, overlapping
from labsim.model.line import Line
from labsim.model.routes.routing import Routing
from labsim.optimization.on_qna.annealing import anneal
from labsim.optimization.on_qna.search import Search
from labsim.results.result import Result

REPLICATIONS = 40  # Enough for control variates.
WARMUP = 10_000  # Jobs: several times the relaxation time of the busiest line here.

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The settings of one reproduction: how thorough it is, its seed, and where it writes."""

    quick: bool
    workers: int
    seed: int
    folder: Path

    @property
    def jobs(self) -> int:
        """The number of jobs in each replication."""
        return 5_000 if self.quick else 200_000

    def restarts(self, schedule: str) -> int:
        return {"scenarios": 8, "case-study": 2}[schedule]

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        """Apply a function to all items on threads, which share the work since kernels release the GIL."""
        with ThreadPoolExecutor(self.workers) as threads:
            return list(threads.map(function, items))

    def sample(self, items: list[Item], every: int) -> list[Item]:
        """All items, or in the quick mode a sample that ends with the last."""
        return items[::-every][::-1] if self.quick else items


@cache
def annealed(effort: Effort, line: Line, schedule: str, join: str = "max") -> Search:
    """The best of a few runs of a schedule, from high-to-low. The quick mode always takes the short one."""
    restarts = effort.restarts(schedule)
    return anneal(
        line,
        schedule="scenarios" if effort.quick else schedule,
        join=join,
        seed=effort.seed,
        restarts=restarts,
    )


@cache
def simulated(effort: Effort, line: Line, routing: Routing, again: bool = False) -> Result:
    """Simulate a case once for all tables. `again` asks for a longer run on another seed."""
    return labsim.simulate(
        line,
        routing,
        seed=2 * effort.seed + again,
        jobs=effort.jobs * (4 if again else 1),
        replications=REPLICATIONS,
        warmup=WARMUP // (4 if effort.quick else 1),
        workers=effort.workers,
        control_variates=True,
    )


def against_long_run(
    effort: Effort, item: str, line: Line, routing: str, value: str, half_width: str
) -> tuple[Check, Result]:
    """Our mean TAT against the independent simulation's.

    Two correct intervals fail to meet about once in a hundred, and there are 32 pairs, so a miss is run
    again, four times as long and on a fresh seed. A real difference would only get clearer.
    """
    for again in (False, True):
        result = simulated(effort, line, fixed(line, routing), again)
        check = overlapping(item, value, half_width, result.tat.mean).independent()
        if check.verdict != UNEXPLAINED:
            break
    return replace(check, note="on the second, longer run" if again else ""), result


def fixed(line: Line, routing: str | Routing) -> Routing:
    """The fixed routing of this name, with every class in it."""
    plan = line.routing(routing)
    assert isinstance(plan, Routing)
    return plan


def qna(line: Line, routing: str | Routing, join: str = "max") -> float:
    """QNA's mean TAT."""
    return labsim.analyze(line, routing, join=join).tat.mean.value
