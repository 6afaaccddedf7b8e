"""Score `fit` on invented labs whose truth is known, from their middleware exports and their LIS extracts.

Each model is simulated as logged and at 130% load, and asked for a capacity whose true value is known.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import labsim
from experiments import labs
from experiments.common import Targets, output_folder
from experiments.fitting.chance import Tats, with_only_the_count_unknown, with_true_rates
from experiments.fitting.truths import BUSIER, Truths, truths_of
from experiments.labs.drawing import NEVER_QUEUES
from experiments.labs.truths import Since
from labsim.simulation.measuring.measurement import least_budget

UNSEEN_SEEDS = range(30, 60)  # Labs 0 to 29 have been used to find faults, so they are no blind test.
STATISTICS = ("mean", "p90")
# A rise of a few seconds cannot be measured to a fifth of itself, in the truth or in the model. So a second
# count also passes a rise that is off by less than this share of the TAT.
NEGLIGIBLE = 0.005


class Kind(NamedTuple):
    """One kind of export, and the errors that it is allowed."""

    write: Callable[[labs.Run, Path], object]
    since: Since
    mean: float
    p90: float
    rise: float


KINDS = {
    "middleware": Kind(labs.write_middleware, "loaded", 0.04, 0.07, 0.2),
    "lis": Kind(labs.write_lis, "received", 0.05, 0.1, 0.3),
}


def export_of(lab: labs.Lab, name: str, folder: Path) -> Path:
    path = folder / f"{lab.seed}-{name}.csv"
    path.unlink(missing_ok=True)
    KINDS[name].write(labs.simulate(lab), path)
    return path


def simulated_tats(line: labsim.Line, budget: int) -> Tats:
    """The model's figures at both loads. An overloaded model is refused here."""
    results = [
        labsim.simulate(scaled, precision=0.003, budget=max(budget, least_budget(scaled)), workers=1)
        for scaled in (line, line.scaled(BUSIER))
    ]
    return {name: np.array([getattr(result.tat, name).value for result in results]) for name in STATISTICS}


def tat_errors(modelled: Tats, true: Tats, kind: Kind) -> dict[str, Any]:
    """The relative errors at both loads and in the rise between them, and whether they pass."""
    row: dict[str, Any] = {"levels": True, "strict": True, "passes": True}
    for name in STATISTICS:
        errors = modelled[name] / true[name] - 1
        (rise,), (fitted_rise,) = np.diff(true[name]), np.diff(modelled[name])
        row |= {
            name: errors[0],
            f"{name} 130%": errors[1],
            f"{name} rise": fitted_rise / rise - 1 if abs(rise) > 1e-6 else np.nan,
            f"true {name} rise (s)": rise,
        }
        row["levels"] &= bool(np.abs(errors).max() <= getattr(kind, name))
        row["strict"] &= row["levels"] and abs(fitted_rise - rise) <= kind.rise * abs(rise)
        row["passes"] &= row["levels"] and abs(fitted_rise - rise) <= max(
            kind.rise * rise, NEGLIGIBLE * true[name][0]
        )
    return row


def tat_scores(lab: labs.Lab, line: labsim.Line, truths: Truths, kind: Kind, budget: int) -> dict[str, Any]:
    """Score the model, and say whether it would pass if its month had shown the true arrival rates."""
    true = {
        name: np.array([known.tat(name, since=kind.since).value for known in (truths.logged, truths.busier)])
        for name in STATISTICS
    }
    row = tat_errors(simulated_tats(line, budget), true, kind)
    at_true_rates = tat_errors(simulated_tats(with_true_rates(line, lab), budget), true, kind)
    return row | {"passes at true rates": at_true_rates["passes"]}


def capacity_scores(line: labsim.Line, truths: Truths, kind: Kind, budget: int) -> dict[str, Any]:
    """Whether `capacity`'s interval holds the true load. An answer of "at least" has only a lower end."""
    target = f"p90 <= {truths.at_capacity.tat('p90', since=kind.since).value:.0f} s"
    search = partial(labsim.capacity, line, target=target, improvements=False, precision=0.04, workers=1)
    try:
        found = search(budget=budget)
    except labsim.InputError:  # Close to overload, the study's small budget gives no interval.
        found = search()
    (low, high), is_confident = found.interval, found.status == "found"
    return {
        "true load": truths.capacity,
        "low": low,
        "high": high,
        "status": found.status,
        "holds": low <= truths.capacity
        and (truths.capacity <= high or found.status in ("at least", "saturated")),
        "width": (high - low) / found.load.value if is_confident else np.nan,
    }


