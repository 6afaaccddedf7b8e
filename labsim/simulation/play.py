"""Playing one run: a workload that is given, or one that is drawn as the run goes."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from labsim.errors import InputError, OverloadError, one_of
from labsim.model.line import Line
from labsim.model.routing import Dynamic, Plan, Route, Routing, route_text
from labsim.simulation.outages import OutageSampler
from labsim.simulation.setup import Engine, Setup
from labsim.simulation.window import Jobs, Times, Window, joined
from labsim.simulation.workload import Demand, Sampler, demand, stream_seed

if TYPE_CHECKING:
    import pandas as pd

EngineChoice = str | type[Engine]

# Each purpose has replications of its own, so that what one of them chose cannot bias another.
MEASURING, PILOT, SEARCHING, CONFIRMING = range(4)

_BLOCK_VISITS = 64_000  # Fewer, and the Python between blocks shows; more, and they leave the cache.
_BLOCK_JOBS_PER_CLASS = 40  # With many classes, each needs several jobs a block to be drawn efficiently.
_PYTHON_BLOCK_JOBS = 400  # With more objects alive at once, the garbage collector takes a third of the time.
_MAX_HELD_VISITS = 20_000_000


def engine_class(setup: Setup, engine: EngineChoice) -> type[Engine]:
    """The engine for a name. A user's own policy is Python, so it always runs on the SimPy engine."""
    if isinstance(engine, type) and hasattr(engine, "play"):
        return engine
    if one_of("engine", str(engine), ("compiled", "simpy")) == "simpy" or not isinstance(
        setup.plan, (Routing, Dynamic)
    ):
        from labsim.simulation.simpy_engine import SimpyEngine

        return SimpyEngine
    from labsim.simulation.event_engine import EventEngine
    from labsim.simulation.fifo_engine import FifoEngine

    return FifoEngine if setup.is_plain else EventEngine


class Player:
    """Draws and plays replications, one at a time, in memory that it reuses."""

    def __init__(self, setup: Setup, engine: type[Engine], demand: Demand) -> None:
        self.window = Window()
        self._setup, self._engine = setup, engine
        self._sampler, self._outages = Sampler(demand), OutageSampler(setup.line)
        self._block = max(
            _BLOCK_VISITS / setup.visits_per_job, _BLOCK_JOBS_PER_CLASS * len(setup.line.classes)
        )
        if not engine.compiled:
            self._block = min(self._block, _PYTHON_BLOCK_JOBS)
        self._block = min(self._block, _BLOCK_VISITS / max(self._outages.spells_per_job, 1e-9))

    def blocks(self, seed: np.uint64, jobs: float) -> Iterator[int]:
        """Yield, block after block, how many of the window's leading jobs are finished.

        They are dropped before the next block. Arrivals never stop; `jobs` is about how many are needed.
        """
        window, engine, line = self.window, self._engine(self._setup), self._setup.line
        window.clear()
        self._sampler.start(seed)
        self._outages.start(seed)
        while True:
            wanted = min(self._block, 1.02 * max(jobs - window.base - window.count, 0) + 64)
            horizon = window.horizon + max(wanted, window.count) / line.rate
            self._sampler.extend(window, horizon)
            window.horizon, window.outages = horizon, self._outages.until(horizon)
            engine.play(window)
            yield (done := window.finished())
            window.drop(done)
            if window.jobs.first[window.count] > _MAX_HELD_VISITS:
                raise OverloadError(
                    f"jobs pile up: {window.count:,} have arrived since the oldest unfinished one"
                )


def sample_times(
    line: Line, plan: Plan, *, jobs: int | None = None, until: float | None = None, seed: int = 0
) -> tuple[Jobs, Times]:
    """One run from an empty line: its first `jobs` jobs, or those that arrive before the time `until`."""
    setup = Setup.of(line, plan)
    player = Player(setup, engine_class(setup, "compiled"), demand(line))
    window, parts = player.window, []
    for done in player.blocks(stream_seed(seed, MEASURING, 0), jobs or (until or 0) * line.rate):
        kept = done if until is None else int(np.searchsorted(window.jobs.arrival[:done], until))
        if jobs is not None:
            kept = min(kept, jobs - window.base)
        parts.append(window.copy(0, kept))
        if kept < done:
            break
    return joined(parts)


