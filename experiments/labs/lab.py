"""The description of a lab. Times are in seconds, and a mechanism that is left at its default is absent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86_400, 604_800


@dataclass(frozen=True, kw_only=True)
class Downtime:
    """A stop that recurs every DAY or WEEK. `start` counts from midnight, or from Monday 00:00."""

    start: float
    duration: float
    every: int = DAY


@dataclass(frozen=True, kw_only=True)
class Module:
    """One pipettor. A visit takes `per_rack`, plus `per_tube` and `per_test` for each that it serves."""

    name: str
    per_rack: float
    per_tube: float
    per_test: float
    kind: str = "chemistry"
    channels: int = 70  # How many tests can be loaded on it.
    buffer: int | None = None  # Places for the racks that wait for it or travel to it.
    downtime: tuple[Downtime, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Assay:
    """A test on the menu. It is loaded `on` some modules, out of those that `can` run it."""

    code: str
    duration: float  # From its own pipetting to its result.
    on: tuple[str, ...]
    can: tuple[str, ...]
    rerun: float = 0.0  # The chance that it is run a second time.


@dataclass(frozen=True, kw_only=True)
class Panel:
    """Tests that are ordered together, with the chance of that for a routine and for an urgent tube."""

    tests: tuple[str, ...]
    chance: float
    urgent_chance: float
    completeness: float = 1.0  # The chance that each of its tests is then really asked for.


@dataclass(frozen=True, kw_only=True)
class Demand:
    """How tubes come to the lab. Routine tubes come in carriers, and urgent ones alone."""

    tubes_a_day: float  # The average over the week, at load 1.
    panels: tuple[Panel, ...]
    by_hour: tuple[float, ...] = (1.0,) * 24
    by_weekday: tuple[float, ...] = (1.0,) * 7
    carrier_size: float = 1.0  # The mean of a geometric distribution.
    urgent_share: float = 0.0
    cancelled_share: float = 0.0
    added_share: float = 0.0  # The share of tubes that get one more test, hours later.

    def tubes_by_hour(self) -> np.ndarray:
        """The mean number of tubes at load 1, by day of the week and hour of the day."""
        pattern = np.outer(self.by_weekday, self.by_hour)
        return self.tubes_a_day / 24 * pattern / pattern.mean()


@dataclass(frozen=True, kw_only=True)
class Centrifuges:
    """A free unit starts when it can be filled, or when a tube has waited for `wait`."""

    units: int
    size: int
    spin: float
    wait: float
    opening: float = 0.0  # From the end of the spin until unloading starts.
    unloading: float = 0.0  # For each tube.


@dataclass(frozen=True, kw_only=True)
class Racks:
    """A rack is loaded when it is full, or when its first tube has waited for the time-out."""

    size: int = 1
    timeout: float = 0.0
    urgent_timeout: float = 0.0  # Urgent tubes have racks of their own.


@dataclass(frozen=True, kw_only=True)
class Release:
    """The mean times from a result to its release. A share of the results also wait for a person."""

    automatic: float = 0.0
    manual_share: float = 0.0
    manual: float = 0.0


@dataclass(frozen=True, kw_only=True)
class QualityControl:
    """At each of these times of day, a control sample is loaded for each of these orders."""

    times: tuple[float, ...] = ()
    orders: tuple[tuple[str, ...], ...] = ()


@dataclass(frozen=True, kw_only=True)
class Lab:
    """A whole lab. A rack visits the modules that it needs in the order of `modules`.

    `sharing` says where a rack's tests go if they are loaded on several modules: to the one with the least
    work ahead of it as the rack is loaded, or to each in turn.
    """

    seed: int
    modules: tuple[Module, ...]
    assays: tuple[Assay, ...]
    demand: Demand
    registration: float = 0.0  # The mean of a random delay that follows a tube's receipt.
    centrifuges: Centrifuges | None = None
    racks: Racks = Racks()
    transport: float = 0.0  # Before every visit, the first included.
    pace_cv: float = 0.0  # How much the time for a tube and its tests varies from tube to tube.
    sharing: Literal["least work", "in turn"] = "least work"
    release: Release = Release()
    quality_control: QualityControl = QualityControl()
    traffic: str = ""  # How busy it was drawn to be: a key of `drawing.PEAK_LOADS`.
    middleware_style: str = "plain"
    lis_style: str = "plain"

    @property
    def menu(self) -> dict[str, tuple[str, ...]]:
        """The modules on which each test is loaded."""
        return {assay.code: assay.on for assay in self.assays}

    @property
    def twins(self) -> list[tuple[str, ...]]:
        """Each set of modules that can run each other's tests."""
        return sorted({assay.can for assay in self.assays if len(assay.can) > 1})

    @property
    def mechanisms(self) -> dict[str, bool]:
        """Whether the lab has each of the things that a lab may lack."""
        periods = {stop.every for module in self.modules for stop in module.downtime}
        return {
            "twins": bool(self.twins),
            "shared tests": any(len(assay.on) > 1 for assay in self.assays),
            "carriers": self.demand.carrier_size > 1,
            "daily pattern": len(set(self.demand.by_hour)) > 1,
            "weekly pattern": len(set(self.demand.by_weekday)) > 1,
            "urgent tubes": self.demand.urgent_share > 0,
            "registration": self.registration > 0,
            "centrifuges": self.centrifuges is not None,
            "unloading": self.centrifuges is not None and self.centrifuges.unloading > 0,
            "racks": self.racks.size > 1,
            "transport": self.transport > 0,
            "uneven pace": self.pace_cv > 0,
            "finite buffers": any(module.buffer is not None for module in self.modules),
            "reruns": any(assay.rerun > 0 for assay in self.assays),
            "manual release": self.release.manual_share > 0,
            "daily downtime": DAY in periods,
            "weekly downtime": WEEK in periods,
            "quality control": bool(self.quality_control.times),
            "cancelled orders": self.demand.cancelled_share > 0,
            "added tests": self.demand.added_share > 0,
        }

    def with_menu(self, menu: Mapping[str, str | Sequence[str]]) -> "Lab":
        """The same lab with these tests loaded on these modules. It refuses a menu that it cannot run."""
        if unknown := sorted(menu.keys() - self.menu.keys()):
            raise ValueError(f"the lab has no test {unknown[0]}")
        assays = []
        for assay in self.assays:
            wanted = menu.get(assay.code, assay.on)
            modules = {wanted} if isinstance(wanted, str) else set(wanted)
            if not modules or not modules <= set(assay.can):
                raise ValueError(f"{assay.code} must be on one or more of {assay.can}, not on {wanted!r}")
            assays.append(replace(assay, on=tuple(name for name in assay.can if name in modules)))
        for module in self.modules:
            if (loaded := sum(module.name in assay.on for assay in assays)) > module.channels:
                raise ValueError(f"{module.name} has {module.channels} channels, too few for {loaded} tests")
        return replace(self, assays=tuple(assays))
