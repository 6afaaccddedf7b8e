"""Adds to a simulation's view what its dispatch rules gain, and who pays for it."""

from dataclasses import replace

from labsim.model.line import Line
from labsim.report.view import View
from labsim.report.wording.losers import who_loses
from labsim.report.wording.objectives import ObjectiveWords, negated, p99_words
from labsim.studies.first_come import AgainstFirstCome


def with_first_come(view: View, against: AgainstFirstCome, line: Line) -> View:
    if not against.figures:
        return replace(
            view, details=[*view.details, "Without its dispatch rules, the line would be overloaded."]
        )
    mean = ObjectiveWords("mean", against.time_unit)
    gain = against.gains["mean"]
    effect = f"gain {mean.change(gain)}" if gain.value >= 0 else f"lose {mean.change(negated(gain))}"
    change = (
        f"Against taking racks in the order that they came, the dispatch rules {effect} on average, "
        f"and {p99_words(against.gains['p99'], against.time_unit)}."
    )
    return replace(view, details=[f"{change} {who_loses(against.class_changes, line)}", *view.details])
