"""How often do the 95% intervals hold the truth, and does a run warn where they do not?

The lines are in `cases`. A run that misses the truth and gives no warning is a silent miss.
"""

import argparse
from collections.abc import Mapping

import pandas as pd
from scipy.stats import binom

import labsim
from experiments.common import Targets, output_folder
from experiments.coverage.cases import CASES, MEAN, P90, Case, Figure

TARGET = 0.92
MOST_FALSE_ALARMS = 0.05
_JUDGED = ("mean", "wait", "utilization", "blocked", "loader_wait")  # Against a long run.
_SEEDS_A_ROUND = 100
_REFERENCE_SEED = 10**6
_REFERENCE_LENGTH = 100  # Times that of a trial, so that its own error is a tenth of a trial's.


def warns(result: labsim.Result) -> bool:
    """Whether a result says that its intervals may not hold. An ended budget only makes them wide."""
    return any("too narrow" in warning or "too low" in warning for warning in result.warnings)


def trial(case: Case, seed: int, **options: object) -> labsim.Result:
    return labsim.simulate(case.line, case.routing, seed=seed, **{**case.options, **options})


def true_values(case: Case, length: int, workers: int | None) -> Mapping[Figure, float]:
    """The exact values, or else the means, utilizations and p90 of a run `length` times as long."""
    if case.exact:
        return case.exact
    jobs = length * trial(case, _REFERENCE_SEED, workers=workers).run.jobs
    reference = labsim.simulate(
        case.line,
        case.routing,
        seed=_REFERENCE_SEED,
        jobs=jobs // 40,
        replications=40,
        control_variates=True,
        workers=workers,
    )
    return {
        key: figure.value
        for key, figure in reference.figures().items()
        if key == P90 or (key[0] not in ("hour", "week") and key[2] in _JUDGED)
    }


def study(case: Case, truth: Mapping[Figure, float], seeds: range, **options: object) -> dict[str, object]:
    """Work out one case's row, a round of seeds at a time, until every figure is clearly above the target."""
    covered, warned = [], []
    for seed in seeds:
        result = trial(case, seed, **options)
        figures = result.figures()
        covered.append([bool(figures[key].covers(value)) for key, value in truth.items()])
        warned.append(warns(result))
        if len(warned) % _SEEDS_A_ROUND == 0 or seed == seeds[-1]:
            table = pd.DataFrame(covered, columns=[" ".join(filter(None, key)) for key in truth])
            covered_or_warned = table.apply(lambda figure: figure | pd.Series(warned)).sum()
            if covered_or_warned.min() > binom.ppf(0.9, len(warned), TARGET):
                break
    mean = list(truth).index(MEAN)
    return {
        "truth": "exact" if case.exact else "long run",
        "seeds": len(warned),
        "mean covered": table.iloc[:, mean].mean(),
        "warned": sum(warned) / len(warned),
        "mean covered or warned": covered_or_warned.iloc[mean] / len(warned),
        "worst covered or warned": covered_or_warned.min() / len(warned),
        "worst figure": covered_or_warned.idxmin(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the cases with one of these in their name")
    parser.add_argument("--quick", action="store_true", help="2 seeds, and no target")
    parser.add_argument("--seeds", type=int, default=600, help="the most for one case")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--plain", action="store_true", help="without control variates")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + (2 if arguments.quick else arguments.seeds))
    options = {"workers": arguments.workers, "control_variates": False if arguments.plain else None}
    chosen = [name for name in CASES if any(word in name for word in arguments.words or [""])]
    if not chosen:
        parser.error("no case has one of these words in its name")
    targets, rows = Targets(), {}
    for name in chosen:
        truth = true_values(CASES[name], 1 if arguments.quick else _REFERENCE_LENGTH, arguments.workers)
        rows[name] = row = study(CASES[name], truth, seeds, **options)
        if not arguments.quick:
            targets.at_least(
                f"{name}: {row['worst figure']}, covered or warned", row["worst covered or warned"], TARGET
            )
            if CASES[name].quiet:
                targets.at_most(f"{name}: false alarms", row["warned"], MOST_FALSE_ALARMS)
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.to_csv(output_folder("coverage") / ("plain.csv" if arguments.plain else "default.csv"))
    print(table.to_string(float_format="{:.1%}".format))
    targets.finish()


if __name__ == "__main__":
    main()
