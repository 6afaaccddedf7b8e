"""Says what a fitted model's log could not tell."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from labsim.report.wording.objectives import ObjectiveWords
from labsim.report.words import listed, named

if TYPE_CHECKING:
    from labsim.optimization.outcome import Optimum
    from labsim.studies.paired import PairedComparison

THROUGHPUT_HINT = (
    "For a surer answer, fit again with the maker's tests an hour, as in --throughput MODULE=600."
)


def cannot_tell(modules: Sequence[str]) -> str:
    """Say that the log does not show the limit of some modules."""
    they = "it" if len(modules) == 1 else "they"
    return (
        f"The log cannot tell how much {named('module', modules)} can do, because {they} hardly ever queued."
    )


def doubt_about_gain(optimum: "Optimum", words: ObjectiveWords) -> list[str]:
    """Say what the refits make of a gain that was found on the model as fitted."""
    if not optimum.gain_range or not optimum.significant:
        return []
    low, high = optimum.gain_range
    if low > 0:
        return [
            f"The log leaves room for a gain of anything from {words.change(low)} to {words.change(high)}."
        ]
    doubt = (
        "But the log cannot tell whether the lab would gain: other models that fit it give anything from a "
        f"loss of {words.change(-low)} to a gain of {words.change(high)}."
    )
    return [doubt, THROUGHPUT_HINT] if optimum.line.refits and optimum.line.refits.unknown else [doubt]


def sure_range(comparison: "PairedComparison", name: str, objective: str) -> tuple[float, float] | None:
    """The range of a difference whose interval holds zero, if all the refits still agree on its sign.

    A slower module adds more waiting than a faster one saves. A ± cannot show that, and reaches too far down.
    """
    if not comparison.difference_ranges or not comparison.differences[name][objective].covers(0):
        return None
    low, high = comparison.difference_ranges[name][objective]
    return (low, high) if low > 0 or high < 0 else None


def clear_differences(comparison: "PairedComparison", objective: str) -> list[str]:
    """The alternatives that are clearly better or worse than the baseline."""
    return [
        name
        for name, differences in comparison.differences.items()
        if differences[objective].covers(0) is False or sure_range(comparison, name, objective)
    ]


def doubts_about_differences(comparison: "PairedComparison", objective: str) -> list[str]:
    """Say that the intervals include the fit's uncertainty, and where that leaves a difference open."""
    if comparison.differences_as_fitted is None:
        return []
    sentences = ["The intervals allow for what the log left open about the model."]
    words = ObjectiveWords(objective, comparison.results[comparison.baseline].line.time_unit)
    for name in comparison.differences:
        if ends := sure_range(comparison, name, objective):
            least, most = map(words.change, sorted(map(abs, ends)))
            sentences.append(
                f"Although its ± reaches past zero, {name} is {'worse' if ends[0] > 0 else 'better'} in "
                f"every model that fits the log and was tried: by {least} to {most}."
            )
    clear = clear_differences(comparison, objective)
    if left_open := [
        name
        for name, as_fitted in comparison.differences_as_fitted.items()
        if as_fitted[objective].covers(0) is False and name not in clear
    ]:
        sentences.append(
            f"The model as fitted shows a difference with {listed(left_open)}, but the log cannot tell "
            "whether the lab would."
        )
        if any(result.line.refits and result.line.refits.unknown for result in comparison.results.values()):
            sentences.append(THROUGHPUT_HINT)
    return sentences
