"""Fit the refined method's correction to simulated waits.

    python -m experiments.refined.train [--quick] [--install]

The simulations are kept, so only the first run is slow. `--install` replaces the correction that
labsim ships; rerun `experiments.refined.validate` after it.
"""

import argparse
from typing import NamedTuple

import numpy as np

from experiments.common import Targets, output_folder
from experiments.refined.network import fit
from experiments.refined.observation import Observed, cached
from experiments.refined.training_lines import training_line
from labsim.analytic.refined.correction import FILE, Correction
from labsim.analytic.refined.features import correlation_features
from labsim.analytic.refined.flows import Flows, ratio
from labsim.analytic.refined.waits import WaitModel
from labsim.model.tables import Floats, Ints

LINES = 3600
HELD_OUT = 19  # Every 19th line is left out of the fit, to see how it does on others.


class Aims(NamedTuple):
    """By step. An error in a wait counts relative to the wait and the `cushion` together."""

    weight: Floats
    cushion: Floats
    strength: Floats
    start_mean: Floats
    start_odds: Floats
    mean: Floats
    chance: Floats
    shape: Floats
    link: Floats


def aims(model: WaitModel, seen: Observed) -> Aims:
    flows, start = model.flows, model.uncorrected
    service = flows.mean_work[flows.module]
    # A step counts by its share of the jobs, small classes more so, and by its share of its route's time.
    share = (flows.table.rate / flows.table.rate.sum()) ** 0.7
    time = start.mean + service
    part = time / np.bincount(flows.route, time)[flows.route] + 0.3 / flows.route_lengths[flows.route]
    weight = (share / share.sum())[flows.job_class] * flows.routes.fraction[flows.route] * part
    weight *= (seen.jobs > 50) * (start.mean > 0)
    # A control variate: a run that happened to get more work than expected had longer waits.
    slack = 1 - flows.priority_sums(flows.work)[1]
    mean = seen.mean * (1 - seen.surplus / slack).clip(0.5, 1.5)
    shape = np.log(ratio(seen.second_moment * seen.chance, seen.mean**2 * (1 + start.scv), 1.0))
    chance = start.chance.clip(1e-9, 1 - 1e-9)
    odds = np.log(chance / (1 - chance))
    return Aims(weight, 0.3 * service, model.strength, start.mean, odds, mean, seen.chance, shape, seen.link)


def wait_gradient(aim: Aims, corrections: Floats, rows: Ints) -> Floats:
    """The gamma deviance of the mean, which noise does not bias; cross-entropy; and a robust loss."""
    log_factor, odds, shape = corrections * aim.strength[rows]
    mean, chance = aim.start_mean[rows] * np.exp(log_factor.clip(-8, 8)), aim.chance[rows]
    cushioned = mean + aim.cushion[rows]
    return aim.strength[rows] * np.array(
        [
            ((mean - aim.mean[rows]) / cushioned).clip(-0.3, 0.3) * mean / cushioned,
            0.3 * (1 / (1 + np.exp(-aim.start_odds[rows] - odds)) - chance),
            0.15 * (shape - aim.shape[rows]).clip(-0.2, 0.2) * mean / cushioned,
        ]
    )


def stacked(tables: list[Aims]) -> Aims:
    return Aims(*map(np.concatenate, zip(*tables, strict=True)))


def wait_error(models: list[WaitModel], aim: Aims, correction: Correction | None) -> float:
    """The mean relative error of the waits, in percent, simulation's own noise included."""
    mean = np.concatenate([(m.waits(correction) if correction else m.uncorrected).mean for m in models])
    return 100 * float(np.average(ratio(np.abs(mean - aim.mean), aim.mean + aim.cushion), weights=aim.weight))


def train(lines: int, updates: int, effort: float) -> tuple[dict[str, Correction], dict[str, float]]:
    """The corrections, and the share of the error that they leave on the fitted and the held-out lines."""
    folder = output_folder("refined/observed" if effort == 1 else "refined/observed-quick")
    models, wanted = [], []
    for number in range(lines):
        line = training_line(number)
        models.append(WaitModel(Flows(line, line.routings["generated"])))
        wanted.append(aims(models[-1], cached(folder, number, effort=effort)))
    held, held_aim = models[::HELD_OUT], stacked(wanted[::HELD_OUT])
    del models[::HELD_OUT], wanted[::HELD_OUT]
    aim = stacked(wanted)

    waits = fit(
        [model.features for model in models],
        aim.weight,
        lambda corrections, rows: wait_gradient(aim, corrections, rows),
        quantities=3,
        width=64,
        updates=updates,
    )
    features = [correlation_features(m.flows, m.features, m.waits(waits), m.response) for m in models]
    correlations = fit(
        features,
        aim.weight * (aim.link != 0),
        lambda corrections, rows: (corrections - aim.link[rows]).clip(-0.15, 0.15),
        quantities=1,
        width=32,
        updates=updates // 3,
    )
    left = {}
    for name, own, own_aim in (("fitted", models, aim), ("held-out", held, held_aim)):
        before, after = wait_error(own, own_aim, None), wait_error(own, own_aim, waits)
        print(f"Error of the waits on {name} lines: {before:.1f}% uncorrected, {after:.1f}% corrected")
        left[name] = after / before
    return {"waits": waits, "correlations": correlations}, left


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--quick", action="store_true", help="a few short runs, to see that it works")
    choice.add_argument("--install", action="store_true", help="replace the correction in the package")
    options = parser.parse_args()
    corrections, left = train(*((60, 300, 0.05) if options.quick else (LINES, 36_000, 1.0)))
    targets = Targets()
    lines = (
        "fitted" if options.quick else "held-out"
    )  # A quick fit has too few lines to carry over to others.
    targets.at_most(f"Corrected over uncorrected error, on {lines} lines", left[lines], 0.6)
    arrays = {
        f"{name}_{field}": array.astype(np.float32)
        for name, correction in corrections.items()
        for field, array in correction._asdict().items()
    }
    np.savez(output_folder("refined") / FILE.name, **arrays)
    targets.finish()
    if options.install:
        np.savez(FILE, **arrays)


if __name__ == "__main__":
    main()
