"""labsim beside Ciw, an independent simulator, on lines that both can express. Needs `pip install ciw`.

Ciw has no fork, so its run gives the ends of pipetting and the incubations are drawn afterwards. The
delay and the loader are one node with unlimited servers, and so is each transport. Downtime is a shift
without servers.

The lines keep clear of the rules in which the two differ:

- Ciw gives a free place to the job that was blocked first, whatever its priority and even if it is still in
  the loader. It keeps no place for a job that travels, and jobs that block each other stay blocked.
- Ciw brings fresh servers for every shift, while those of the last one finish their jobs on overtime. So
  the shifts here either pause their jobs, or lie further apart than any pipetting lasts.
"""

import argparse
import math
import random
from collections import defaultdict
from dataclasses import replace
from itertools import groupby
from typing import Any

import ciw
import numpy as np
import pandas as pd

import labsim
from experiments.common import Targets, output_folder
from labsim import Arrivals, Distribution, Downtime, Estimate, Line, Module
from labsim.model.timetable import working_pipettors
from labsim.stats.intervals import mean_interval

REPLICATIONS = 12
ENTRANCE = 1  # Ciw's nodes count from 1. The modules come next, and then the transports to them.

BUFFERS = """
    modules = { a.buffer = 1, b = {}, c = { servers = 2, buffer = 0 } }
    [classes.x]
    arrivals.rate = 0.4
    visits.a = { service = { mean = 1 }, incubation = 4 }
    visits.c.service = { mean = 1.5, scv = 0.5 }
    [classes.y]
    arrivals.rate = 0.3
    visits = { b.service = { mean = 1, scv = 0.3 }, c.service = { mean = 2 } }
    [routings.merging]
    x = "a > c"
    y = "b > c"
"""
BATCHES = """
    modules.a.servers = 2
    [classes.urgent]
    priority = 1
    arrivals = { rate = 0.3, batch = { samples = [1, 1, 4] } }
    delay = { mean = 2, scv = 0.3 }
    visits.a.service = { mean = 1 }
    [classes.routine]
    arrivals = { rate = 0.6, scv = 0.5, batch = { mean = 3 } }
    visits.a.service = { mean = 1.5, scv = 0.5 }
"""
SHIFTS_THAT_FINISH = """
    time_unit = "h"
    [modules.a]
    servers = 0
    shifts = [
        { days = "mon-fri", at = "08:00", for = 9, servers = 3 },
        { days = "sat, sun", at = "10:00", for = 4, servers = 2 },
    ]
    [classes.x]
    arrivals = { rate = 1, profile = [1, 4, 3, 1], week = [1, 1, 1, 1, 1, 0.4, 0.4] }
    visits.a.service = { mean = 0.6, scv = 0.3 }
"""
SHIFTS_THAT_PAUSE = """
    time_unit = "h"
    modules.a = { at_shift_end = "pause", shifts = [{ at = "08:00", for = 9, servers = 3 }] }
    classes.x = { arrivals.rate = 0.5, visits.a.service = { mean = 2, scv = 0.3 } }
"""


def lines() -> dict[str, Line]:
    """The lines to compare, by name."""
    hospital, erasmus, scenario = map(labsim.load, ("hospital", "erasmus", "scenario4"))

    def hospital_classes(**arrivals: object) -> dict[str, labsim.JobClass]:
        return {
            name: replace(job_class, arrivals=replace(job_class.arrivals, **arrivals))
            for name, job_class in hospital.classes.items()
        }

    reliable = {name: replace(module, failures=None) for name, module in hospital.modules.items()}
    always_up = {name: replace(module, downtime=()) for name, module in reliable.items()}
    ranked = {name: replace(job_class, priority=int(name)) for name, job_class in scenario.classes.items()}
    serviced = Module(downtime=[Downtime(at="06:00", duration=3600)])
    return {
        "Erasmus, 120% load": erasmus.scaled(1.2),
        "opposing routes, priorities": replace(
            scenario, classes=ranked, routings={"r": scenario.routings["opposing"]}
        ).scaled(0.85),
        "three pipettors a module": replace(
            scenario, modules=dict.fromkeys(scenario.modules, Module(servers=3))
        ).scaled(2.8),
        "daily downtime": replace(erasmus, modules={**erasmus.modules, "2": serviced}),
        "group, transport, priorities": replace(
            hospital, classes=hospital_classes(profile=None), modules=always_up
        ).scaled(1.8),
        "the same, with profile and downtime": replace(
            hospital, classes=hospital_classes(scv=1), modules=reliable
        ),
        "buffers and the loader": labsim.loads(BUFFERS),
        "batches, a delay, priorities": labsim.loads(BATCHES),
        "a week with shifts that finish": labsim.loads(SHIFTS_THAT_FINISH),
        "shifts that pause": labsim.loads(SHIFTS_THAT_PAUSE),
    }


