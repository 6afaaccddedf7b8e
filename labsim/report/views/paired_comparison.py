"""Routings or lines side by side."""

from dataclasses import replace
from typing import TYPE_CHECKING

from labsim.report.objective_words import KEY, ObjectiveWords, verdict
from labsim.report.plots.differences import draw_differences, height
from labsim.report.sentences import assumptions, line_name, run_notes, with_caveats
from labsim.report.view import Plot, Table, View
from labsim.report.views.result import line_plots
from labsim.report.words import MISSING, axis_label, listed, with_unit
from labsim.studies.paired import PairedComparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_PAIRED = (
    "All ran on the same random numbers, so a difference can be much surer than the figures it is "
    "between. The 95% holds for all the differences of a table together."
)


def view(result: PairedComparison) -> View:
    baseline, first = result.baseline, result.results[result.baseline]
    words = {
        key: ObjectiveWords(key, first.line.time_unit, result.classes) for key in result.values[baseline]
    }
    main = next(iter(words))
    best = min(result.values, key=lambda name: result.values[name][main].value)
    load = "" if first.line.load == 1 else f", at {100 * first.line.load:.4g}% load"
    same_line = all(own.line == first.line for own in result.results.values())
    title = f"{line_name(first.line)}{load}: routings side by side" if same_line else "Lines side by side"
    if not result.differences:  # The others may have been routings or lines.
        title = f"{line_name(first.line)}{load}: alternatives side by side"

    def draw(figure: "Figure") -> None:
        for axes, (key, own) in zip(
            figure.subplots(1, len(words), sharey=True, squeeze=False)[0], words.items(), strict=True
        ):
            draw_differences(
                axes, {name: row[key] for name, row in result.differences.items()}, scale=own.scale, better=-1
            )
            axes.set(title=own.short, xlabel=axis_label("Difference", own.change_unit))

    differences = Plot(
        title=f"Difference from {baseline}",
        draw=draw,
        caption=KEY,
        size=(7.5, height(len(result.differences) + 1)),
    )
    others = {name: own for name, own in result.results.items() if name != best}
    of_best = line_plots(result.results[best], dict(list(others.items())[:5]))
    return View(
        title=title,
        headline=" ".join([*_overloads(result), _headline(result, main, words[main])]),
        tables=[_table(result, key, own) for key, own in words.items()],
        notes=[*([_PAIRED] if result.differences else []), *run_notes(first)],
        plots=({"differences": differences} if result.differences else {})
        | {kind: replace(own, title=f"{own.title}: {best}") for kind, own in of_best.items()},
        warnings=with_caveats(result.warnings, *(own.line for own in result.results.values())),
        assumptions=assumptions(first),
    )


def _overloads(result: PairedComparison) -> list[str]:
    if not result.overloaded:
        return []
    return [f"With {' or '.join(result.overloaded)} the line is overloaded, which leaves no figures."]


def _headline(result: PairedComparison, key: str, words: ObjectiveWords) -> str:
    if not result.differences:
        level = words.level(result.values[result.baseline][key])
        return f"Only {result.baseline} keeps up: the {words.noun} is {level}."
    changes = {name: row[key] for name, row in result.differences.items()}
    lower = {name: own for name, own in changes.items() if own.covers(0) is False and own.value < 0}
    if lower:
        name = min(lower, key=lambda name: lower[name].value)
        saved = replace(lower[name], value=-lower[name].value)
        best = " or ".join(own for own in lower if lower[own].covers(lower[name].value))
        return f"The {words.noun} is lowest with {best}: {words.change(saved)} below {result.baseline}."
    unclear = [name for name, own in changes.items() if own.covers(0) is not False]
    if unclear:
        return f"Nothing is clearly better than {result.baseline}; {listed(unclear)} cannot be told from it."
    level = words.level(result.values[result.baseline][key])
    return f"The {words.noun} is lowest with {result.baseline}: {level}."


def _table(result: PairedComparison, key: str, words: ObjectiveWords) -> Table:
    rows = [[result.baseline, words.cell(result.values[result.baseline][key]), MISSING, ""]]
    for name, row in result.differences.items():
        rows.append(
            [
                name,
                words.cell(result.values[name][key]),
                words.cell(row[key]),
                verdict(row[key], "worse", "better"),
            ]
        )
    rows += [[name, MISSING, MISSING, "overloaded"] for name in result.overloaded]
    columns = ["", words.heading, with_unit("Difference", words.change_unit), "Verdict"]
    return Table(title=f"The {words.noun}", columns=columns, rows=rows, leads=True)
