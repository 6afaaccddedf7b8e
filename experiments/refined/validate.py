"""Score the refined method and QNA against long simulations.

    python -m experiments.refined.validate [--quick | --tuning] [--images docs/images]

The simulations are kept, so only the first run is slow. While changing the method, use `--tuning`,
whose lines are not the ones that are reported.
"""

import argparse
from itertools import islice
from pathlib import Path

import pandas as pd

from experiments.common import Targets, output_folder
from experiments.generator import equipped_line, generated_line
from experiments.refined import references
from experiments.refined.plots import save_plots
from experiments.refined.references import Case, generated_cases, paper_cases
from experiments.refined.scores import scores


def chosen_cases(*, quick: bool, tuning: bool) -> dict[str, list[Case]]:
    """The cases to score, by the name of their set."""
    if quick:  # Light loads, whose simulations are short.
        light = [
            case for case in paper_cases() if " 0.2 opposing" in case.name or "100% historic" in case.name
        ]
        lines = islice(generated_cases(generated_line, references.TUNING_SEEDS), 6)
        return {
            "paper": light,
            "generated": [case._replace(precision=0.02, budget=300_000) for case in lines],
        }
    if tuning:
        return {
            "paper": list(paper_cases()),
            "generated": list(generated_cases(generated_line, references.TUNING_SEEDS[:40])),
            "equipped": list(generated_cases(equipped_line, references.TUNING_SEEDS[40:])),
        }
    return {
        "paper": list(paper_cases()),
        "generated": list(generated_cases(generated_line, references.REPORTED_SEEDS)),
        "equipped": list(generated_cases(equipped_line, references.EQUIPPED_SEEDS)),
        "outside": list(generated_cases(references.outside_line, references.OUTSIDE_SEEDS)),
    }


def describe(name: str, scored: pd.DataFrame) -> None:
    """Print the errors on one set of cases, and how they differ with and without a warning."""
    errors = scored.drop(columns=["load", "arrival SCV", "service SCV", "qna warned", "refined warned"]).abs()
    table = pd.DataFrame(
        {"average": errors.mean(), "95% within": errors.quantile(0.95), "worst": errors.max()}
    )
    print(f"\n{name}: {len(scored)} cases, absolute error in percent\n{table.round(2)}")
    for method in ("qna", "refined"):
        for warned, group in errors[f"{method} mean"].groupby(scored[f"{method} warned"]):
            print(
                f"{method}, {'warned' if warned else 'not warned'}: {len(group)} cases, average "
                f"{group.mean():.2f}, worst {group.max():.1f}, {(group > 5).sum()} above 5"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--quick", action="store_true", help="a few cases with short simulations")
    choice.add_argument("--tuning", action="store_true", help="the lines kept for tuning")
    parser.add_argument("--images", type=Path, help="the folder for the plots")
    options = parser.parse_args()
    folder = output_folder(
        "refined/quick" if options.quick else "refined/tuning" if options.tuning else "refined"
    )

    scored = {}
    for name, cases in chosen_cases(quick=options.quick, tuning=options.tuning).items():
        scored[name] = scores(cases)
        scored[name].to_csv(folder / f"{name}.csv")
        describe(name, scored[name])
    save_plots(scored["generated"], options.images or folder)

    print()
    targets, paper = Targets(), scored["paper"][["refined mean", "refined p90"]].abs()
    targets.at_most("Paper's cases, average error of the mean (%)", paper["refined mean"].mean(), 1.5)
    targets.at_most("Paper's cases, worst error of the mean (%)", paper["refined mean"].max(), 5)
    targets.at_most("Paper's cases, average error of the p90 (%)", paper["refined p90"].mean(), 3)
    for name in ("generated", "equipped"):
        if name in scored:
            refined_error, qna_error = scored[name][["refined mean", "qna mean"]].abs().mean()
            targets.at_most(
                f"{name.capitalize()} lines, average error over QNA's", refined_error / qna_error, 0.5
            )
    targets.finish()


if __name__ == "__main__":
    main()