def play(
    line: Line,
    plan: Plan,
    jobs: Jobs,
    *,
    engine: EngineChoice = "compiled",
    seed: int = 0,
    routes: Sequence[Route] | None = None,
) -> Times:
    """Play given jobs to their end, from an empty line at time 0, which is midnight.

    `routes`, one a job, take the place of the plan. `seed` draws the failures, if the line has any.
    """
    if np.any(np.diff(jobs.arrival, prepend=0) < 0) or not all(np.isfinite(own).all() for own in jobs):
        raise InputError("jobs must be in order of arrival, from time 0, and have finite times")
    if routes is not None:
        plan, jobs = _on_own_routes(line, jobs, routes)
    setup, window, outages = Setup.of(line, plan), Window(), OutageSampler(line)
    running = engine_class(setup, engine)(setup)
    window.load(jobs._replace(arrival=jobs.arrival + 0.0))  # Adding zero turns -0.0 into 0.0.
    outages.start(stream_seed(seed, MEASURING, 0))
    while window.finished() < window.count:
        window.horizon = 2 * max(window.horizon, float(jobs.arrival[-1]), 1.0)
        window.outages = outages.until(window.horizon)
        running.play(window)
    return window.copy(0, window.count)[1]


def _on_own_routes(line: Line, jobs: Jobs, routes: Sequence[Route]) -> tuple[Plan, Jobs]:
    """A routing that splits each class equally over the routes seen, and choices that pick each job's own."""
    names = list(line.classes)
    seen: list[dict[Route, int]] = [{} for _ in names]
    place = [
        seen[c].setdefault(route, len(seen[c]))
        for c, route in zip(jobs.job_class.tolist(), routes, strict=True)
    ]
    choice = (np.array(place) + 0.5) / np.array([len(own) for own in seen])[jobs.job_class]
    fractions = {name: dict.fromkeys(own, 1 / len(own)) for name, own in zip(names, seen, strict=True) if own}
    return line.routing(fractions), jobs._replace(choice=choice)


def frames(
    line: Line, jobs: Jobs, times: Times, *, replication: int = 0, first_job: int = 0
) -> tuple["pd.DataFrame", "pd.DataFrame"]:
    """The jobs and their visits as tables; a job's visits are in the order it made them."""
    import pandas as pd

    modules, count = list(line.modules), len(jobs.arrival)
    lengths = np.diff(jobs.first).astype(np.int64)
    job = np.repeat(np.arange(count), lengths)
    order = np.empty(len(job), np.int64)
    order[jobs.first[job] + times.step] = np.arange(len(job))
    module = times.module[order].astype(np.int64)
    text = module.astype(np.uint8).tobytes()
    route, distinct = pd.factorize(
        np.array(
            [text[a:b] for a, b in zip(jobs.first[:-1].tolist(), jobs.first[1:].tolist(), strict=True)],
            object,
        )
    )
    job_class = pd.Categorical.from_codes(jobs.job_class.astype(np.int64), list(line.classes))
    records = {
        "replication": np.full(count, replication),
        "job": first_job + np.arange(count),
        "class": job_class,
        "route": np.array([route_text(tuple(modules[m] for m in own)) for own in distinct], object)[route],
        "arrival": jobs.arrival,
        "finish": times.finish,
        "tat": times.finish - jobs.arrival,
    }
    end = (
        times.start[order]
        + jobs.service[order] / np.array([own.speed for own in line.modules.values()])[module]
    )
    visits = {name: records[name][job] for name in ("replication", "job", "class")} | {
        "module": pd.Categorical.from_codes(module, modules),
        "arrival": jobs.arrival[job],
        "queued": times.queued[order],
        "start": times.start[order],
        "end": end,
        "result": end + jobs.incubation[order],
    }
    return pd.DataFrame(records), pd.DataFrame(visits)
