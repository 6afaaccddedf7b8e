"""The parts of a line: modules and classes. All times are in the line's time unit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from labsim.errors import InputError, one_of, quoted, within
from labsim.model.arrivals import Arrivals
from labsim.model.distributions import Distribution, as_distribution
from labsim.model.timetable import MAX_SERVERS, Downtime, Shift
from labsim.model.values import FrozenDict, amount, check_name, items, mapping, settle, whole

MAX_PLACES = 10**9
MAX_PRIORITY = 1_000_000
MAX_RERUN = 0.99
DISPATCH_RULES = ("fifo", "shortest", "due", "slack")
SLACK_WEIGHT = 0.5  # The gain is flat from 0.2 to 1 on the Erasmus line.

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


def listed(parts: Any, kind: type[Part], place: str) -> tuple[Part, ...]:
    """A tuple of checked parts."""
    return tuple(checked(part, kind, place, index) for index, part in items(parts, place))


@dataclass(frozen=True, init=False)
class Failures:
    """A module fails after `uptime`, busy or not, and starts no pipetting until `repair` has passed."""

    uptime: Distribution
    repair: Distribution

    def __init__(self, *, uptime: Distribution | float, repair: Distribution | float) -> None:
        settle(self, uptime=as_distribution(uptime, "uptime"), repair=as_distribution(repair, "repair"))
        amount(self.uptime.mean, "uptime", positive=True)

    @property
    def share(self) -> float:
        """The share of the time that is spent under repair."""
        return self.repair.mean / (self.repair.mean + self.uptime.mean)


@dataclass(frozen=True, kw_only=True)
class Pipetting:
    """On a line with tubes, a module's pipetting time: once for a `rack`, and for each `tube` and `test`."""

    rack: Distribution | float = 0.0
    tube: float = 0.0
    test: float = 0.0

    def __post_init__(self) -> None:
        settle(self, rack=constant_as_number(self.rack, "rack"))
        settle(self, tube=amount(self.tube, "tube"), test=amount(self.test, "test"))

    @property
    def rack_time(self) -> Distribution:
        """The time for a rack, whether it is constant or random."""
        return as_distribution(self.rack)


def constant_as_number(time: Distribution | float, key: str) -> Distribution | float:
    """A checked time: a plain number unless it is random."""
    distribution = as_distribution(time, key)
    return distribution.mean if distribution.kind == "constant" else distribution


@dataclass(frozen=True, kw_only=True)
class Module:
    """Pipettors behind one queue, and an incubator.

    Attributes:
        servers: The number of pipettors, outside any shift.
        speed: Divides every service time here.
        transport: The time that a job takes to get here.
        buffer: The waiting places besides the pipettors; by default there is room for all.
        at_shift_end: Whether pipetting under way when a shift ends goes on to "finish", or must "pause".
        dispatch: Which waiting job of the best priority goes next: "fifo", "shortest", "due" or "slack".
            It may also be a function, which gives a `WaitingJob` a number; the lowest goes first.
        slack_weight: Under "slack", what the time that a job can wait for free counts against pipetting.
        longest_wait: Under a dispatch rule, a job that has waited here this long goes first.
        pipetting: On a line with tubes, the times that make up a rack's service.
        channels: On a line with tubes, how many tests can be loaded here.
    """

    servers: int = 1
    speed: float = 1.0
    transport: float | Distribution = 0.0
    downtime: Sequence[Downtime] = ()
    failures: Failures | None = None
    buffer: int | None = None
    shifts: Sequence[Shift] = ()
    at_shift_end: str = "finish"
    dispatch: str | Callable[..., Any] = "fifo"
    slack_weight: float = SLACK_WEIGHT
    longest_wait: float | None = None
    pipetting: Pipetting | None = None
    channels: int | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            downtime=listed(self.downtime, Downtime, "downtime"),
            shifts=listed(self.shifts, Shift, "shifts"),
            speed=amount(self.speed, "speed", positive=True),
            transport=constant_as_number(self.transport, "transport"),
        )
        settle(self, servers=whole(self.servers, "servers", least=0 if self.shifts else 1, most=MAX_SERVERS))
        if self.failures is not None:
            checked(self.failures, Failures, "failures")
        if self.buffer is not None:
            settle(self, buffer=whole(self.buffer, "buffer", least=0, most=MAX_PLACES))
        with within("at_shift_end"):
            if one_of("choice", self.at_shift_end, ("finish", "pause")) == "pause" and not self.shifts:
                raise InputError("the module has no `shifts`")
        self._check_dispatch()
        if self.pipetting is not None:
            checked(self.pipetting, Pipetting, "pipetting")
        if self.channels is not None:
            settle(self, channels=whole(self.channels, "channels", least=0))

    def _check_dispatch(self) -> None:
        if not callable(self.dispatch):
            with within("dispatch"):
                one_of("dispatch rule", self.dispatch, DISPATCH_RULES)
        settle(self, slack_weight=amount(self.slack_weight, "slack_weight", most=1e6))
        if self.slack_weight != SLACK_WEIGHT and self.dispatch != "slack":
            raise InputError('only counts where `dispatch` is "slack"', place=("slack_weight",))
        if self.longest_wait is not None:
            settle(self, longest_wait=amount(self.longest_wait, "longest_wait"))
            if self.dispatch == "fifo":
                cause = (
                    "needs a `dispatch` rule: without one, the job that has waited longest goes first anyway"
                )
                raise InputError(cause, place=("longest_wait",))

    @property
    def transport_time(self) -> Distribution:
        """The transport time, whether it is constant or random."""
        return as_distribution(self.transport)

    @property
    def most_pipettors(self) -> int:
        """The number of pipettors in the best-staffed hours."""
        return max([self.servers, *(shift.servers for shift in self.shifts)])


