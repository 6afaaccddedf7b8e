"""One QNA evaluation against NumPy, and the gradient search against annealing, on the case study."""

import argparse
from dataclasses import replace

import numpy as np

from experiments.common import Targets, cpu_seconds
from experiments.paper.plain_qna import PlainQna, VectorisedQna
from experiments.paper.reference import erasmus, rows
from labsim.optimization.on_qna.annealing import SCHEDULES, anneal
from labsim.optimization.on_qna.gradient import descend
from labsim.optimization.on_qna.route_pool import as_routing, route_pool


def evaluation(targets: Targets, repeats: int) -> None:
    """Each side evaluates the 64 job types. The compiled time is that of a whole annealing move."""
    line = erasmus(1.6)
    pool = route_pool(line, line.routing(), list_short=True)
    counts = np.diff(pool.route_start)
    pool.fraction[:] = 1 / counts.repeat(counts)
    routing = as_routing(line, pool, "all routes")
    # So small a step keeps every route in use, as they are for NumPy.
    schedule = replace(SCHEDULES["case-study"], stop=40, chain=100 * repeats, step=1e-6)
    anneal(line, routing, schedule=replace(schedule, chain=1))
    compiled = cpu_seconds(lambda: anneal(line, routing, schedule=schedule)) / schedule.chain
    ratios = {}
    for kind in (PlainQna, VectorisedQna):
        in_numpy = kind(line, routing)
        seconds = (
            cpu_seconds(
                lambda in_numpy=in_numpy: [in_numpy.mean_tat(in_numpy.fractions) for _ in range(repeats)]
            )
            / repeats
        )
        ratios[kind] = seconds / compiled
        print(f"{kind.__name__}: {seconds * 1e6:.0f} µs an evaluation")
    print(
        f"Compiled: {compiled * 1e6:.2f} µs; {ratios[VectorisedQna]:.0f} times the speed of vectorised NumPy"
    )
    targets.at_least("Speed over plain NumPy", ratios[PlainQna], 50)


def searches(targets: Targets, quick: bool) -> None:
    """Hold the gradient search against the best known values, and against the time of annealing."""
    best_known = {row["load"]: float(row["best_known"]) for row in rows("table6_optima")}
    for load in ["1.6"] if quick else best_known:
        line = erasmus(load)
        search = descend(line)
        gradient = cpu_seconds(lambda line=line: descend(line))
        annealing = cpu_seconds(lambda line=line: anneal(line, schedule="case-study"), 1)
        print(
            f"Load {load}: gradient {search.value:.2f} in {gradient:.3f} s; annealing takes {annealing:.1f} s"
        )
        targets.at_most(
            "  Gradient over the best known value, %", (search.value / best_known[load] - 1) * 100, 0.01
        )
        targets.at_least("  Speed of gradient over annealing", annealing / gradient, 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick, targets = parser.parse_args().quick, Targets()
    evaluation(targets, 200 if quick else 1000)
    searches(targets, quick)
    targets.finish()


if __name__ == "__main__":
    main()
