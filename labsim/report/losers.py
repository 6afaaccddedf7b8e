"""The sentences with which a recommendation says who loses by it, and by how much."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from labsim.optimization.class_changes import ClassChange, losers
from labsim.report.objective_words import ObjectiveWords
from labsim.report.words import counted, listed

_MOST_IN_FULL = 3  # Classes that get a sentence of their own, for each figure.
_MOST_NAMED = 12


def but_some_lose(changes: Sequence[ClassChange]) -> str:
    """The end of the sentence that gives the gain: ", but 2 classes lose", or nothing."""
    count = len(losers(changes))
    return f", but {counted(count, 'class')} {'loses' if count == 1 else 'lose'}" if count else ""


def who_loses(changes: Sequence[ClassChange], unit: str | None) -> str:
    """Whole sentences for a headline. `changes` is empty where the classes could not be compared."""
    if all(math.isnan(change.gain.value) for change in changes):
        return "It is not known which classes lose."
    sentences = []
    for figure, group in groupby(losers(changes), key=lambda change: change.figure):
        words, losses = ObjectiveWords(figure, unit), list(group)
        for change in losses[:_MOST_IN_FULL]:
            sentences.append(
                f"Class {change.job_class!r} loses {_loss(change, words)}: its {words.noun} rises "
                f"{words.from_to(change.before, change.after)}."
            )
        if rest := losses[_MOST_IN_FULL:]:
            names = [repr(change.job_class) for change in rest[:_MOST_NAMED]]
            names += [f"{len(rest) - _MOST_NAMED:,} more"] if len(rest) > _MOST_NAMED else []
            who = f"Class {names[0]} loses" if len(rest) == 1 else f"Classes {listed(names)} lose up to"
            sentences.append(f"{who} {_loss(rest[0], words)} in {words.noun}.")
    return " ".join(sentences) or "No class clearly loses."


def _loss(change: ClassChange, words: ObjectiveWords) -> str:
    return words.change(replace(change.gain, value=-change.gain.value))
