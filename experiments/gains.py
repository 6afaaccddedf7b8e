"""Promised against real gain over high-to-low on the Erasmus line, for every method, and for live routing.

The real gain is measured on seeds that no search or confirmation used.
"""

import argparse
import time

import pandas as pd
from matplotlib.figure import Figure

import labsim
from experiments.common import Targets, output_folder
from labsim.report.style import BLUE, ORANGE

LEAST_GAIN = {("simulation", 1.0): 3.3, ("simulation", 1.6): 13, ("dynamic", 1.0): 9, ("dynamic", 1.6): 44}


def gains(load: float, *, quick: bool) -> list[dict[str, object]]:
    """Find a routing by each method, and set the gain that it promises beside the gain on new jobs."""
    line = labsim.load("erasmus").scaled(load)
    published = f"optimal-{100 * load:.0f}"
    by_qna = {name: labsim.analyze(line, name).tat.mean.value for name in ("high-to-low", published)}
    plans = {"high-to-low": "high-to-low", "published": published}
    claims = {"published": {"promised": by_qna["high-to-low"] - by_qna[published]}, "dynamic": {}}
    searches = {
        "anneal": {"method": "anneal", "confirm": False, "schedule": "scenarios" if quick else "case-study"},
        "gradient": {"method": "gradient", "confirm": False},
        "simulation": {"budget": 2_000_000 if quick else None},
        "dynamic, tuned": {"routing": "dynamic", "budget": 1_000_000 if quick else None},
    }
    for name, options in searches.items():
        start, cpu = time.perf_counter(), time.process_time()
        optimum = labsim.optimize(line, **options)
        plans[name] = optimum.routing
        claims[name] = {"promised": optimum.gain.value, "promised ±": optimum.gain.half_width}
        claims[name] |= {"seconds": time.perf_counter() - start, "CPU seconds": time.process_time() - cpu}
    jobs = 5000 if quick else 1_000_000 if load > 1.3 else 200_000
    real = labsim.compare_routings(
        line, plans | {"dynamic": "dynamic"}, seed=1000, jobs=jobs, objective=["mean"]
    )
    return [
        {
            "load": load,
            "method": name,
            **claims[name],
            "real": -difference["mean"].value,
            "real ±": difference["mean"].half_width,
        }
        for name, difference in real.differences.items()
    ]


def draw(table: pd.DataFrame) -> Figure:
    """Plot the promised and the real gains, with a panel for each load."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (load, rows) in zip(figure.subplots(1, 2, sharey=True), table.groupby("load"), strict=True):
        axes.axvline(0, color="black", linewidth=0.8)
        axes.plot(rows.promised, rows.method, "s", color=ORANGE, markersize=9, label="Promised")
        axes.errorbar(
            rows.real, rows.method, xerr=rows["real ±"], fmt="o", color=BLUE, capsize=3, label="Real"
        )
        axes.set(title=f"{load:.0%} load", xlabel="Gain in mean TAT over high-to-low (s)")
    axes.invert_yaxis()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small budgets, and no targets")
    quick = parser.parse_args().quick
    table = pd.DataFrame([row for load in (1.0, 1.6) for row in gains(load, quick=quick)])
    folder, targets = output_folder("gains"), Targets()
    table.to_csv(folder / "gains.csv", index=False)
    draw(table).savefig(folder / "gains.png", dpi=130)
    print(table.to_string(index=False, float_format="{:.2f}".format))
    for (method, load), least in () if quick else LEAST_GAIN.items():
        (row,) = table[(table.method == method) & (table.load == load)].itertuples()
        targets.at_least(f"Real gain of {method} at {load:.0%} (s)", row.real, least)
        if method == "simulation":
            targets.at_most(f"Its search at {load:.0%} (s)", row.seconds, 30)
    targets.finish()


if __name__ == "__main__":
    main()
