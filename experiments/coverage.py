"""How often do the default 95% intervals cover the truth? On queues whose answers are known exactly."""

import argparse
import math

import pandas as pd

import labsim
from experiments.common import Targets, output_folder
from labsim import Arrivals, Distribution, JobClass, Line, Module, Visit

# The load and the SCV of the service time, whose mean is 1.
CASES = {
    "M/M/1, load 0.5": (0.5, 1),
    "M/M/1, load 0.8": (0.8, 1),
    "M/M/1, load 0.95": (0.95, 1),
    "M/G/1, log-normal SCV 4, load 0.8": (0.8, 4),
}
TARGET = 0.92


def trial(load: float, scv: float, seed: int, **options: object) -> dict[str, float]:
    """Whether one run's intervals hold the Pollaczek-Khinchine mean and, for M/M/1, the 90th percentile."""
    job_class = JobClass(
        arrivals=Arrivals(rate=load), visits={"m": Visit(service=Distribution(mean=1, scv=scv))}
    )
    result = labsim.simulate(Line(modules={"m": Module()}, classes={"c": job_class}), seed=seed, **options)
    mean = 1 + load * (1 + scv) / (2 * (1 - load))
    return {
        "mean covered": result.tat.mean.covers(mean),
        "p90 covered": result.tat.p90.covers(math.log(10) / (1 - load)) if scv == 1 else math.nan,
        "utilization covered": result.modules["m"].utilization.covers(load),
        "bias": result.tat.mean.value / mean - 1,
        "half-width": result.run.precision,
        "jobs": result.run.jobs,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 seeds, and no target")
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--plain", action="store_true", help="without control variates")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + (5 if given.quick else given.seeds))
    options = {"workers": given.workers, "control_variates": False if given.plain else None}
    targets, rows = Targets(), {}
    for name, (load, scv) in CASES.items():
        rows[name] = pd.DataFrame(trial(load, scv, seed, **options) for seed in seeds).astype(float).mean()
        if not given.quick:
            targets.at_least(f"Coverage of the mean, {name}", rows[name]["mean covered"], TARGET)
    table = pd.DataFrame(rows).T
    table.to_csv(output_folder("coverage") / ("plain.csv" if given.plain else "default.csv"))
    print(table.to_string(float_format="{:.4g}".format))
    targets.finish()


if __name__ == "__main__":
    main()
