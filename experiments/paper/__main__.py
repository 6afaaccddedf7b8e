"""Regenerate the paper's tables and figures, and hold each printed value against ours."""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable

import pandas as pd

from experiments.common import output_folder
from experiments.paper import case_study, curves, scenarios, tandems
from experiments.paper.checks import UNEXPLAINED, VERDICTS, Check
from experiments.paper.effort import REPLICATIONS, Effort
from labsim.files import write_text
from labsim.results.estimate import Estimate

PARTS: dict[str, Callable[[Effort], Iterable[Check]]] = {
    "table1": tandems.table1,
    "table2": tandems.table2,
    "figure2": curves.figure2,
    "figure3": curves.figure3,
    "table4": scenarios.table4,
    "table5": scenarios.table5,
    "table6": case_study.table6,
    "appendixA": curves.appendix_a,
    "appendixB": curves.appendix_b,
    "tableC7": scenarios.table_c7,
    "tableC8": scenarios.table_c8,
    "tableD10": case_study.table_d10,
    "simulation": case_study.simulation,
}


def as_frame(checks: list[Check]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "item": check.item,
            "source": check.source if check.printed else None,
            "printed": check.printed and check.printed.value,
            "printed_half_width": check.printed and check.printed.half_width,
            "ours": check.ours.value,
            "half_width": check.ours.half_width,
            "difference": check.difference,
            "verdict": check.verdict,
            "note": check.note,
        }
        for check in checks
    )


def summary(results: dict[str, list[Check]], effort: Effort) -> str:
    """The count of each verdict, then every check."""
    scenario_runs, case_study_runs = effort.restarts("scenarios"), effort.restarts("case-study")
    lines = [
        "# Tsai et al. (2023), reproduced"
        + (" (quick mode: a sample, with short runs)" if effort.quick else ""),
        "",
        f"Seed {effort.seed}. Annealing is the best of {scenario_runs} runs on the scenarios and "
        f"{case_study_runs} on the case study. "
        f"A simulation is {REPLICATIONS} replications of {effort.jobs:,} jobs; ± is a 95% "
        "interval. A value marked * is the independent implementation's.",
        "",
        *_table(
            ["Part", *VERDICTS],
            [[part, *map(_counts(part_checks).get, VERDICTS)] for part, part_checks in results.items()],
        ),
    ]
    for part, checks in results.items():
        header = ["Item", "Printed", "Ours", "Difference", "Verdict", "Note"]
        lines += ["", f"## {part}", "", *_table(header, map(_cells, checks))]
    return "\n".join(lines) + "\n"


def _counts(checks: list[Check]) -> Counter[str]:
    return Counter(check.verdict for check in checks)


def _cells(check: Check) -> list[object]:
    printed = _figure(check.printed) + "*" * (check.source != "paper")
    difference = "" if check.difference is None else f"{round(check.difference, 4) + 0.0:+g}"
    return [check.item, printed, _figure(check.ours), difference, check.verdict, check.note]


def _figure(figure: Estimate | None) -> str:
    if figure is None:
        return ""
    return f"{figure.value:.6g}" + ("" if figure.half_width is None else f" ± {figure.half_width:.3g}")


def _table(header: list[str], body: Iterable[list[object]]) -> list[str]:
    return [
        "| " + " | ".join(str(cell or "") for cell in row) + " |"
        for row in [header, ["---"] * len(header), *body]
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a sample of the long tables, with short runs")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args(arguments)
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if options.seed < 0 or options.workers < 1:
        parser.error("the seed must be 0 or more, and the workers 1 or more")
    # A quick or partial run must not replace the summary of a full one.
    folder = output_folder("paper/quick" if options.quick else "paper")
    path = folder / ("-".join(["summary", *options.parts]) + ".md")
    effort = Effort(quick=options.quick, workers=options.workers, seed=options.seed, folder=folder)

    results = {}
    for part in options.parts or PARTS:
        checks = results[part] = list(PARTS[part](effort))
        write_text(folder / f"{part}.csv", as_frame(checks).to_csv(index=False, lineterminator="\n"))
        print(
            f"{part}: " + ", ".join(f"{count} {verdict}" for verdict, count in _counts(checks).items()),
            flush=True,
        )
        for check in checks:
            if check.verdict == UNEXPLAINED or options.parts:
                print("  " + " | ".join(map(str, _cells(check))))
    write_text(path, summary(results, effort))
    print(f"Summary: {path}")
    if unexplained := sum(_counts(checks)[UNEXPLAINED] for checks in results.values()):
        sys.exit(f"{unexplained} unexplained differences")


if __name__ == "__main__":
    main()
