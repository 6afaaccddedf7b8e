"""On generated lines, the result of `optimize` and its interval against an independent long run."""

import argparse
import math

import pandas as pd
from scipy.stats import binom

import labsim
from experiments.common import Targets, output_folder
from experiments.generator import generated_line
from labsim.stats.intervals import t_quantile

FIRST_SEED = 700_000  # No line from here on was used in building the search.


def trial(
    seed: int, budget: int | None, long_jobs: int, workers: int | None, lines: int
) -> dict[str, object]:
    """Optimise one generated line, and check the result against a long run on other jobs.

    "Significantly worse" is Bonferroni-adjusted for the number of `lines`; "worse" is not.
    """
    line = generated_line(seed)
    optimum = labsim.optimize(line, seed=seed, budget=budget, workers=workers)
    annealed = labsim.optimize(line, method="anneal", schedule="scenarios", seed=seed, confirm=False)
    plans = {"found": optimum.routing, "high-to-low": "high-to-low", "annealed": annealed.routing}
    long_run = labsim.compare_routings(
        line,
        plans,
        seed=seed + 1,
        jobs=long_jobs // 40,
        replications=40,
        objective=["mean"],
        workers=workers,
    )
    differences = {name: figures["mean"] for name, figures in long_run.differences.items()}
    # The long run's intervals hold for its two differences together; these are plain 95% ones.
    error = {name: difference.half_width / t_quantile(39, 0.975) for name, difference in differences.items()}
    gain = {name: difference.value for name, difference in differences.items()}
    t_single, t_adjusted = (t_quantile(39, 1 - risk) for risk in (0.05, 0.05 / lines))
    miss = abs(optimum.gain.value - gain["high-to-low"])
    return {
        "seed": seed,
        "mean": long_run.values["found"]["mean"].value,
        "claimed": optimum.gain.value,
        "claimed ±": optimum.gain.half_width,
        **{f"over {name}": gain[name] for name in gain},
        **{f"over {name} ±": t_single * error[name] for name in error},
        "differs": optimum.gain.half_width > 0,
        "covered": miss <= optimum.gain.half_width,
        "covered, allowing for the long run's error": miss
        <= math.hypot(optimum.gain.half_width, t_single * error["high-to-low"]),
        "worse": any(gain[name] < -t_single * error[name] for name in gain),
        "significantly worse": any(gain[name] < -t_adjusted * error[name] for name in gain),
        "single routes": all(len(routes) == 1 for routes in optimum.routing.values()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one line on a small budget")
    parser.add_argument("--lines", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--budget", type=int, help="default: that of optimize")
    parser.add_argument("--long-jobs", type=int, default=20_000_000)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    count, budget, long_jobs = (
        (1, 10**6, 200_000) if options.quick else (options.lines, options.budget, options.long_jobs)
    )
    rows, path = [], output_folder("optimizer") / "lines.csv"
    for seed in range(options.first_seed, options.first_seed + count):
        rows.append(trial(seed, budget, long_jobs, options.workers, count))
        pd.DataFrame(rows).to_csv(path, index=False)
    table = pd.DataFrame(rows)
    # Where the result is high-to-low itself, the gain is 0 and always covered.
    differing = table[table.differs]
    for name in ("high-to-low", "annealed"):
        share = table[f"over {name}"] / table["mean"]
        print(f"Gain over {name}: mean {share.mean():.2%}, least {share.min():.3%}, most {share.max():.2%}")
    print(f"One route a class: {table['single routes'].sum()} of {count}")
    print(f"Worse by a plain 95% interval: {table.worse.sum()}")
    print(f"The claimed interval holds the long run's value: {differing.covered.sum()} of {len(differing)}")
    targets = Targets()
    if not options.quick:
        targets.at_most(
            "Lines significantly worse (5% over all lines)", table["significantly worse"].sum(), 0
        )
        covered = differing["covered, allowing for the long run's error"].sum()
        targets.at_least(
            "Lines covered, allowing for the long run's error",
            covered,
            binom.ppf(0.025, len(differing), 0.95),
        )
    targets.finish()


if __name__ == "__main__":
    main()
