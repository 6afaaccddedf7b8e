"""`optimize`, with its defaults, on 12 modules and 200 classes of up to 10 visits."""

import argparse
import time

import labsim
from experiments.benchmarks.synthetic import synthetic_line
from experiments.common import Targets, peak_megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small line and budget")
    quick = parser.parse_args().quick
    start = time.perf_counter()
    optimum = labsim.optimize(synthetic_line(12, 4 if quick else 200, 10), budget=500_000 if quick else None)
    print(f"Mean TAT {optimum.objective}, gain {optimum.gain}, {len(optimum.changes)} classes changed")
    targets = Targets()
    targets.at_most("Minutes", (time.perf_counter() - start) / 60, 10)
    targets.at_most("Peak memory (MB)", peak_megabytes(), 1000)
    targets.finish()


if __name__ == "__main__":
    main()
