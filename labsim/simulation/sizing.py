"""How long to run: the options a user can give, and the choices made from the pilot."""

import math
from dataclasses import dataclass

from labsim.errors import InputError
from labsim.model.values import amount, settle, whole
from labsim.results.estimate import Estimate
from labsim.simulation.replications import Replicator

COMPILED_BUDGET, SIMPY_BUDGET = 300_000_000, 3_000_000
REPLICATIONS = 20
# The fewest with control variates: the regression needs more replications than the plain interval.
CONTROLLED_REPLICATIONS = 40

_LEAST_JOBS = 100_000  # Counted, so that rare classes and percentiles have something to go on.
_LEAST_FAILURES = 500  # Of each module; a run that has seen few looks more precise than it is.


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The options of `simulate` that say how long to run, checked."""

    precision: float = 0.01
    jobs: int | None = None
    replications: int | None = None
    warmup: int | str = "auto"
    budget: int | None = None

    def __post_init__(self) -> None:
        settle(self, precision=amount(self.precision, "precision", positive=True))
        if self.precision >= 1:
            raise InputError(
                f"is a share of the mean, so 0.01 for 1%, not {self.precision:g}", place=("precision",)
            )
        for name, least, most in (("jobs", 1, 10**13), ("replications", 1, 10**6), ("budget", 1000, 10**15)):
            if getattr(self, name) is not None:
                settle(self, **{name: whole(getattr(self, name), name, least=least, most=most)})
        if isinstance(self.warmup, str) and self.warmup != "auto":
            raise InputError(f'must be "auto" or a number of jobs, not {self.warmup!r}', place=("warmup",))
        if self.warmup != "auto":
            settle(self, warmup=whole(self.warmup, "warmup", least=0, most=10**13))

    def cut(self, replicator: Replicator) -> int | None:
        """The user's cut, in the replications' unit."""
        return None if isinstance(self.warmup, str) else replicator.units(self.warmup)

    def job_budget(self, replicator: Replicator) -> int:
        return self.budget or (COMPILED_BUDGET if replicator.compiled else SIMPY_BUDGET)


def relative_half_width(mean: Estimate) -> float | None:
    if mean.half_width is None:
        return None
    return mean.half_width / abs(mean.value) if mean.value else 0.0


def least_jobs(replicator: Replicator) -> float:
    """The fewest counted jobs for intervals that can be trusted, whatever the precision."""
    line = replicator.line
    cycles = [
        module.failures.uptime.mean + module.failures.repair.mean
        for module, load in zip(line.modules.values(), replicator.loads, strict=True)
        if module.failures and module.failures.repair.mean and load
    ]
    return max(_LEAST_JOBS, _LEAST_FAILURES * line.rate * max(cycles, default=0))


def phases_persist(replicator: Replicator) -> bool:
    """Whether regular streams keep the offsets they start with, so that only more replications help."""
    line = replicator.line
    regular = sum(own.arrivals.rate > 0 and own.arrivals.scv < 1e-4 for own in line.classes.values())
    regular += sum(bool(own.failures and own.failures.uptime.scv < 1e-4) for own in line.modules.values())
    return regular + replicator.daily >= 2


def more_needed(reached: float, wanted: float) -> float:
    """By what factor a run must grow. The margin makes it rare to stop just because of a low variance."""
    return 1.15 * (reached / wanted) ** 2 if math.isfinite(reached) else 2.0