@dataclass(frozen=True, init=False)
class Visit:
    """What a job needs at one module: pipetting, then incubation. A bare time is a constant.

    `rerun` is the chance, each time the result is ready, that the visit must be made again.
    """

    service: Distribution
    incubation: Distribution
    rerun: float

    def __init__(
        self, *, service: Distribution | float, incubation: Distribution | float = 0.0, rerun: float = 0.0
    ) -> None:
        settle(
            self,
            service=as_distribution(service, "service"),
            incubation=as_distribution(incubation, "incubation"),
            rerun=rerun_chance(rerun),
        )

    @property
    def service_with_reruns(self) -> Distribution:
        """The pipetting of the visit and all its reruns together, with that geometric sum's mean and SCV."""
        if not self.rerun or not self.service.mean:
            return self.service
        stands = 1 - self.rerun
        return Distribution(mean=self.service.mean / stands, scv=self.service.scv * stands + self.rerun)


def rerun_chance(chance: object) -> float:
    """A chance of a rerun that lets the reruns end."""
    if isinstance(chance, str) or amount(chance, "rerun") > MAX_RERUN:
        cause = f"is a chance from 0 to {MAX_RERUN}, so 0.03 for 3%, not {quoted(chance)}"
        raise InputError(cause, place=("rerun",))
    return amount(chance, "rerun")


@dataclass(frozen=True, kw_only=True)
class JobClass:
    """Jobs that need the same visits, each keyed by the name of a module or a group.

    Priority 1 goes before 2, and none comes last. A job is late when its TAT is above `due`. The `delay`
    from a job's arrival until it reaches the line is part of its TAT; any number of jobs can be in it.
    """

    arrivals: Arrivals
    visits: Mapping[str, Visit]
    priority: int | None = None
    due: float | None = None
    delay: Distribution | float | None = None

    def __post_init__(self) -> None:
        checked(self.arrivals, Arrivals, "arrivals")
        settle(self, visits=named(self.visits, Visit, "visits"))
        if not self.visits:
            raise InputError("a class needs at least one visit", place=("visits",))
        if self.priority is not None:
            settle(self, priority=whole(self.priority, "priority", least=0, most=MAX_PRIORITY))
        if self.due is not None:
            settle(self, due=amount(self.due, "due"))
        if self.delay is not None:
            settle(self, delay=as_distribution(self.delay, "delay"))

    @property
    def delay_time(self) -> Distribution:
        """The delay before the line; a constant 0 where there is none."""
        return _NO_DELAY if self.delay is None else as_distribution(self.delay)


_NO_DELAY = as_distribution(0.0)