def _ciw_time(time: Distribution, speed: float = 1) -> Any:
    time = replace(time, mean=time.mean / speed)
    if time.kind == "exponential":
        return ciw.dists.Exponential(1 / time.mean)
    families = {
        "constant": ciw.dists.Deterministic,
        "lognormal": ciw.dists.Lognormal,
        "gamma": ciw.dists.Gamma,
    }
    return families[time.kind](*time.parameters)


def _ciw_gaps(line: Line, arrivals: Arrivals, until: float) -> Any:
    """The gaps between arrivals. Those that follow a pattern must be Poisson's."""
    if not arrivals.varies:
        return _ciw_time(arrivals.gaps)
    weights = np.outer(arrivals.week or [1], arrivals.profile or [1]).ravel()
    period = line.day * len(arrivals.week or [1])
    rates, ends = arrivals.rate * weights / weights.mean(), np.linspace(0, period, len(weights) + 1)[1:]
    return ciw.dists.PoissonIntervals(list(rates), list(ends), until + period)


def _ciw_batches(arrivals: Arrivals) -> Any:
    if arrivals.batch is None:
        return ciw.dists.Deterministic(1)
    if arrivals.batch.samples:
        return ciw.dists.Empirical(list(arrivals.batch.samples))
    return ciw.dists.Geometric(1 / arrivals.batch.mean)


def _ciw_servers(line: Line, name: str) -> Any:
    """A module's number of servers, or their schedule."""
    module = line.modules[name]
    if not module.downtime and not module.shifts:
        return module.servers
    changes = working_pipettors(line.staffing(name), line.windows(name), line.period)
    # Two shifts that met at midnight would bring fresh servers, so the cycle starts at a real change.
    if changes[0][1] == changes[-1][1]:
        del changes[0]
    offset = next(time for time, pipettors in changes if pipettors)
    starts, pipettors = zip(
        *sorted(((time - offset) % line.period, count) for time, count in changes), strict=True
    )
    preemption = "resume" if module.at_shift_end == "pause" else False
    return ciw.Schedule(list(pipettors), [*starts[1:], line.period], preemption, offset)


def _ciw_network(line: Line, until: float) -> Any:
    modules, classes, routing = line.modules, line.classes, line.routing()
    node = {name: ENTRANCE + 1 + index for index, name in enumerate(modules)}

    def services(name: str) -> list[Any]:
        visits = {module: classes[name].visits[visit] for module, visit in line.visit_names(name).items()}
        pipetting = [
            _ciw_time(visits[module].service, modules[module].speed) if module in visits else None
            for module in modules
        ]
        transports = [_ciw_time(module.transport_time) for module in modules.values()]
        return [_ciw_time(classes[name].delay_time), *pipetting, *transports]

    def route(job: Any, simulation: Any) -> list[int]:
        fractions, nodes = routing[job.customer_class], []
        for module in random.choices(list(fractions), list(fractions.values()))[0]:
            if modules[module].transport:
                nodes.append(node[module] + len(modules))
            nodes.append(node[module])
        return nodes

    other_nodes, unlimited = 2 * len(modules), [math.inf] * len(modules)
    buffers = [math.inf if module.buffer is None else module.buffer for module in modules.values()]
    priorities = {name: job_class.priority or math.inf for name, job_class in classes.items()}
    ranks = sorted(set(priorities.values()))
    return ciw.create_network(
        arrival_distributions={
            name: [_ciw_gaps(line, job_class.arrivals, until)] + [None] * other_nodes
            for name, job_class in classes.items()
        },
        batching_distributions={
            name: [_ciw_batches(job_class.arrivals)] + [ciw.dists.Deterministic(1)] * other_nodes
            for name, job_class in classes.items()
        },
        service_distributions={name: services(name) for name in classes},
        number_of_servers=[math.inf, *(_ciw_servers(line, name) for name in modules), *unlimited],
        queue_capacities=[math.inf, *buffers, *unlimited],
        routing={name: ciw.routing.ProcessBased(route) for name in classes},
        priority_classes={name: ranks.index(priority) for name, priority in priorities.items()},
    )


