"""A routing found by `optimize`, and how sure its gain is."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

from labsim.model.routing import Dynamic, Route, Routing, route_text
from labsim.optimization.outcome import Optimum
from labsim.report.losers import but_some_lose, who_loses
from labsim.report.objective_words import KEY, ObjectiveWords, verdict
from labsim.report.plots.differences import MOST_ROWS, draw_differences, height, trace_plot
from labsim.report.sentences import assumptions, python_call, subject, with_caveats
from labsim.report.style import ORANGE
from labsim.report.view import Plot, Table, View
from labsim.report.views.result import line_plots
from labsim.report.words import axis_label, counted, percent, with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BY = {"simulation": "simulation", "gradient": "gradient search", "anneal": "simulated annealing"}


def view(result: Optimum) -> View:
    words = ObjectiveWords(result.settings["objective"], result.line.time_unit, result.settings["classes"])
    plots = {"gain": _gain_plot(result, words)} if result.confirmed else {}
    if result.trace is not None:
        plots["trace"] = trace_plot(result.trace, result.line.time_unit)
    tables = [_figures(result, words), _routes(result), *_class_gains(result)]
    return View(
        title=f"{subject(result.line, result.current)}: optimised by {_BY[result.method]}",
        headline=_headline(result, words).strip(),
        tables=[table for table in tables if table.rows],
        notes=_notes(result, words),
        plots=plots | (line_plots(result.simulation) if result.simulation else {}),
        warnings=with_caveats(result.warnings, result.line),
        assumptions=assumptions(result.simulation) if result.simulation else (),
        repeat=python_call(
            "optimize", result.line, result.current, {"method": result.method, **result.settings}
        ),
    )


def _headline(result: Optimum, words: ObjectiveWords) -> str:
    current, gain = result.current.name, result.gain_over_current
    promise = ""
    if result.promised and not math.isnan(result.promised.gain_over_current):
        promised = words.change(result.promised.gain_over_current)
        promise = f"{_surrogate(result)} promises a gain of {promised} over {current}. "
    losses = who_loses(result.class_changes, result.line.time_unit) if _differs(result) else ""
    if not result.confirmed:
        unconfirmed = "This routing is unconfirmed: no simulation has measured what it gains."
        if losses and result.class_changes:
            levels = words.from_to(result.current_objective, result.objective)
            losses = f"{_surrogate(result)} predicts the following. The {words.noun} goes {levels}. {losses}"
        return f"{promise}{unconfirmed} {losses}"
    if result.current_overloads:
        return (
            f"Routing {current} overloads a module; the routing below does not. The {words.noun} is then "
            f"{words.level(result.simulated_objective)}. Routing {current} has no figures to compare the "
            "classes with."
        )
    if gain.half_width is None:
        return f"{promise}Too few jobs were counted to measure a gain; give a larger budget. {losses}"
    reached = f"The {words.noun} goes {words.from_to(result.current_objective, result.simulated_objective)}."
    if result.significant:
        change = f"Change the routes of {counted(len(result.changes), 'class')}"
        if result.routing == result.line.routing("high-to-low"):
            change += " to high-to-low"
        if isinstance(result.current, Dynamic):
            change = "Leave live routing for high-to-low"
        if isinstance(result.routing, Dynamic):
            change = f"Set the weight to {result.routing.weight:g}"
        gains = f"gains {words.change(gain)} over {current}{but_some_lose(result.class_changes)}"
        return f"{promise}{change}: in simulation that {gains}. {reached} {losses} {_uncounted(result)}"
    if not _differs(result):
        best = f" The best found gained {words.change(result.rejected_gain)}." if result.rejected_gain else ""
        return f"{promise}Keep routing {current}: no significant gain over it was found.{best}"
    advice = (
        "is the best found with one route a class"
        if result.method == "simulation"
        else f"is no reason to leave {current}"
    )
    measured = f"In simulation there is no significant gain over {current}: {words.change(gain)}."
    if gain.value < -gain.half_width:
        measured = (
            f"In simulation it loses {words.change(replace(gain, value=-gain.value))} against {current}."
        )
    return f"{promise}{measured} The routing below {advice}. {reached} {losses}"


def _differs(result: Optimum) -> bool:
    """Whether the routing found is another than the current one."""
    return bool(result.changes) if isinstance(result.routing, Routing) else result.routing != result.current


def _uncounted(result: Optimum) -> str:
    """A caution where the gain is bought from classes that the objective leaves out."""
    chosen = result.settings["classes"] or result.line.classes
    if all(loss.job_class in chosen and loss.job_class in result.class_gains for loss in result.losers):
        return ""
    return "The objective leaves out classes that lose, so weigh their loss before you change anything."


def _surrogate(result: Optimum) -> str:
    return "The evaluator" if "evaluator" in result.settings else "QNA"


def _gains(result: Optimum) -> dict[str, str]:
    """The names of the gains to show, and the attribute that holds each."""
    return {f"Gain over {result.current.name}": "gain_over_current", "Gain over high-to-low": "gain"}


def _figures(result: Optimum, words: ObjectiveWords) -> Table:
    columns = [""]
    rows = [[words.heading], *([with_unit(name, words.change_unit)] for name in _gains(result))]
    sides: list[tuple[str, object, str]] = []
    if result.promised:
        sides.append((f"{_surrogate(result)} promises", result.promised, "objective"))
    if result.confirmed:
        sides.append(("Simulated", result, "simulated_objective"))
    for heading, source, level in sides:
        columns.append(heading)
        for row, name in zip(rows, [level, *_gains(result).values()], strict=True):
            row.append(words.cell(getattr(source, name)))
    return Table(title="Gain", columns=columns, rows=rows if sides else [], leads=True)


def _route_lines(routes: Mapping[Route, float], most: int) -> list[str]:
    used = sorted((own for own in routes.items() if own[1] > 0), key=lambda own: -own[1])
    if len(used) == 1:
        return [route_text(used[0][0])]
    lines = [f"{100 * fraction:.3g}% {route_text(route)}" for route, fraction in used]
    return lines if len(lines) <= most else [*lines[: most - 1], f"and {len(lines) - most + 1} more routes"]


def _routes(result: Optimum) -> Table:
    rows = []
    if isinstance(result.routing, Routing):
        for name in result.changes:
            old = _route_lines(result.current[name], 3) if isinstance(result.current, Routing) else ["live"]
            new = _route_lines(result.routing[name], 8)
            for index in range(max(len(old), len(new))):
                rows.append([own[index] if index < len(own) else "" for own in ([name], old, new)])
    unchanged = len(result.line.classes) - len(result.changes)
    note = f"Unchanged: {counted(unchanged, 'class')}." if unchanged else ""
    return Table(
        title="What changes", columns=["Class", "Now", "New"], rows=rows, labels=3, note=note, leads=True
    )


def _class_gains(result: Optimum) -> list[Table]:
    """A table for the objective's figure, and one for each other figure by which some class is judged."""
    if not _differs(result):
        return []
    first_figures = {change.job_class: change for change in reversed(result.class_changes)}
    judged = {*first_figures.values(), *result.losers}
    tables = []
    for figure, changes in groupby(result.class_changes, key=lambda change: change.figure):
        words = ObjectiveWords(figure, result.line.time_unit)
        levels = [with_unit(heading, words.unit) for heading in ("Now", "New")]
        tables.append(
            Table(
                title=f"Each class's gain in its own {words.noun}"
                if figure == result.settings["objective"]
                else f"Classes judged by their {words.noun}",
                columns=["Class", *levels, with_unit("Gain", words.change_unit), "Verdict"],
                rows=[
                    [
                        change.job_class,
                        *map(words.cell, (change.before, change.after, change.gain)),
                        verdict(change.gain, "gains", "loses") if result.confirmed else "unconfirmed",
                    ]
                    for change in changes
                    if change in judged
                ],
                note="The 95% holds for all classes together."
                if result.confirmed
                else f"{_surrogate(result)} predicts these figures.",
            )
        )
    return tables


