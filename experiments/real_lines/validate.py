"""Score the refined method on lines with batches and reruns, with blocking, with peaks, and with all at once.

    python -m experiments.real_lines.validate [--quick | --tuning] [--images docs/images]

The simulations are kept, so only the first run is slow. While changing the method, use `--tuning`, whose
lines are not the ones that are reported.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from experiments.common import Targets, output_folder
from experiments.real_lines.references import SETS
from experiments.real_lines.scores import scores
from labsim.report.style import COLOURS, GREY

_QUICK_SEEDS = {"batches": [13_004], "blocking": [14_024], "peaks": [15_030]}  # Their simulations are short.
_PANELS = {
    "batches": ("Batches and reruns", "Load of the busiest module"),
    "blocking": ("Limited room", "Share of the line's limit"),
    "peaks": ("Peaks and downtime", "Peak load"),
    "laboratories": ("All parts at once", "Peak load"),
}


def describe(kind: str, scored: pd.DataFrame) -> None:
    """Print the errors on one set of lines, and how they differ with and without a warning."""
    answered = scored[scored["answer"] != "refused"]
    errors = answered.drop(columns=["overloaded", "answer", "load"]).abs()
    table = pd.DataFrame({"lines": errors.count(), "average": errors.mean(), "worst": errors.max()})
    print(f"\n{kind}: {len(scored)} lines, absolute error in percent\n{table.round(2)}")
    for answer, group in scored.groupby("answer"):
        means = group["mean"].abs()
        of_mean = (
            "" if answer == "refused" else f"; mean off by {means.mean():.2f}, at worst {means.max():.1f}"
        )
        print(f"{answer}: {len(group)} lines, {group['overloaded'].sum()} of them overloaded{of_mean}")


def error_figure(scored: Mapping[str, pd.DataFrame]) -> Figure:
    """Plot the error of the mean against the load, with a panel for each set."""
    figure = Figure(figsize=(8, 5.6), layout="constrained")
    for axes, (kind, lines) in zip(figure.subplots(2, 2, sharey=True).flat, scored.items(), strict=False):
        axes.axhspan(-5, 5, color=GREY, alpha=0.15, linewidth=0)
        for answer, label, colour in (("plain", "No warning", COLOURS[0]), ("warned", "Warning", COLOURS[1])):
            shown = lines[lines["answer"] == answer]
            axes.scatter(shown["load"], shown["mean"], s=14, color=colour, label=label)
        title, load = _PANELS[kind]
        refused = (lines["answer"] == "refused").sum()
        axes.set(title=title + (f" ({refused} of {len(lines)} refused)" if refused else ""), xlabel=load)
    figure.supylabel("Error of the mean TAT (%); the band is ±5%", fontsize="medium")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--quick", action="store_true", help="one tuning line of each of three sets")
    choice.add_argument("--tuning", action="store_true", help="the lines kept for tuning")
    parser.add_argument("--images", type=Path, help="the folder for the plot")
    options = parser.parse_args()
    mode = "quick" if options.quick else "tuning" if options.tuning else "scored"
    seeds = _QUICK_SEEDS if options.quick else {kind: getattr(lines, mode) for kind, lines in SETS.items()}
    folder, scored = output_folder(f"real_lines/{mode}"), {}
    for kind in seeds:
        scored[kind] = scores(kind, seeds[kind])
        scored[kind].to_csv(folder / f"{kind}.csv")
        describe(kind, scored[kind])
    error_figure(scored).savefig((options.images or folder) / "error-on-real-lines.png", dpi=100)

    print()
    targets = Targets()
    for kind, lines in scored.items():
        errors, plain = lines[["mean", "p90"]].abs(), lines["answer"] == "plain"
        targets.at_most(f"{kind}, average error of the mean (%)", errors["mean"].mean(), 5)
        targets.at_most(
            f"{kind}, worst error of the mean without a warning (%)", errors["mean"][plain].max(), 15
        )
        targets.at_most(f"{kind}, average error of the p90 (%)", errors["p90"].mean(), 8)
        targets.at_most(f"{kind}, overloaded lines without a warning", lines["overloaded"][plain].sum(), 0)
    targets.finish()


if __name__ == "__main__":
    main()
