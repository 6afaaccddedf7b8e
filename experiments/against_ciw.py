"""labsim beside Ciw, an independent simulator, on lines that both can express. Needs `pip install ciw`.

Ciw has no fork, so its run gives the ends of pipetting and the incubations are drawn afterwards.
Transport is a node with unlimited servers, and downtime a shift without any.
"""

import argparse
import math
import random
from collections import defaultdict
from dataclasses import replace
from typing import Any

import ciw
import numpy as np
import pandas as pd

import labsim
from experiments.common import Targets, output_folder
from labsim import Distribution, Downtime, Line, Module
from labsim.stats.intervals import mean_interval

REPLICATIONS = 12


def lines() -> dict[str, Line]:
    hospital, erasmus, scenario = map(labsim.load, ("hospital", "erasmus", "scenario4"))
    steady = {n: replace(c, arrivals=replace(c.arrivals, profile=None)) for n, c in hospital.classes.items()}
    poisson = {n: replace(c, arrivals=replace(c.arrivals, scv=1)) for n, c in hospital.classes.items()}
    reliable = {name: replace(module, failures=None) for name, module in hospital.modules.items()}
    always_up = {name: replace(module, downtime=()) for name, module in reliable.items()}
    ranked = {name: replace(own, priority=int(name)) for name, own in scenario.classes.items()}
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
        "group, transport, priorities": replace(hospital, classes=steady, modules=always_up).scaled(1.8),
        "the same, with profile and downtime": replace(hospital, classes=poisson, modules=reliable),
    }


def _time(time: Distribution, speed: float = 1) -> Any:
    own = replace(time, mean=time.mean / speed)
    if own.kind == "exponential":
        return ciw.dists.Exponential(1 / own.mean)
    return {"constant": ciw.dists.Deterministic, "lognormal": ciw.dists.Lognormal, "gamma": ciw.dists.Gamma}[
        own.kind
    ](*own.parameters)


def _servers(line: Line, name: str) -> Any:
    servers = line.modules[name].servers
    if not line.windows(name):
        return servers
    ((start, end),) = line.windows(name)
    # Two days' shifts would meet at midnight and bring fresh servers, so the cycle starts as a window ends.
    return ciw.Schedule([servers, 0], [line.day - (end - start), line.day], offset=end)


def ciw_run(line: Line, jobs: int, seed: int) -> dict[str, float]:
    """One replication's mean TAT by class and mean wait by module. Node 1 is the entrance."""
    ciw.seed(seed)
    names, routing = list(line.modules), line.routing()
    node = {name: 2 + index for index, name in enumerate(names)}
    start = line.day * 2 if line.time_unit else 0.1 * jobs / line.rate
    length = math.ceil(jobs / line.rate / line.day) * line.day if line.time_unit else jobs / line.rate
    until = start + length + 300 / line.rate

    def arrivals(name: str) -> Any:
        own = line.classes[name].arrivals
        if not own.varies:
            return _time(own.gaps)
        rates = [own.rate * weight / np.mean(own.profile) for weight in own.profile]
        return ciw.dists.PoissonIntervals(
            rates, list(np.linspace(0, line.day, len(rates) + 1)[1:]), until + line.day
        )

    def services(name: str) -> list[Any]:
        visits, own = line.visit_names(name), line.classes[name].visits
        pipetting = [
            _time(own[visits[m]].service, line.modules[m].speed) if m in visits else None for m in names
        ]
        return [
            ciw.dists.Deterministic(0),
            *pipetting,
            *(ciw.dists.Deterministic(m.transport) for m in line.modules.values()),
        ]

    def route(job: Any, simulation: Any) -> list[int]:
        routes = routing[job.customer_class]
        (modules,) = random.choices(list(routes), list(routes.values()))
        return [
            n
            for m in modules
            for n in ([node[m] + len(names)] if line.modules[m].transport else []) + [node[m]]
        ]

    ranks = sorted({own.priority or math.inf for own in line.classes.values()})
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions={name: [arrivals(name)] + [None] * 2 * len(names) for name in line.classes},
            service_distributions={name: services(name) for name in line.classes},
            number_of_servers=[math.inf, *(_servers(line, name) for name in names), *[math.inf] * len(names)],
            routing={name: ciw.routing.ProcessBased(route) for name in line.classes},
            priority_classes={
                name: ranks.index(own.priority or math.inf) for name, own in line.classes.items()
            },
        )
    )
    simulation.simulate_until_max_time(until)
    seen = defaultdict(list)
    for job in simulation.nodes[-1].all_individuals:
        entrance, *records = job.data_records
        if start <= entrance.arrival_date < start + length:
            job_class, results = job.customer_class, []
            for record in (own for own in records if own.node <= len(names) + 1):
                module = names[record.node - 2]
                seen["wait " + module].append(record.waiting_time)
                incubation = line.classes[job_class].visits[line.visit_names(job_class)[module]].incubation
                results.append(record.exit_date + _time(incubation).sample())
            for key in ("TAT", "TAT " + job_class):
                seen[key].append(max(results) - entrance.arrival_date)
    return {key: float(np.mean(values)) for key, values in seen.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one line, short runs")
    quick = parser.parse_args().quick
    targets, rows = Targets(), []
    for name, line in list(lines().items())[1:2] if quick else lines().items():
        theirs = pd.DataFrame(ciw_run(line, 1500 if quick else 15_000, seed) for seed in range(REPLICATIONS))
        result = labsim.simulate(line, precision=0.01 if quick else 0.003)
        ours = {"TAT": result.tat.mean} | {"TAT " + key: own.tat.mean for key, own in result.classes.items()}
        ours |= {"wait " + key: own.wait for key, own in result.modules.items()}
        for key, own in ours.items():
            other = mean_interval(theirs[key].dropna())
            apart = abs(own.value - other.value) / math.hypot(own.half_width, other.half_width)
            rows.append((name, key, own.value, own.half_width, other.value, other.half_width, apart))
    table = pd.DataFrame(rows, columns=["line", "figure", "labsim", "±", "Ciw", "Ciw ±", "apart"])
    table.to_csv(output_folder("against_ciw") / "figures.csv", index=False)
    print(table[table.figure == "TAT"].to_string(index=False, float_format="{:.4g}".format))
    print(f"{(table.apart <= 1).sum()} of {len(table)} differences have zero in their 95% interval")
    # Twice the half-width is a 99.9% interval, so all of some 60 figures should be inside it.
    targets.at_most("Largest difference, in half-widths", table.apart.max(), 2)
    targets.finish()


if __name__ == "__main__":
    main()