def _notes(result: Optimum, words: ObjectiveWords) -> list[str]:
    step = "comparison" if result.method == "simulation" else "evaluation"
    notes = [f"The search made {counted(result.evaluations, step)}."]
    if result.simulation and result.simulation.run:
        notes[0] += (
            f" Gains were then measured on {counted(result.simulation.run.jobs, 'job')} that it never saw, "
            "the same under each routing, and have 95% intervals."
        )
    if result.promised and result.promised.lower_bound is not None:
        notes.append(
            f"QNA puts no routing below {words.change(result.promised.lower_bound)}, a gap of "
            f"{percent(result.promised.gap)}. That bounds the QNA objective, not the real line."
        )
    return notes


def _gain_plot(result: Optimum, words: ObjectiveWords) -> Plot:
    overall = {name.removeprefix("Gain "): getattr(result, own) for name, own in _gains(result).items()}
    by_class = {name: gain for name, gain in result.class_gains.items() if not math.isnan(gain.value)}
    largest = sorted(by_class, key=lambda name: -abs(by_class[name].value))[:MOST_ROWS]
    shown = (
        {name: by_class[name] for name in by_class if name in largest}
        if result.routing != result.current
        else {}
    )
    label = axis_label("Gain", words.change_unit)

    def draw(figure: "Figure") -> None:
        heights = [len(overall) + 0.5, len(shown)][: 1 + bool(shown)]
        top, *rest = figure.subplots(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
        draw_differences(top, overall, scale=words.scale, better=1)
        top.set(title=f"The {words.noun}", xlabel=label)
        if result.promised:
            promised = [words.scale * getattr(result.promised, own) for own in _gains(result).values()]
            top.plot(
                promised, range(len(promised)), "s", color=ORANGE, label=f"{_surrogate(result)}'s promise"
            )
            figure.legend(loc="outside upper right")
        for axes in rest:
            draw_differences(axes, shown, scale=words.scale, better=1)
            axes.set(title=f"Each class, over {result.current.name}", xlabel=label, ylabel="Class")

    some = f" These are the {len(shown)} classes that change most." if 0 < len(shown) < len(by_class) else ""
    return Plot(
        title="The gain, measured on new jobs",
        draw=draw,
        caption=KEY + some,
        size=(7.5, 1 + height(len(overall) + len(shown))),
    )
