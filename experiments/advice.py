"""Score the advice of `optimize` on invented labs: fit an export, take advice, and put it to work.

A new menu is judged in the true lab. That has no dispatch rules or other routes, so those are judged in the
model, on tubes that the search never saw.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import labsim
from experiments import labs
from experiments.common import Targets, output_folder

LOAD = 1.3
ROOM = 1.02  # The constraint lets the p90 of the most urgent tubes grow by this factor.
FRESH_SEED = 2027


def fitted_line(lab: labs.Lab) -> labsim.Line:
    """The model of a lab's export, with the channels that its analyst would enter: no log shows those."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "export.csv"
        labs.write_middleware(labs.simulate(lab), path)
        line = labsim.fit(path, alike=lab.twins, holdout=False).line
    channels = {module.name: module.channels for module in lab.modules}
    modules = {name: replace(module, channels=channels[name]) for name, module in line.modules.items()}
    return replace(line, modules=modules)


def score(seed: int, budget: int) -> dict[str, Any]:
    """One lab's promised gain, the true one with its half-width, and whether its constraint is kept."""
    lab = labs.draw_lab(seed)
    line = fitted_line(lab).scaled(LOAD)
    first = min(line.tubes, key=lambda name: line.tubes[name].priority or float("inf"))
    run = (
        {"seed": FRESH_SEED, "jobs": 1, "workers": 1} if line.weekly else {"seed": FRESH_SEED, "jobs": 10_000}
    )
    limit = ROOM * labsim.simulate(line, **run).classes[first].tat.p90.value
    change, start = "menu" if lab.twins else "routing,dispatch", time.process_time()
    optimum = labsim.optimize(
        line, change=change, constraints=f"{first}: p90 <= {limit:.0f}", budget=budget, workers=1
    )
    row = {"lab": seed, "change": change, "seconds": time.process_time() - start}
    row |= {
        "moves": sum(len(step.tests) for step in optimum.moves),
        "promised": optimum.gain_over_current.value,
    }
    lines = {"now": line, "advised": (optimum.changed_line, optimum.routing)}
    paired = labsim.compare_lines(lines, objective="mean", **run)
    p90 = paired.results["advised"].classes[first].tat.p90
    loss = paired.differences["advised"]["mean"]
    gain, half_width = -loss.value, loss.half_width
    if optimum.moves:
        menu = {
            test: modules for test, modules in optimum.menu.items() if modules != list(line.tests[test].on)
        }
        before, after = (labs.truth(case, LOAD).tat(since="loaded") for case in (lab, lab.with_menu(menu)))
        gain, half_width = (before - after).value, (before - after).half_width
    return row | {
        "gain": gain,
        "half-width": half_width,
        "keeps constraint": p90.value - p90.half_width <= limit,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help="by default the 30 scored labs")
    parser.add_argument("--budget", type=int, default=3_000_000, help="tubes for each search")
    parser.add_argument("--quick", action="store_true", help="one small search, and no targets")
    given = parser.parse_args()
    rows = []
    for seed in [labs.TUNING_SEEDS[0]] if given.quick else given.seeds or labs.SCORED_SEEDS:
        rows.append(score(seed, 100_000 if given.quick else given.budget))
        print(rows[-1], flush=True)
    table, targets = pd.DataFrame(rows), Targets()
    table.to_csv(output_folder("advice") / "labs.csv", index=False)
    targets.at_most("Labs that are significantly worse off", (table["gain"] < -table["half-width"]).sum(), 0)
    targets.at_most("Labs whose constraint is broken", (~table["keeps constraint"]).sum(), 0)
    if not given.quick:
        targets.finish()


if __name__ == "__main__":
    main()