def ciw_figures(line: Line, jobs: int, seed: int) -> dict[str, float]:
    """One replication in Ciw, with the figures named as in `labsim_figures`."""
    ciw.seed(seed)
    length = jobs / line.rate
    warmup = 0.1 * length
    if line.time_unit:
        period = line.period or line.day
        warmup, length = 2 * period, math.ceil(length / period) * period
    until = warmup + length + 300 / line.rate  # The last counted jobs need time to finish.
    simulation = ciw.Simulation(_ciw_network(line, until))
    simulation.simulate_until_max_time(until)
    module_at = dict(enumerate(line.modules, ENTRANCE + 1))
    times, time_blocked = defaultdict(list), defaultdict(float)
    for job in simulation.nodes[-1].all_individuals:
        entrance, *records = job.data_records
        if not warmup <= entrance.arrival_date < warmup + length:
            continue
        job_class, results = job.customer_class, []
        for node, spells in groupby(records, key=lambda record: record.node):
            if module := module_at.get(node):
                spells = list(spells)  # A visit has one more record for each pause.
                times["wait " + module].append(spells[0].waiting_time)
                time_blocked[module] += spells[-1].time_blocked
                visit = line.classes[job_class].visits[line.visit_names(job_class)[module]]
                results.append(spells[-1].service_end_date + _ciw_time(visit.incubation).sample())
        times["loader wait"].append(entrance.time_blocked)
        for figure in ("TAT", "TAT " + job_class):
            times[figure].append(max(results) - entrance.arrival_date)
    return {figure: float(np.mean(values)) for figure, values in times.items()} | {
        "blocked " + module: total / (length * line.mean_pipettors(module))
        for module, total in time_blocked.items()
    }


def labsim_figures(line: Line, precision: float) -> dict[str, Estimate]:
    """The mean TAT of all jobs and of each class, and the waits and shares blocked that are not always 0."""
    result = labsim.simulate(line, precision=precision)
    figures = {"TAT": result.tat.mean, "loader wait": result.loader_wait}
    if len(line.classes) > 1:
        figures |= {"TAT " + name: job_class.tat.mean for name, job_class in result.classes.items()}
    for name, module in result.modules.items():
        figures |= {"wait " + name: module.wait, "blocked " + name: module.blocked}
    return {name: figure for name, figure in figures.items() if figure is not None and figure.value}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", help="only the lines with one of these in their name")
    parser.add_argument("--quick", action="store_true", help="one line, short runs")
    arguments = parser.parse_args()
    words = arguments.words or ["opposing" if arguments.quick else ""]
    chosen = {name: line for name, line in lines().items() if any(word in name for word in words)}
    if not chosen:
        parser.error("no line has one of these words in its name")
    jobs, precision = (1500, 0.01) if arguments.quick else (15_000, 0.003)
    targets, rows = Targets(), []
    for name, line in chosen.items():
        runs = pd.DataFrame(ciw_figures(line, jobs, seed) for seed in range(REPLICATIONS))
        for figure, ours in labsim_figures(line, precision).items():
            theirs = mean_interval(runs[figure].dropna())
            apart = abs(ours.value - theirs.value) / math.hypot(ours.half_width, theirs.half_width)
            rows.append((name, figure, ours.value, ours.half_width, theirs.value, theirs.half_width, apart))
    table = pd.DataFrame(rows, columns=["line", "figure", "labsim", "±", "Ciw", "Ciw ±", "apart"])
    table.to_csv(output_folder("against_ciw") / "figures.csv", index=False)
    print(table[table.figure == "TAT"].to_string(index=False, float_format="{:.4g}".format))
    print(f"{(table.apart <= 1).sum()} of {len(table)} differences have zero in their 95% interval")
    # Twice the half-width is a 99.9% interval, so all of some 90 figures should be inside it.
    targets.at_most("Largest difference, in half-widths", table.apart.max(), 2)
    targets.finish()


if __name__ == "__main__":
    main()
