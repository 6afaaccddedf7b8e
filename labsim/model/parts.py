"""The parts of a line: modules and classes. All times are in the line's time unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from labsim.errors import InputError, within
from labsim.model.distributions import Distribution, as_distribution
from labsim.model.units import parse_clock
from labsim.model.values import FrozenDict, amount, check_name, items, mapping, settle, whole

MAX_SERVERS = 1000
MAX_PROFILE_SLICES = 1440

Part = TypeVar("Part")


def checked(part: Any, kind: type[Part], *place: str | int) -> Part:
    """`part`, if it is of the expected type."""
    if not isinstance(part, kind):
        hint = "; labsim.load reads one" if kind.__name__ == "Line" else ""
        raise InputError(f"must be a labsim.{kind.__name__}, not {type(part).__name__}{hint}", place=place)
    return part


def named(parts: Any, kind: type[Part], place: str) -> FrozenDict[str, Part]:
    """A frozen mapping from checked names to checked parts."""
    for name, part in mapping(parts, place).items():
        check_name(name, place)
        checked(part, kind, place, name)
    return FrozenDict(parts)


@dataclass(frozen=True, kw_only=True)
class Downtime:
    """A daily window, from the time of day `at` ("06:00"), in which no pipetting starts."""

    at: str
    duration: float

    def __post_init__(self) -> None:
        with within("at"):
            parse_clock(self.at)
        settle(self, at=str(self.at), duration=amount(self.duration, "for"))


@dataclass(frozen=True, init=False)
class Failures:
    """A module fails after `uptime`, busy or not, and starts no pipetting until `repair` has passed."""

    uptime: Distribution
    repair: Distribution

    def __init__(self, *, uptime: Distribution | float, repair: Distribution | float) -> None:
        settle(self, uptime=as_distribution(uptime, "uptime"), repair=as_distribution(repair, "repair"))
        amount(self.uptime.mean, "uptime", positive=True)


@dataclass(frozen=True, kw_only=True)
class Module:
    """Pipettors behind one queue, and an incubator.

    `speed` divides every service time here, and `transport` is the time a job takes to get here.
    """

    servers: int = 1
    speed: float = 1.0
    transport: float = 0.0
    downtime: Sequence[Downtime] = ()
    failures: Failures | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            servers=whole(self.servers, "servers", most=MAX_SERVERS),
            speed=amount(self.speed, "speed", positive=True),
            transport=amount(self.transport, "transport"),
            downtime=tuple(
                checked(window, Downtime, "downtime", i) for i, window in items(self.downtime, "downtime")
            ),
        )
        if self.failures is not None:
            checked(self.failures, Failures, "failures")


@dataclass(frozen=True, init=False)
class Arrivals:
    """A renewal stream. `scv`, `family` and `samples` describe the gaps between arrivals.

    `profile` holds the relative weights of equal slices of a day from midnight; `rate` is then the
    average over the whole day.
    """

    rate: float
    scv: float
    family: str | None
    samples: tuple[float, ...] | None
    profile: tuple[float, ...] | None

    def __init__(
        self,
        *,
        rate: float | None = None,
        scv: float | None = None,
        family: str | None = None,
        samples: Sequence[float] | None = None,
        profile: Sequence[float] | None = None,
    ) -> None:
        if rate is None and samples is None:
            raise InputError("`rate` is missing")
        gaps = Distribution(mean=1.0 if samples is None else None, scv=scv, family=family, samples=samples)
        if gaps.mean == 0:
            raise InputError("the gaps between arrivals cannot all be 0", place=("samples",))
        if profile is not None:
            profile = tuple(amount(weight, "profile", index) for index, weight in items(profile, "profile"))
            if not any(profile):
                raise InputError("needs a weight above 0", place=("profile",))
            if len(profile) > MAX_PROFILE_SLICES:
                raise InputError(f"the limit is {MAX_PROFILE_SLICES} slices of a day", place=("profile",))
        rate = amount(1 / gaps.mean if rate is None else rate, "rate")
        settle(self, rate=rate, scv=gaps.scv, family=gaps.family, samples=gaps.samples, profile=profile)

    @cached_property
    def gaps(self) -> Distribution:
        """The time between arrivals, before any profile; of mean 1 where the rate is 0."""
        scv = None if self.samples else self.scv
        return Distribution(mean=1 / (self.rate or 1), scv=scv, family=self.family, samples=self.samples)

    @property
    def varies(self) -> bool:
        """Whether the rate changes over the day."""
        return self.rate > 0 and self.profile is not None and len(set(self.profile)) > 1


@dataclass(frozen=True, init=False)
class Visit:
    """What a job needs at one module: pipetting, then incubation. A bare time is a constant."""

    service: Distribution
    incubation: Distribution

    def __init__(self, *, service: Distribution | float, incubation: Distribution | float = 0.0) -> None:
        settle(
            self,
            service=as_distribution(service, "service"),
            incubation=as_distribution(incubation, "incubation"),
        )


@dataclass(frozen=True, kw_only=True)
class JobClass:
    """Jobs that need the same visits, each keyed by the name of a module or a group.

    Priority 1 goes before 2, and none comes last. A job is late when its TAT is above `due`.
    """

    arrivals: Arrivals
    visits: Mapping[str, Visit]
    priority: int | None = None
    due: float | None = None

    def __post_init__(self) -> None:
        checked(self.arrivals, Arrivals, "arrivals")
        settle(self, visits=named(self.visits, Visit, "visits"))
        if not self.visits:
            raise InputError("a class needs at least one visit", place=("visits",))
        if self.priority is not None:
            settle(self, priority=whole(self.priority, "priority", least=0, most=1_000_000))
        if self.due is not None:
            settle(self, due=amount(self.due, "due"))
