"""labsim beside other simulators on scenario 1: jobs per CPU-second on one core, and the same mean.

The peers are installed into an environment of their own, under experiments/output.
"""

import argparse
import json
import subprocess
import sys
import time
import venv
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import fmean

import pandas as pd
from scipy.stats import ttest_ind

import labsim
from experiments.benchmarks.by_hand import numpy_lindley, only_draw, plain_simpy
from experiments.common import Targets, cpu_seconds, output_folder

PACKAGES = ("ciw==3.2.7", "cimba==0.9.6", "line-solver==3.0.8.0")
TIMES_CIMBA = {"same-order": 4, "opposing": 3}
# A run of 30,000 jobs has a mean that is some 4% off, so the slow simulators need many.
RUNS, SLOW_RUNS = 12, 30
PEER_JOBS_AND_RUNS = {"Ciw": (30_000, SLOW_RUNS), "LINE": (1_000_000, RUNS), "cimba": (1_000_000, RUNS)}
SAME_MEAN = 0.04  # The runs must show that a mean is within this share of labsim's.


def peers_python() -> Path:
    folder = output_folder("peers") / "environment"
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    if not folder.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PACKAGES], check=True)
    return python


def timed(model: Callable[[int], float], runs: int) -> tuple[list[float], float]:
    means, seconds = [], []
    for seed in range(runs):
        start = time.process_time()
        means.append(model(seed))
        seconds.append(time.process_time() - start)
    return means, min(seconds)


def agreement(means: list[float], reference: list[float]) -> dict[str, float]:
    """How far the mean of some runs is from that of the reference runs, by Welch's t.

    Noisy runs cannot be told from anything, so "at most" is a bound that noise widens: a difference
    that is larger is ruled out with 95% confidence. "Half-widths" are those of a 99.9% interval.
    """
    test, scale = ttest_ind(means, reference, equal_var=False), fmean(reference)
    difference, (low, high) = fmean(means) - scale, test.confidence_interval(0.999)
    return {
        "difference": difference / scale,
        "at most": max(map(abs, test.confidence_interval(0.9))) / scale,
        "half-widths": abs(difference) / ((high - low) / 2),
    }


def hold_to_same_mean(targets: Targets, name: str, apart: Mapping[str, float]) -> None:
    targets.at_most(f"Bound on the difference in the mean, {name}", apart["at most"], SAME_MEAN)
    targets.at_most(f"Difference in the mean in half-widths, {name}", apart["half-widths"], 1)


def contest(routing: str, python: Path | None, scale: float) -> pd.DataFrame:
    line = labsim.load("scenario1")
    plan = line.routing(routing)
    few, many = int(40_000 * scale), int(4_000_000 * scale)
    labsim.simulate(line, plan, jobs=100)
    runs = {
        "labsim": (
            many,
            *timed(
                lambda s: labsim.simulate(line, plan, jobs=many // 20, seed=s, workers=1).tat.mean.value, RUNS
            ),
        ),
        "SimPy": (few, *timed(lambda seed: plain_simpy(line, plan, few, seed).mean(), SLOW_RUNS)),
    }
    if routing == "same-order":
        runs["NumPy Lindley"] = (
            many // 8,
            *timed(lambda seed: numpy_lindley(line, many // 8, seed).mean(), RUNS),
        )
    for peer, (jobs, count) in PEER_JOBS_AND_RUNS.items() if python else ():
        command = [python, Path(__file__).with_name("peer_models.py"), peer, routing, str(jobs), str(count)]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        runs[peer] = (jobs, *json.loads(printed.splitlines()[-1]).values())
    rows = {}
    for name, (jobs, means, seconds) in runs.items():
        rows[name] = {"jobs per second": jobs / seconds, "mean": fmean(means)}
        if name != "labsim":
            rows[name] |= agreement(means, runs["labsim"][1])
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
        print(f"\n{routing}\n{table.to_string(float_format='{:,.3f}'.format)}")
        if python:
            for name, row in table.drop(["labsim", "floor"]).iterrows():
                hold_to_same_mean(targets, f"{name}, {routing}", row)
            targets.at_least(f"Times cimba, {routing}", table.loc["cimba", "labsim is faster by"], target)
    targets.finish()


if __name__ == "__main__":
    main()
