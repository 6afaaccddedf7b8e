"""How long whole commands take by the clock, on their first run on a machine and on later ones.

A first run starts from an empty cache of kernels, and compiles on two cores. So this needs a quiet machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial

from experiments.common import Targets, wall_seconds

USED = "numpy, numba, scipy.special, scipy.linalg, pydantic, typer, rich.table"
ALL = USED + ", simpy, pandas, matplotlib.figure, tomlkit, jinja2"
MOST_FIRST_OVER_LATER = 8


def seconds_of(arguments: list[str], cache: str | None = None) -> float:
    """Time one run of Python. `cache` is the folder for kernels, if not the usual one."""
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    command = [sys.executable, *arguments]
    return wall_seconds(partial(subprocess.run, command, env=environment, check=True, capture_output=True), 1)


def later_runs(targets: Targets, *, quick: bool) -> None:
    """Hold `labsim compare erasmus`, once compiled, against importing its dependencies."""
    imports = {
        "importing the dependencies": ["-c", f"import {ALL}"],
        "importing those that compare uses": ["-c", f"import {USED}"],
    }
    commands = {
        "labsim --help": ["-m", "labsim", "--help"],
        "labsim compare erasmus": ["-m", "labsim", "compare", "erasmus"],
        **imports,
    }
    least = dict.fromkeys(commands, float("inf"))
    for _ in range(1 if quick else 7):
        for name, arguments in commands.items():
            least[name] = min(least[name], seconds_of(arguments))
    for name, seconds in least.items():
        print(f"{name}: {seconds:.2f} s")
    for name in () if quick else imports:
        targets.at_most(f"compare over {name}", least["labsim compare erasmus"] / least[name], 2)


def first_run(targets: Targets, command: str, rounds: int) -> None:
    """Hold a command's first run against the runs after it. Each figure is the least of the rounds."""
    arguments = ["-m", "labsim", command, "erasmus"]
    first = later = float("inf")
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as cache:
            first = min(first, seconds_of(arguments, cache))
            later = min(later, seconds_of(arguments, cache), seconds_of(arguments, cache))
    print(f"labsim {command} erasmus: {first:.1f} s the first time, and {later:.2f} s later")
    targets.at_most(f"The first {command} over a later one", first / later, MOST_FIRST_OVER_LATER)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round of later runs, and no target")
    quick, targets = parser.parse_args().quick, Targets()
    later_runs(targets, quick=quick)
    if not quick:
        first_run(targets, "compare", rounds=3)
        first_run(targets, "optimize", rounds=1)
    targets.finish()


if __name__ == "__main__":
    main()
