"""What the dispatch rules gain on the Erasmus line at 160% load, and what they do to p99."""

import argparse
from dataclasses import replace
from typing import Any

import labsim
from experiments.common import Targets, output_folder

LEAST_GAINS = {False: 120, True: 275}  # Of `slack` under live routing, by whether times are known.
LONGEST_WAITS = [600, 900, 1200, 1800, None]
FRESH_SEED = 2027  # No weight or rule was chosen on it.


def best_longest_wait(line: labsim.Line, known: labsim.Line, run: dict[str, Any]) -> float | None:
    """The longest wait under `slack` that gains most and leaves p99 no worse than high-to-low does."""
    ruled = {
        str(wait): (known.with_dispatch("slack", longest_wait=wait), "dynamic") for wait in LONGEST_WAITS
    }
    differences = labsim.compare_lines({"now": (line, "high-to-low"), **ruled}, **run).differences
    safe = [wait for wait in LONGEST_WAITS if differences[str(wait)]["p99"].value <= 0] or LONGEST_WAITS[:1]
    return min(safe, key=lambda wait: differences[str(wait)]["mean"].value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs, and no targets")
    quick = parser.parse_args().quick
    line, targets = labsim.load("erasmus").scaled(1.6), Targets()
    run = {"seed": FRESH_SEED, "jobs": 2000 if quick else 100_000, "objective": ["mean", "p99"]}
    for known_times, least_gain in LEAST_GAINS.items():
        known = replace(line, known_times=known_times)
        lines = {"high-to-low": (line, "high-to-low"), "dynamic": (known, "dynamic")}
        lines |= {rule: (known.with_dispatch(rule), "dynamic") for rule in ("shortest", "due", "slack")}
        longest_wait = best_longest_wait(line, known, run | {"seed": 0})
        lines["p99 no worse"] = (known.with_dispatch("slack", longest_wait=longest_wait), "dynamic")
        paired = labsim.compare_lines(lines, **run)
        paired.to_frame().to_csv(output_folder("dispatch") / f"known_times_{known_times}.csv", index=False)
        print(f"\nKnown times: {known_times}. The last row has a longest wait of {longest_wait} s.")
        for name, differences in paired.differences.items():
            print(f"{name:>14}: mean {differences['mean']}, p99 {differences['p99']}")
        if not quick:
            gain = -paired.differences["slack"]["mean"].value
            targets.at_least(f"Gain of slack, known times {known_times}", gain, least_gain)
    targets.finish()


if __name__ == "__main__":
    main()
