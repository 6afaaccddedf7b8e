"""With a warm cache, `labsim compare erasmus` against importing its dependencies."""

import argparse
import subprocess
import sys
from functools import partial

from experiments.common import Targets, wall_seconds

USED = "numpy, numba, scipy.special, scipy.linalg, pydantic, typer, rich.table"
ALL = USED + ", simpy, pandas, matplotlib.figure, tomlkit, jinja2"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round, and no target")
    quick = parser.parse_args().quick
    commands = {
        "labsim --help": ["-m", "labsim", "--help"],
        "labsim compare erasmus": ["-m", "labsim", "compare", "erasmus"],
        "importing the dependencies": ["-c", f"import {ALL}"],
        "importing those that compare uses": ["-c", f"import {USED}"],
    }
    seconds = dict.fromkeys(commands, float("inf"))
    for _ in range(1 if quick else 7):
        for name, arguments in commands.items():
            run = partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)
            seconds[name] = min(seconds[name], wall_seconds(run, 1))
    for name, own in seconds.items():
        print(f"{name}: {own:.2f} s")
    targets = Targets()
    for name in () if quick else list(commands)[2:]:
        targets.at_most(f"compare over {name}", seconds["labsim compare erasmus"] / seconds[name], 2)
    targets.finish()


if __name__ == "__main__":
    main()
