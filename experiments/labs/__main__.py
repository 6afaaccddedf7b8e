"""Draw an invented lab, describe it, and write four weeks of its exports together with its truth."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from experiments.labs import Lab, draw_lab, simulate, true_capacity, truth, write_lis, write_middleware
from experiments.labs.styles import LIS_STYLES, MIDDLEWARE_STYLES
from experiments.labs.truths import MONTHS, Figure

_FILES = ("middleware.csv.gz", "lis.csv.gz", "lab.json", "truth.json")


def describe(lab: Lab) -> None:
    print(f"Lab {lab.seed} ({lab.traffic}): {lab.demand.tubes_a_day} tubes a day, {len(lab.assays)} tests.")
    print("Route:", " > ".join(module.name for module in lab.modules))
    print("Twins:", "; ".join(",".join(twins) for twins in lab.twins) or "none")
    print("It has:", ", ".join(name for name, present in lab.mechanisms.items() if present))


def as_json(figure: Figure) -> dict[str, float]:
    return {"value": figure.value, "half_width": figure.half_width}


def find_truths(lab: Lab, loads: list[float], targets: list[str], months: int) -> dict[str, dict]:
    """Print the main figures, and return all of them."""
    by_load, capacities = {}, {}
    for load in loads:
        known = truth(lab, load, months=months)
        figures = {name: as_json(figure) for name, figure in known.figures.items()}
        by_load[load] = figures | {"peak_loads": known.peak_loads, "keeps_up": known.keeps_up}
        print(f"At {load:.0%} load, {known.bottleneck} peaks at {known.peak_loads[known.bottleneck]:.0%}.")
        if not known.keeps_up:
            print("  The lab does not keep up, so these figures are too low.")
        for since in ("loaded", "received"):
            mean, p90 = known.tat("mean", since=since), known.tat("p90", since=since)
            print(f"  TAT from {since}: mean {mean} s, p90 {p90} s")
    for target in targets:
        for since in ("loaded", "received"):
            capacity = true_capacity(lab, target, since=since, months=months)
            capacities[f"{target} from {since}"] = as_json(capacity)
            print(f"The highest load with {target} from {since}: {capacity}")
    return {"loads": by_load, "capacities": capacities}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.labs", description=__doc__)
    parser.add_argument("seed", type=int, nargs="?", default=1000, help="0 to 29 are scored; tune from 1000")
    parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="gets " + ", ".join(_FILES))
    parser.add_argument("--load", type=float, nargs="+", default=[1.0, 1.3], help="the loads of the truth")
    parser.add_argument("--target", action="append", default=[], help='such as "p90 <= 60 min"')
    parser.add_argument("--middleware-style", choices=MIDDLEWARE_STYLES, help="default: the lab's own")
    parser.add_argument("--lis-style", choices=LIS_STYLES, help="default: the lab's own")
    parser.add_argument("--quick", action="store_true", help=f"a truth from 2 months, not {MONTHS}")
    options = parser.parse_args()
    paths = [options.output / name for name in _FILES] if options.output else []
    if existing := [path for path in paths if path.exists()]:
        parser.error(f"{existing[0]} exists already; choose another folder")
    try:
        if options.output:
            options.output.mkdir(parents=True, exist_ok=True)
        lab = draw_lab(options.seed)
        describe(lab)
        truths = find_truths(lab, options.load, options.target, 2 if options.quick else MONTHS)
        if paths:
            middleware, lis, lab_file, truth_file = paths
            run = simulate(lab)
            write_middleware(run, middleware, options.middleware_style)
            write_lis(run, lis, options.lis_style)
            lab_file.write_text(json.dumps(asdict(lab), indent=1))
            truth_file.write_text(json.dumps(truths, indent=1))
    except (ValueError, OSError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
