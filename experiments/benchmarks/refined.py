"""One refined evaluation of the Erasmus line at 160% load, against simulating it to ±1%.

    python -m experiments.benchmarks.refined [--quick]

Both are on one core, compiled beforehand, and give the mean TAT and its 90th percentile.
"""

import argparse
import statistics
from functools import partial

from experiments.common import Targets, cpu_seconds
from labsim.analytic.methods import analyze
from labsim.model.file.reading import load
from labsim.simulation.simulate import simulate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed instead of five")
    seeds = range(1 if parser.parse_args().quick else 5)
    line = load("erasmus").scaled(1.6)

    def evaluation() -> object:
        return analyze(line, "historic", method="refined").tat.p90

    def simulation(seed: int, controls: bool) -> object:
        return simulate(
            line, "historic", seed=seed, precision=0.01, workers=1, control_variates=controls
        ).tat.p90

    refined = cpu_seconds(evaluation, repeats=100)
    # How long a simulation runs depends on its seed.
    controlled, plain = (
        statistics.median(cpu_seconds(partial(simulation, seed, controls), repeats=2) for seed in seeds)
        for controls in (True, False)
    )
    print(f"Refined: {1000 * refined:.1f} ms")
    print(f"Simulation: {controlled:.2f} s with control variates, as by default, and {plain:.2f} s without")
    targets = Targets()
    targets.at_least("Times as fast as simulation with control variates", controlled / refined, 20)
    targets.at_least("Times as fast as simulation without them", plain / refined, 20)
    targets.finish()


if __name__ == "__main__":
    main()
