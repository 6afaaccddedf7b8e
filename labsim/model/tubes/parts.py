"""The parts of a line with tubes: tests, streams of tubes, centrifuges and racks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from labsim.errors import InputError, one_of, within
from labsim.model.arrivals import Arrivals
from labsim.model.distributions import Distribution, as_distribution
from labsim.model.parts import MAX_PRIORITY, checked, rerun_chance
from labsim.model.timetable import MAX_SERVERS
from labsim.model.tubes.orders import MAX_PANELS, Orders
from labsim.model.values import amount, check_name, flag, items, settle, whole

MAX_TUBES_AT_ONCE = 10_000  # In a rack or a centrifuge.
SHARING_RULES = ("soonest", "least work", "in turn")


@dataclass(frozen=True, init=False)
class Test:
    """A test, whose result is ready `duration` after it has been pipetted.

    It is loaded `on` some modules, and `can` names all that could run it; by default those same ones.
    `rerun` is the chance, each time its result is ready, that it must be done again.
    """

    duration: Distribution
    on: tuple[str, ...]
    can: tuple[str, ...]
    rerun: float
    __test__: ClassVar[bool] = False  # Tells pytest that this is not one of its tests.

    def __init__(
        self,
        *,
        duration: Distribution | float,
        on: str | Sequence[str],
        can: str | Sequence[str] | None = None,
        rerun: float = 0.0,
    ) -> None:
        settle(self, duration=as_distribution(duration, "duration"), rerun=rerun_chance(rerun))
        settle(self, on=_module_names(on, "on"), can=_module_names(on if can is None else can, "can"))
        if not self.on:
            raise InputError(
                "the test is on no module; name at least one that it is loaded on", place=("on",)
            )
        if unable := [module for module in self.on if module not in self.can]:
            raise InputError(f"must also name {unable[0]!r}, since `on` loads the test there", place=("can",))


def _module_names(modules: str | Sequence[str], key: str) -> tuple[str, ...]:
    names = (modules,) if isinstance(modules, str) else tuple(name for _, name in items(modules, key))
    for name in names:
        check_name(name, key)
    if len(set(names)) < len(names):
        raise InputError("a module is listed twice", place=(key,))
    return names


@dataclass(frozen=True, kw_only=True)
class TubeStream:
    """Tubes that arrive alike, such as all routine ones. `priority` and `due` are as for a class.

    Attributes:
        orders: Each order with its weight. An order lists its tests, as in "NA K CL" or "Uric acid + K".
        panels: Each panel of tests with the chance that a tube has it. They are added to the tube's order;
            without `orders`, only tubes that have at least one panel arrive.
        delay: From receipt until the tube reaches the centrifuge, or a rack.
        centrifuge: False for tubes that need no spinning.
    """

    arrivals: Arrivals
    orders: Mapping[str, float] = Orders()
    panels: Mapping[str, float] = Orders()
    priority: int | None = None
    due: float | None = None
    delay: Distribution | float | None = None
    centrifuge: bool = True

    def __post_init__(self) -> None:
        checked(self.arrivals, Arrivals, "arrivals")
        settle(self, orders=Orders.of(self.orders, "orders"), panels=Orders.of(self.panels, "panels"))
        for panel, chance in self.panels.items():
            amount(chance, "panels", panel, most=1)
        if len(self.panels) > MAX_PANELS:
            raise InputError(f"the limit is {MAX_PANELS:,} panels; use `orders`", place=("panels",))
        if not any((self.orders or self.panels).values()):
            raise InputError("the tubes need `orders` or `panels`, with at least one number above 0")
        if self.priority is not None:
            settle(self, priority=whole(self.priority, "priority", least=0, most=MAX_PRIORITY))
        if self.due is not None:
            settle(self, due=amount(self.due, "due"))
        if self.delay is not None:
            settle(self, delay=as_distribution(self.delay, "delay"))
        flag(self.centrifuge, "centrifuge")


@dataclass(frozen=True, kw_only=True)
class Centrifuge:
    """Some `units` that each spin up to `size` tubes at a time, and then `unload` them at so long a tube.

    A free unit starts once it can be filled, or a tube has waited for `wait`. It takes tubes by priority
    if `urgent_first`, and otherwise in order of coming.
    """

    size: int
    spin: Distribution | float
    units: int = 1
    wait: float = 0.0
    unload: float = 0.0
    urgent_first: bool = True

    def __post_init__(self) -> None:
        settle(
            self,
            size=whole(self.size, "size", most=MAX_TUBES_AT_ONCE),
            spin=as_distribution(self.spin, "spin"),
            units=whole(self.units, "units", most=MAX_SERVERS),
            wait=amount(self.wait, "wait"),
            unload=amount(self.unload, "unload"),
        )
        flag(self.urgent_first, "urgent_first")

    @property
    def time_per_tube(self) -> float:
        """The time between tubes when every unit is always full."""
        return (as_distribution(self.spin).mean / self.size + self.unload) / self.units


@dataclass(frozen=True, kw_only=True)
class Rack:
    """A rack leaves for the line when it holds `size` tubes, or its first tube has waited for `wait`.

    Attributes:
        urgent_apart: Whether each priority has racks of its own.
        urgent_wait: In place of `wait`, for the racks of every priority but the last.
        reruns: Either the whole "rack" goes back once all its results are in, or each test's "tube" goes
            back alone as soon as that result is.
        sharing: Where a rack's tests go if they are loaded on several modules: to the one that should have
            pipetted them "soonest", to the one with the "least work" before it, or to each "in turn".
        starts_tat: Whether a tube's TAT starts only when its rack leaves, as in an analyzer's own log. What
            comes before then only shapes the bursts in which racks reach the line.
    """

    size: int
    wait: float = 0.0
    urgent_apart: bool = True
    reruns: str = "rack"
    urgent_wait: float | None = None
    starts_tat: bool = False
    sharing: str = "soonest"

    def __post_init__(self) -> None:
        settle(self, size=whole(self.size, "size", most=MAX_TUBES_AT_ONCE), wait=amount(self.wait, "wait"))
        flag(self.urgent_apart, "urgent_apart")
        flag(self.starts_tat, "starts_tat")
        if self.urgent_wait is not None:
            settle(self, urgent_wait=amount(self.urgent_wait, "urgent_wait"))
            if not self.urgent_apart:
                raise InputError("only counts where urgent tubes have racks apart", place=("urgent_wait",))
        with within("reruns"):
            one_of("choice", self.reruns, ("rack", "tube"))
        with within("sharing"):
            one_of("choice", self.sharing, SHARING_RULES)


SINGLE_TUBES = Rack(size=1)  # On a line that names no rack.