def score(lab: labs.Lab, truths: Truths, name: str, options: argparse.Namespace) -> dict[str, Any]:
    """One row of the results. A model that is refused or overloaded fails on what it could not answer."""
    row = {"seed": lab.seed, "traffic": lab.traffic, "kind": name}
    row |= dict.fromkeys(("levels", "strict", "passes", "passes at true rates", "holds"), False)
    if not options.quick:
        best = tat_errors(*with_only_the_count_unknown(lab, STATISTICS, KINDS[name].since), KINDS[name])
        row["the true lab passes"] = best["passes"]
    path, start = export_of(lab, name, output_folder("fit_accuracy")), time.process_time()
    try:
        fitted = labsim.fit(path, workers=1)
        row["holdout"] = fitted.holdout and fitted.holdout.verdict
        row |= tat_scores(lab, fitted.line, truths, KINDS[name], options.budget)
        if options.capacity:
            row |= capacity_scores(fitted.line, truths, KINDS[name], 3 * options.budget)
    except labsim.InputError as error:
        row["error"] = str(error)[:120]
    path.unlink()
    return row | {"seconds": round(time.process_time() - start)}


def summarise(table: pd.DataFrame, targets: Targets) -> None:
    for name, rows in table.groupby("kind", sort=False):
        print(f"\n{name}: {len(rows)} labs; held-out days: {rows['holdout'].value_counts().to_dict()}")
        for statistic in STATISTICS:
            errors = rows[[statistic, f"{statistic} 130%", f"{statistic} rise"]].abs()
            print(
                f"Median errors of the {statistic}: " + ", ".join(f"{error:.1%}" for error in errors.median())
            )
        print(f"Both loads within their limits: {rows['levels'].sum()}")
        print(f"The rises too, unless their error is negligible: {rows['passes'].sum()}")
        print(f"The same, with the true arrival rates in the model: {rows['passes at true rates'].sum()}")
        if "the true lab passes" in rows:
            print(f"The same, for the true lab at its month's load: {rows['the true lab passes'].sum()}")
        targets.at_least(f"{name}: share of labs within all limits", rows["strict"].mean(), 0.9)
        if "status" in rows:
            widths = rows["width"].dropna()
            print(
                f"Capacity: {rows['status'].value_counts().to_dict()}; the intervals' widths over the load "
                f"have a median of {widths.median():.0%}, and run from {widths.min():.0%} to "
                f"{widths.max():.0%}"
            )
            targets.at_least(f"{name}: share of capacity intervals that hold", rows["holds"].mean(), 0.9)
            confident = (rows["status"][rows["traffic"] == NEVER_QUEUES] == "found").sum()
            targets.at_most(f"{name}: confident capacities of labs that never queue", confident, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=UNSEEN_SEEDS, help="tune from 1000 only")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--capacity", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--budget", type=int, default=600_000, help="the most tubes in a simulation")
    parser.add_argument("--quick", action="store_true", help="one tuning lab, roughly, held to no target")
    options = parser.parse_args()
    if options.quick:
        options.seeds, options.budget, options.capacity = labs.TUNING_SEEDS[:1], 100_000, False
    rows = []
    for lab in map(labs.draw_lab, options.seeds):
        truths = truths_of(lab, rough=options.quick)
        for name in options.kinds:
            rows.append(score(lab, truths, name, options))
            print(
                {
                    key: round(float(value), 3) if isinstance(value, float) else value
                    for key, value in rows[-1].items()
                },
                flush=True,
            )
    if options.quick and (errors := [row["error"] for row in rows if "error" in row]):
        raise SystemExit(errors[0])
    table, targets = pd.DataFrame(rows), Targets()
    table.to_csv(output_folder("fit_accuracy") / f"{'-'.join(options.kinds)}.csv", index=False)
    summarise(table, targets)
    if not options.quick:
        targets.finish()


if __name__ == "__main__":
    main()
