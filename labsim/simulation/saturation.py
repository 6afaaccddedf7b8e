"""The highest load that a line keeps up with.

Pipetting under way goes on while a module is down, so a module that never runs out of jobs works for
more of the time than it is up. How much more is found by playing one such pipettor through its outages.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from labsim.kernels import lean_kernel
from labsim.model.arrivals import Arrivals
from labsim.model.distributions import Distribution
from labsim.model.line import Line
from labsim.model.parts import JobClass, Module, Visit
from labsim.model.routing import Plan, Routing
from labsim.model.stability import Bottleneck, balanced_split, bottleneck, module_loads, refuse_overload
from labsim.model.tables import Floats, floats, line_table, route_table, step_rates
from labsim.simulation.workload.outages import GOING_DOWN, OutageSampler
from labsim.simulation.workload.variates import draw, streams

# The saturated pipettor plays until about this many jobs or outages, whichever come first.
_JOBS, _OUTAGES = 2**19, 2**17
_SEED = np.uint64(0)  # The limit belongs to the line, so it does not change with a run's seed.
_ORDINARY_LOAD = 0.9  # Up to here, the time a module is up is all that a run needs to know.

Mix = tuple[tuple[Distribution, float], ...]  # A module's service times, each with its share of the jobs.


class Saturation(NamedTuple):
    """`factor` on the line's rates fills the `bottleneck`. `loads` are shares of what each module can do."""

    factor: float
    bottleneck: Bottleneck
    loads: Floats


def saturation(line: Line, plan: Plan) -> Saturation:
    """Find the factor on the line's arrival rates at which a queue starts to grow without end, and where."""
    loads = module_loads(line, plan, working_shares(line, plan) if _has_outages(line) else None)
    fullest = bottleneck(line, plan, loads)
    return Saturation(1 / fullest.load if fullest.load else math.inf, fullest, loads)


def check_keeps_up(line: Line, plan: Plan) -> Floats:
    """Refuse a line at or beyond its saturation; of any other, give the module loads to size a run by.

    These are shares of the time up, which err towards longer runs. Near the limit they would call for
    endless ones, so the true load is given wherever it leaves over twice as much to spare.
    """
    cautious = loads = module_loads(line, plan)
    if cautious.max() > _ORDINARY_LOAD and _has_outages(line):
        loads = saturation(line, plan).loads
    refuse_overload(line, plan, loads, basis="the time it can work")
    return np.where(1 - loads > 2 * (1 - cautious), loads, cautious)


def _has_outages(line: Line) -> bool:
    return any(line.availability(name) < 1 for name in line.modules)


def working_shares(line: Line, plan: Plan) -> Floats:
    """The share of all time that each module would pipette if it never ran out of jobs."""
    table = line_table(line)
    if isinstance(plan, Routing):
        routes = route_table(line, plan)
        visit, module, rate = routes.visit, routes.module, step_rates(table, routes)
    else:
        visit, module = (
            np.repeat(np.arange(len(table.service_mean)), np.diff(table.member_start)),
            table.member,
        )
        # A member that the split leaves idle would get a little of each visit, were it needed.
        shares = balanced_split(table)[0] + 1e-12
        rate = np.repeat(table.rate, np.diff(table.visit_start))[visit] * shares
    services = [step.service for job_class in line.classes.values() for step in job_class.visits.values()]

    def working(number: int, name: str) -> float:
        rates = np.bincount(visit[module == number], rate[module == number], len(services))
        rates = rates * (table.service_mean > 0)
        if table.availability[number] == 1 or not rates.any():
            return float(table.availability[number])
        # Rounded, so that the same mix at another load is found in the cache.
        mix = tuple((services[k], float(f"{rates[k] / rates.sum():.6g}")) for k in np.flatnonzero(rates))
        return _working_share(replace(line.modules[name], servers=1), line.time_unit, mix)

    return floats(working(number, name) for number, name in enumerate(line.modules))


@lru_cache(maxsize=1024)
def _working_share(module: Module, time_unit: str | None, mix: Mix) -> float:
    """The share of all time that a saturated pipettor works. A module's pipettors all do the same."""
    # The sampler refuses outages that far outnumber jobs. Jobs never run out here, so any high rate will do.
    endless = JobClass(arrivals=Arrivals(rate=1e12), visits={"module": Visit(service=0.0)})
    alone = Line(modules={"module": module}, classes={"endless": endless}, time_unit=time_unit)
    sampler, availability = OutageSampler(alone), alone.availability("module")
    services = _service_times(mix) / module.speed
    outage_rate = sampler.outages_per_job * alone.rate
    horizon = min(float(services.sum()) / availability, _OUTAGES / outage_rate)
    sampler.start(_SEED)
    outages = sampler.until(horizon)
    is_down = np.cumsum(np.where(np.isin(outages["change"], GOING_DOWN), 1, -1)) > 0
    turns = outages["time"][np.diff(is_down, prepend=False)]
    starts, ends = turns[::2].copy(), np.append(turns, horizon)[1::2].copy()
    time_down = float((ends - starts).sum())
    if not 0 < time_down < horizon:
        return availability
    # The availability is known exactly, so only the work done while down is taken from the run.
    worked = _work_while_down(services, starts, ends)
    if math.isclose(time_down / horizon, 1 - availability, rel_tol=0.02):
        return availability + (1 - availability) * worked / time_down
    # The run had too few or too many of some rare, long outages, which add downtime but next to no work.
    return min(availability * (1 + worked / (horizon - time_down)), 1.0)


def _service_times(mix: Mix) -> Floats:
    """Draws from the mix, in random order."""
    named = [(("saturated", str(number)), service) for number, (service, _) in enumerate(mix)]
    variates = streams([*named, (("saturated", "order"), None)])
    uniform, services = np.empty(_JOBS), np.empty(_JOBS)
    draw(variates, len(mix), _SEED, 0, uniform)
    picked = np.searchsorted(np.cumsum([share for _, share in mix])[:-1], uniform).astype(np.uint16)
    jobs_by_service = np.split(np.argsort(picked, kind="stable"), np.cumsum(np.bincount(picked))[:-1])
    for stream, jobs in enumerate(jobs_by_service):
        drawn = np.empty(len(jobs))
        draw(variates, stream, _SEED, 0, drawn)
        services[jobs] = drawn
    return services


@lean_kernel
def _work_while_down(services: Floats, starts: Floats, ends: Floats) -> float:
    """How long a pipettor that always has a next job works in the outages from `starts` to `ends`.

    The services are used again from the first when they run out.
    """
    busy_until, job, worked = 0.0, 0, 0.0
    for outage in range(len(starts)):
        # A job that ends just as the module goes down has no successor, whatever the rounding.
        while busy_until < starts[outage] * (1 - 1e-12):
            busy_until += services[job % len(services)]
            job += 1
        worked += max(min(busy_until, ends[outage]) - starts[outage], 0.0)
        busy_until = max(busy_until, ends[outage])
    return worked
