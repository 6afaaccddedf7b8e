"""A printed value beside ours, and the rules that give it a verdict."""

from dataclasses import dataclass, replace

from experiments.paper.reference import last_digit
from labsim.results.estimate import Estimate

AGREES = "agrees"
WITHIN = "within the intervals"
BETTER = "better than printed"
KNOWN = "known error of the paper"
NEW = "not in the paper"
UNEXPLAINED = "UNEXPLAINED"
VERDICTS = (AGREES, WITHIN, BETTER, KNOWN, NEW, UNEXPLAINED)
SIMULTANEOUS = 1.8  # Bonferroni's factor on a 95% half-width, for the paper's 116 intervals.


@dataclass(frozen=True)
class Check:
    """`printed` is the paper's value, unless `source` names another."""

    item: str
    printed: Estimate | None
    ours: Estimate
    verdict: str
    note: str = ""
    source: str = "paper"

    @property
    def difference(self) -> float | None:
        return None if self.printed is None else self.ours.value - self.printed.value

    def known_error(self, note: str, *, evidence: bool) -> "Check":
        """Put a difference down to the paper, but only if the evidence for that holds in this run."""
        return replace(self, verdict=KNOWN, note=note) if self.verdict == UNEXPLAINED and evidence else self

    def among_many(self) -> "Check":
        """One printed 95% interval in twenty must miss, so a near miss is judged on wider ones."""
        if self.verdict != UNEXPLAINED or self.printed is None:
            return self
        reach = SIMULTANEOUS * (self.printed.half_width or 0) + (self.ours.half_width or 0)
        note = "only once the printed interval is widened for the number compared"
        return replace(self, verdict=WITHIN, note=note) if abs(self.difference or 0) <= reach else self

    def independent(self) -> "Check":
        """Mark the value as that of the independent implementation (see data/README.md)."""
        return replace(self, source="independent")


def rounds_to(value: float, printed: str, slack: float = 0.0) -> bool:
    """Say whether a value would have been printed like this, give or take `slack`."""
    return abs(value - float(printed)) <= last_digit(printed) + slack


def equal(item: str, printed: str, ours: float, *, slack: float = 0.0) -> Check:
    """Equal to the last digit. `slack` is what the rounding of printed inputs can add."""
    verdict = AGREES if rounds_to(ours, printed, slack) else UNEXPLAINED
    note = "" if rounds_to(ours, printed) or verdict != AGREES else "within the rounding of its inputs"
    return Check(item, Estimate(float(printed)), Estimate(ours), verdict, note)


def overlapping(item: str, printed: str, half_width: str, ours: Estimate) -> Check:
    """Two simulations, whose 95% intervals must meet."""
    meet = rounds_to(ours.value, printed, float(half_width) + (ours.half_width or 0))
    return Check(item, Estimate(float(printed), float(half_width)), ours, WITHIN if meet else UNEXPLAINED)


def no_worse(item: str, printed: str, ours: float, *, tolerance: float) -> Check:
    """An optimum: at most the share `tolerance` above the printed one."""
    check = equal(item, printed, ours)
    if check.verdict == AGREES:
        return check
    if ours < float(printed):
        return replace(check, verdict=BETTER)
    if ours <= float(printed) * (1 + tolerance):
        return replace(check, verdict=AGREES, note=f"within {tolerance:.2%}")
    return check


def new(item: str, ours: Estimate | float, note: str = "") -> Check:
    """A figure of ours that the paper does not give."""
    return Check(item, None, ours if isinstance(ours, Estimate) else Estimate(ours), NEW, note)
