"""labsim beside other simulators on scenario 1: jobs per CPU-second on one core, and the same mean.

The peers are installed into an environment of their own, under experiments/output.
"""

import argparse
import json
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import labsim
from experiments.benchmarks.by_hand import numpy_lindley, only_draw, plain_simpy
from experiments.common import Targets, cpu_seconds, output_folder
from labsim.stats.intervals import mean_interval

PACKAGES = ("ciw==3.2.7", "cimba==0.9.6", "line-solver==3.0.8.0")
PEER_JOBS = {"Ciw": 30_000, "LINE": 1_000_000, "cimba": 1_000_000}
TIMES_CIMBA = {"same-order": 4, "opposing": 3}
RUNS = 6


def peers_python() -> Path:
    folder = output_folder("peers") / "environment"
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not folder.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PACKAGES], check=True)
    return python


def timed(model: Callable[[int], float]) -> tuple[list[float], float]:
    means, seconds = [], []
    for seed in range(RUNS):
        start = time.process_time()
        means.append(model(seed))
        seconds.append(time.process_time() - start)
    return means, min(seconds)


def contest(routing: str, python: Path | None, scale: float) -> pd.DataFrame:
    line = labsim.load("scenario1")
    plan = line.routing(routing)
    few, many = int(40_000 * scale), int(4_000_000 * scale)
    labsim.simulate(line, plan, jobs=100)
    runs = {
        "labsim": (
            many,
            *timed(lambda s: labsim.simulate(line, plan, jobs=many // 20, seed=s, workers=1).tat.mean.value),
        ),
        "SimPy": (few, *timed(lambda seed: plain_simpy(line, plan, few, seed).mean())),
    }
    if routing == "same-order":
        runs["NumPy Lindley"] = (many // 8, *timed(lambda seed: numpy_lindley(line, many // 8, seed).mean()))
    for peer, jobs in PEER_JOBS.items() if python else ():
        command = [python, Path(__file__).with_name("peer_models.py"), peer, routing, str(jobs), str(RUNS)]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        runs[peer] = (jobs, *json.loads(printed.splitlines()[-1]).values())
    rows = {}
    for name, (jobs, means, seconds) in runs.items():
        mean = mean_interval(means, confidence=0.999)
        rows[name] = {"jobs per second": jobs / seconds, "mean": mean.value, "half-width": mean.half_width}
    rows["floor"] = {"jobs per second": 10**6 / cpu_seconds(lambda: only_draw(line, plan, 10**6))}
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs, no peers to install, no targets")
    parser.add_argument("--python", type=Path, help="an interpreter that has the peers already")
    given = parser.parse_args()
    python, targets = None if given.quick else given.python or peers_python(), Targets()
    for routing, target in TIMES_CIMBA.items():
        table = contest(routing, python, 0.05 if given.quick else 1)
        table["labsim is faster by"] = table.loc["labsim", "jobs per second"] / table["jobs per second"]
        table.to_csv(output_folder("peers") / f"{routing}.csv")
        print(f"\n{routing} (99.9% intervals)\n{table.to_string(float_format='{:,.2f}'.format)}")
        if python:
            apart = (table["mean"] - table.loc["labsim", "mean"]).abs()
            allowed = table["half-width"] + table.loc["labsim", "half-width"]
            targets.at_most("Largest difference in the mean, in half-widths", (apart / allowed).max(), 1)
            targets.at_least(f"Times cimba, {routing}", table.loc["cimba", "labsim is faster by"], target)
    targets.finish()


if __name__ == "__main__":
    main()
