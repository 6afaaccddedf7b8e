"""The speed and memory of the public `simulate`, with sampling, the pilot and the statistics included."""

import argparse
import pickle
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import labsim
from experiments.benchmarks.rivals.by_hand import only_draw, plain_simpy
from experiments.benchmarks.synthetic import synthetic_line
from experiments.common import Targets, cpu_seconds, wall_seconds
from labsim import Line
from labsim.simulation.engines.compiled.event_engine import EventEngine
from labsim.simulation.player import play_given, sample_run

ERASMUS, HOSPITAL = labsim.load("erasmus"), labsim.load("hospital")
# Simulates the line and the number of jobs that it is sent, and prints its peak memory.
MEMORY_PROBE = """
import pickle, sys, labsim, experiments.common
line, jobs = pickle.load(sys.stdin.buffer)
labsim.simulate(line, jobs=jobs // 20, workers=1)
print(experiments.common.peak_megabytes())
"""

Contestant = tuple[float, Callable[[], object]]  # How much work a call does, and the call.


def simulate(line: Line, jobs: int, **options: Any) -> labsim.Result:
    """Simulate this many jobs in all, and work out every figure as `--json` would."""
    result = labsim.simulate(line, **{"jobs": jobs // 20, "workers": 1, **options})
    result.to_dict()
    return result


def side_by_side(clock: Callable[..., float], *contestants: Contestant, turns: int = 4) -> list[float]:
    """Each contestant's least time for a unit of its work. They take turns, so a slow spell hits all."""
    rounds = [[clock(run, 1) / work for work, run in contestants] for _ in range(turns)]
    return np.min(rounds, axis=0).tolist()


def per_job(line: Line, jobs: int, **options: Any) -> Contestant:
    """A call of `simulate`, whose work is the jobs that it counts."""
    return simulate(line, jobs, **options).run.jobs, partial(simulate, line, jobs, **options)


def per_visit(line: Line, jobs: int) -> Contestant:
    """A call of `simulate`, whose work is the visits that its jobs make."""
    visit_rate = sum(job_class.arrivals.rate * len(job_class.visits) for job_class in line.classes.values())
    return jobs * visit_rate / line.rate, partial(simulate, line, jobs)


def hold_to_flat_memory(targets: Targets, line: Line, jobs: int) -> None:
    """Compare the peak memory of fresh processes that simulate this many jobs, and ten times as many."""
    short, long = (
        float(
            subprocess.check_output([sys.executable, "-c", MEMORY_PROBE], input=pickle.dumps((line, count)))
        )
        for count in (jobs, 10 * jobs)
    )
    print(f"Peak memory: {short:.0f} MB, and {long:.0f} MB for ten times the jobs")
    targets.at_most("Memory for ten times the jobs", long / short, 1.1)


def against_simpy(targets: Targets, scale: float) -> None:
    """The compiled engines beside the SimPy engine, a SimPy model by hand, and bare random numbers."""
    routing, few, many = ERASMUS.routing(), int(40_000 * scale), int(4_000_000 * scale)
    # The smallest pilot, which would otherwise be half of so short a run.
    on_simpy = {"engine": "simpy", "budget": 1000}
    compiled, general, simpy_engine, by_hand, floor = side_by_side(
        cpu_seconds,
        per_job(ERASMUS, many),
        per_job(ERASMUS, many // 2, engine=EventEngine),
        per_job(ERASMUS, 5 * few, replications=4, **on_simpy),
        (few, partial(plain_simpy, ERASMUS, routing, few)),
        (10**6, partial(only_draw, ERASMUS, routing, 10**6)),
    )
    for name, cost in {
        "compiled": compiled,
        "general engine": general,
        "SimPy engine": simpy_engine,
        "plain SimPy": by_hand,
        "floor": floor,
    }.items():
        print(f"Erasmus, {name}: {1 / cost:,.0f} jobs per CPU-second")
    targets.at_least("Compiled engine over plain SimPy", by_hand / compiled, 200)
    targets.at_most("Its cost over the floor's", compiled / floor, 3)
    # The SimPy engine is the definition of the model, so it is written to be clear and has no target.
    print(f"SimPy engine over plain SimPy: {by_hand / simpy_engine:.3g}")
    for name in ("current", "dynamic"):
        # The SimPy engine only plays jobs that are drawn already: its shortest pilot would take longer.
        plan = HOSPITAL.routing(name)
        workload, _ = sample_run(HOSPITAL, plan, jobs=few // 2)
        fast, slow = side_by_side(
            cpu_seconds,
            per_job(HOSPITAL, many, routing=name),
            (few // 2, partial(play_given, HOSPITAL, plan, workload, engine="simpy")),
        )
        print(f"Hospital, {name}: {1 / fast:,.0f} jobs per CPU-second compiled, {1 / slow:,.0f} on SimPy")
        targets.at_least(f"Compiled over SimPy engine, hospital, {name}", slow / fast, 50)


def scaling(targets: Targets, scale: float) -> None:
    """How time and memory grow with the cores, the jobs, the modules and the classes."""
    jobs = int(2_000_000 * scale)
    # Both cores are seldom left alone by a shared host, so this takes more turns.
    on_one, on_two = per_job(ERASMUS, 6 * jobs), per_job(ERASMUS, 6 * jobs, workers=2)
    one, two = side_by_side(wall_seconds, on_one, on_two, turns=15 if scale == 1 else 2)
    targets.at_least("Two cores over one", one / two, 1.8)
    short, long = side_by_side(cpu_seconds, per_job(ERASMUS, jobs), per_job(ERASMUS, 10 * jobs))
    targets.at_most("Time for ten times the jobs", 10 * long / short, 10.5)
    hold_to_flat_memory(targets, ERASMUS, 2 * jobs)
    sizes = [(4, 15), (40, 15), (4, 150)]  # Modules and classes.
    base, modules, classes = side_by_side(
        cpu_seconds, *(per_visit(synthetic_line(*size, 4), 2 * jobs) for size in sizes)
    )
    targets.at_most("Cost of a visit with 40 modules, over 4", modules / base, 2)
    targets.at_most("Cost of a visit with 150 classes, over 15", classes / base, 2)


def control_variates(targets: Targets, scale: float) -> None:
    """What control variates save on a busy line."""
    line, seeds = ERASMUS.scaled(1.6), range(max(int(10 * scale), 1))

    def run(control_variates: bool) -> None:
        for seed in seeds:
            labsim.simulate(line, seed=seed, workers=1, control_variates=control_variates)

    plain, controlled = (cpu_seconds(partial(run, used), 1) / len(seeds) for used in (False, True))
    print(f"Erasmus at 160% to ±1%: {plain:.2f} CPU-seconds plain, {controlled:.2f} with control variates")
    targets.at_most("CPU time with control variates, over without", controlled / plain, 0.5)


def weekly_line(targets: Targets, scale: float) -> None:
    """The time of a default run on the hospital's line with a week, a shift, buffers, batches and reruns."""
    shift = labsim.Shift(days="mon-fri", at="08:00", duration=9 * 3600, servers=2)
    modules = {name: replace(module, buffer=20) for name, module in HOSPITAL.modules.items()}
    modules["chem_b"] = replace(modules["chem_b"], shifts=[shift])
    classes = {
        name: replace(
            job_class,
            arrivals=replace(job_class.arrivals, week=[1, 1, 1, 1, 1, 0.4, 0.4], batch=labsim.Batch(mean=2)),
            visits={place: replace(visit, rerun=0.03) for place, visit in job_class.visits.items()},
        )
        for name, job_class in HOSPITAL.classes.items()
    }
    line = replace(HOSPITAL, modules=modules, classes=classes)
    # A line's limit is kept once it is found, so each call gets a line of its own.
    caps = iter(range(1000, 2000))
    precision, repeats = (0.01, 3) if scale == 1 else (0.1, 1)

    def run() -> None:
        labsim.simulate(replace(line, max_jobs=next(caps)), precision=precision, workers=1).to_dict()

    seconds = cpu_seconds(run, repeats)
    targets.at_most(f"CPU-seconds for a line with {line.rate * line.period:,.0f} jobs a week", seconds, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny runs, whose ratios mean nothing")
    parts = {part.__name__: part for part in (against_simpy, scaling, control_variates, weekly_line)}
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments, targets = parser.parse_args(), Targets()
    labsim.simulate(ERASMUS)  # Compiling is not timed.
    for name in arguments.parts:
        parts[name](targets, 0.01 if arguments.quick else 1)
    if not arguments.quick:
        targets.finish()


if __name__ == "__main__":
    main()
