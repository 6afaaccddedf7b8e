"""Where blocking is too heavy for the refined method: it then warns, or gives no answer.

The limits were chosen on the tuning lines of `experiments.real_lines`.
"""

from labsim.analytic.refined.blocking.steady import Blocking
from labsim.errors import NotApplicableError
from labsim.model.line import Line
from labsim.model.loads.stability import FULL

MOST_USE = 0.85  # Of the highest throughput.
# The first of each pair brings a warning, and the second a refusal.
_MOST_LOSS, _MOST_LOSS_WITH_CYCLES = (0.06, 0.7), (0.06, 0.4)  # As a share of the mean TAT.
_MOST_OVERFLOW = 0.12, 0.35
_MOST_JAMS = 0.02, 0.06


def refuse_beyond_limit(line: Line, limit: float) -> None:
    """Give no answer for a line that seems to be beyond its `limit`. Only simulation can say that it is."""
    if limit * FULL <= 1:
        raise NotApplicableError(
            f"the refined method puts this line's limit at about {line.load * limit:.2g} times the model's "
            "arrival rates, because jobs are blocked for want of room, so it has no figures for this load; "
            "simulation can tell whether the line keeps up"
        )


def beyond_blocking_range(blocking: Blocking, mean_tat: float) -> list[str]:
    """Write a sentence for each limit that the line is beyond, or refuse a line that is far beyond one."""
    loss = blocking.loss / max(mean_tat, 1e-100)
    causes = []
    for value, (warned, refused), words in (
        (
            loss,
            _MOST_LOSS_WITH_CYCLES if blocking.has_cycles else _MOST_LOSS,
            "limited room causes about {:.0%} of the turnaround time",
        ),
        (blocking.overflow_chance, _MOST_OVERFLOW, "a buffer is full for about {:.0%} of the jobs"),
        (
            blocking.jam_chance,
            _MOST_JAMS,
            "about {:.0%} of the jobs meet a lack of room that can jam the line",
        ),
    ):
        if value > refused:
            raise NotApplicableError(
                f"the refined method cannot represent so much blocking: {words.format(value)}; simulation can"
            )
        if value > warned:
            causes.append(f"{words.format(value).capitalize()}, and the range ends at {warned:.0%}.")
    if blocking.limit and blocking.limit * MOST_USE < 1:
        causes.append(
            f"The line is loaded to about {1 / blocking.limit:.0%} of its highest throughput, and the range "
            f"ends at {MOST_USE:.0%}."
        )
    return causes
