"""The speed of the dispatch rules against first come, first served, and in a queue of thousands."""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np

import labsim
from experiments.common import Targets, cpu_seconds
from labsim.simulation.player import play_given, sample_run

RULES = ("shortest", "due", "slack")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs, and no targets")
    quick = parser.parse_args().quick
    line, targets = replace(labsim.load("erasmus").scaled(1.6), known_times=True), Targets()
    run = {"jobs": 2000 if quick else 100_000, "replications": 5, "warmup": 0, "budget": 1000, "workers": 1}

    def seconds(rule: str) -> float:
        return cpu_seconds(partial(labsim.simulate, line.with_dispatch(rule), "dynamic", **run))

    def seconds_in_one_burst(jobs: int, engine: str) -> float:
        draws, _ = sample_run(line, line.routing(), jobs=jobs)
        burst, ruled = draws._replace(arrival=np.zeros(jobs)), line.with_dispatch("slack", longest_wait=1e6)
        return cpu_seconds(partial(play_given, ruled, line.routing(), burst, engine=engine))

    for rule in RULES:
        targets.at_least(f"Speed of {rule}, as a share of fifo's", seconds("fifo") / seconds(rule), 0.5)
    for engine, jobs in ("compiled", 20_000), ("simpy", 1000):
        jobs //= 10 if quick else 1
        growth = seconds_in_one_burst(10 * jobs, engine) / seconds_in_one_burst(jobs, engine)
        targets.at_most(f"Time for a queue of {10 * jobs:,} over one of {jobs:,}, {engine}", growth, 30)
    if not quick:
        targets.finish()


if __name__ == "__main__":
    main()
