"""A sweep on two workers against one, with the second worker's start included. Needs two idle cores."""

import argparse
import sys

import labsim
from experiments.common import Targets, wall_seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="too short to time: only checks the numbers")
    quick = parser.parse_args().quick
    line = labsim.load("erasmus")
    loads = [1.0, 1.2] if quick else [round(1 + 0.05 * step, 2) for step in range(13)]
    grid = {
        "routing": ["historic", "high-to-low", "low-to-high"],
        "load": loads,
        "vary": {
            "modules.2.speed": [1.0] if quick else [1.0, 1.05, 1.1, 1.15, 1.2],
            "modules.3.servers": [1, 2],
        },
    }
    labsim.sweep(line, vary={"modules.3.servers": [1, 2]}, workers=1)  # Loads or compiles the kernels.
    results, seconds = {}, {}
    for workers in (1, 2):

        def run(workers: int = workers) -> None:
            results[workers] = labsim.sweep(line, workers=workers, **grid)

        seconds[workers] = wall_seconds(run, repeats=1 if quick else 2)
        print(f"{len(results[workers].cells)} cells on {workers}: {seconds[workers]:.2f} s")
    if results[1] != results[2]:
        sys.exit("The numbers depend on the workers")
    if not quick:
        targets = Targets()
        targets.at_least("Speed on two workers over one", seconds[1] / seconds[2], 1.7)
        targets.finish()


if __name__ == "__main__":
    main()
