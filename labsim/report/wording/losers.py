"""Says which classes lose by a change, and by how much. Every recommendation's headline does."""

import math
from collections.abc import Sequence
from itertools import groupby

from labsim.optimization.class_changes import ClassChange, losers
from labsim.report.view import Table
from labsim.report.wording.objectives import ObjectiveWords, negated, verdict
from labsim.report.words import capitalized, counted, listed, with_unit

_MOST_NAMED = 12  # Classes that the headline names, for each figure. The table has them all.
_SIMULTANEOUS = "The 95% holds for the intervals of all classes together."


def but_some_lose(changes: Sequence[ClassChange]) -> str:
    """End the sentence that gives a gain with ", but 2 classes lose", if any do."""
    count = len(losers(changes))
    return f", but {counted(count, 'class')} {'loses' if count == 1 else 'lose'}" if count else ""


def who_loses(changes: Sequence[ClassChange], unit: str | None) -> str:
    """Name the losers in one sentence. `changes` is empty where the classes could not be compared."""
    if all(math.isnan(change.gain.value) for change in changes):
        return "It is not known which classes lose."
    clauses = [
        _losses_in_one_figure(list(losses), ObjectiveWords(figure, unit))
        for figure, losses in groupby(losers(changes), key=lambda change: change.figure)
    ]
    return capitalized("; ".join(clauses) or "no class clearly loses") + "."


def _losses_in_one_figure(losses: Sequence[ClassChange], words: ObjectiveWords) -> str:
    largest = losses[0]
    loss, movement = words.change(negated(largest.gain)), words.moves(largest.before, largest.after)
    if len(losses) == 1:
        return f"class {largest.job_class!r} loses {loss}: its {words.noun} {movement}"
    names = [repr(change.job_class) for change in losses[:_MOST_NAMED]]
    if len(losses) > _MOST_NAMED:
        names.append(f"{len(losses) - _MOST_NAMED:,} more")
    return f"classes {listed(names)} lose up to {loss}: the {words.noun} of {largest.job_class!r} {movement}"


def class_tables(
    changes: Sequence[ClassChange], unit: str | None, *, before: str, after: str, predictor: str | None = None
) -> list[Table]:
    """Tabulate each class's change in the first figure that it has, and in any other in which it loses.

    `before` and `after` head the two levels. `predictor` names the method, if it was not simulation.
    """
    first_figures = {change.job_class: change for change in reversed(changes)}
    shown = {*first_figures.values(), *losers(changes)}
    tables = []
    for figure, figure_changes in groupby(changes, key=lambda change: change.figure):
        words = ObjectiveWords(figure, unit)
        rows = [
            [
                change.job_class,
                *map(words.cell, (change.before, change.after, change.gain)),
                "unconfirmed" if predictor else verdict(change.gain, above_zero="gains", below_zero="loses"),
            ]
            for change in figure_changes
            if change in shown
        ]
        levels = [with_unit(heading, words.unit) for heading in (before, after)]
        tables.append(
            Table(
                title=f"Each class's {words.noun}",
                columns=["Class", *levels, with_unit("Gain", words.change_unit), "Verdict"],
                rows=rows,
                note=f"{predictor} predicts these figures." if predictor else _SIMULTANEOUS,
            )
        )
    return [table for table in tables if table.rows]
