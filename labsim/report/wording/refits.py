"""Says what a fitted model's log could not tell."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from labsim.report.words import listed, named

if TYPE_CHECKING:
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


def doubts_about_differences(comparison: "PairedComparison", objective: str) -> list[str]:
    """Say that the intervals include the fit's uncertainty, and where that leaves a difference open."""
    if comparison.differences_as_fitted is None:
        return []
    sentences = ["The intervals allow for what the log left open about the model."]
    if left_open := [
        name
        for name, as_fitted in comparison.differences_as_fitted.items()
        if as_fitted[objective].covers(0) is False and comparison.differences[name][objective].covers(0)
    ]:
        sentences.append(
            f"The model as fitted shows a difference with {listed(left_open)}, but the log cannot tell "
            "whether the lab would."
        )
        if any(result.line.refits and result.line.refits.unknown for result in comparison.results.values()):
            sentences.append(THROUGHPUT_HINT)
    return sentences
