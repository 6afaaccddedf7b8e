"""What the dispatch rules gain on the Erasmus line at 160% load, and what they do to p99."""

import argparse
from dataclasses import replace

import labsim
from experiments.common import Targets, output_folder

LEAST_GAINS = {False: 120, True: 275}  # Of `slack` under live routing, by whether times are known.
FRESH_SEED = 2027  # No weight or rule was chosen on it.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs, and no targets")
    quick = parser.parse_args().quick
    line, targets = labsim.load("erasmus").scaled(1.6), Targets()
    run = {"seed": FRESH_SEED, "jobs": 2000 if quick else 100_000, "objective": ["mean", "p99"]}
    for known_times, least_gain in LEAST_GAINS.items():
        known = replace(line, known_times=known_times)
        baseline = labsim.simulate(line, "high-to-low", jobs=run["jobs"]).tat.percentile(99).value
        # The search has seeds of its own, so what it finds is judged below like any other rule.
        cautious = labsim.optimize(
            known,
            "dynamic",
            change="dispatch",
            constraints=f"p99 <= {baseline:.0f}",
            budget=300_000 if quick else 30_000_000,
        )
        lines = {"high-to-low": (line, "high-to-low"), "dynamic": (known, "dynamic")}
        lines |= {rule: (known.with_dispatch(rule), "dynamic") for rule in ("shortest", "due", "slack")}
        lines["p99 no worse"] = (cautious.changed_line, "dynamic")
        paired = labsim.compare_lines(lines, **run)
        paired.to_frame().to_csv(output_folder("dispatch") / f"known_times_{known_times}.csv", index=False)
        print(f"\nKnown times: {known_times}. The cautious rules: {cautious.to_dict()['dispatch_settings']}")
        for name, differences in paired.differences.items():
            print(f"{name:>14}: mean {differences['mean']}, p99 {differences['p99']}")
        if not quick:
            gain = -paired.differences["slack"]["mean"].value
            targets.at_least(f"Gain of slack, known times {known_times}", gain, least_gain)
    targets.finish()


if __name__ == "__main__":
    main()
