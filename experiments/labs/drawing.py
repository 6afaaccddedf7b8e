"""Draw a lab from a seed.

What kind of lab it is comes from shuffled decks of 30 cards, one deck for each trait. So each block of 30
seeds (0 to 29, 30 to 59 and so on) holds every value of every trait. The figures are drawn freely.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from experiments.labs.lab import (
    DAY,
    HOUR,
    MINUTE,
    WEEK,
    Assay,
    Centrifuges,
    Demand,
    Downtime,
    Lab,
    Module,
    QualityControl,
    Racks,
    Release,
)
from experiments.labs.menus import (
    CHEMISTRY,
    IMMUNO,
    ISE,
    choose_codes,
    draw_assays,
    draw_modules,
    draw_panels,
)
from experiments.labs.run import simulate
from experiments.labs.styles import LIS_STYLES, MIDDLEWARE_STYLES

_BLOCK = 30
SCORED_SEEDS = range(_BLOCK)
TUNING_SEEDS = range(1020, 1020 + _BLOCK)  # The first whole block from 1000. Any seed from 1000 will do.

NEVER_QUEUES = "never queues"
# The range of the bottleneck's load in its busiest hour, for each kind of traffic.
PEAK_LOADS = {
    NEVER_QUEUES: (0.06, 0.12),
    "light": (0.4, 0.6),
    "busy": (0.7, 0.95),
    "peak above capacity": (1.04, 1.18),
}
_TRAFFIC = [NEVER_QUEUES] * 4 + ["light"] * 7 + ["busy"] * 12 + ["peak above capacity"] * 7
# The numbers of ISE, chemistry and immunoassay modules, and of tests.
_LAYOUTS = [
    (0, 1, 1, 30),
    (0, 2, 0, 48),
    (1, 1, 0, 36),
    (1, 1, 1, 60),
    (0, 2, 1, 55),
    (0, 1, 2, 70),
    (1, 2, 1, 45),
    (1, 2, 1, 80),
    (1, 2, 1, 100),
    (0, 2, 2, 90),
    (1, 2, 2, 75),
    (1, 2, 2, 120),
    (1, 3, 1, 110),
    (2, 2, 2, 130),
    (1, 3, 2, 150),
]
_TUBES_A_DAY = (80, 2200)  # The upper end keeps an export to about half a million rows.
_MOST_ATTEMPTS = 200

Card = TypeVar("Card")


class Decks:
    """Deals a seed its card from each named deck."""

    def __init__(self, seed: int) -> None:
        self._block, self._place = divmod(seed, _BLOCK)

    def deal(self, trait: str, cards: Sequence[Card]) -> Card:
        shuffled = np.random.default_rng([self._block, zlib.crc32(trait.encode())]).permutation(_BLOCK)
        return cards[shuffled[self._place] % len(cards)]

    def has(self, trait: str, share: float) -> bool:
        """True for this share of a block's labs."""
        return self.deal(trait, range(_BLOCK)) < share * _BLOCK


@lru_cache(maxsize=64)
def draw_lab(seed: int) -> Lab:
    """The lab of this seed. Its figures are drawn again until the bottleneck is of the kind it was dealt."""
    if seed < 0:
        raise ValueError(f"a seed is 0 or more, not {seed}")
    decks, rng = Decks(seed), np.random.default_rng([seed, 0])
    *counts, tests = decks.deal("layout", _LAYOUTS)
    kinds = [kind for kind, count in zip((ISE, CHEMISTRY, IMMUNO), counts, strict=True) for _ in range(count)]
    bottleneck = decks.deal("bottleneck", [CHEMISTRY, CHEMISTRY, CHEMISTRY, IMMUNO, IMMUNO, ISE])
    if bottleneck not in kinds or (bottleneck == ISE and kinds.count(ISE) > 1):
        bottleneck = CHEMISTRY
    for _ in range(_MOST_ATTEMPTS):
        lab = _draw_candidate(seed, decks, rng, kinds, tests, bottleneck)
        if sized := _sized(lab, rng.uniform(*PEAK_LOADS[lab.traffic]), bottleneck):
            return sized
    raise RuntimeError(f"seed {seed} gave no lab whose bottleneck is {bottleneck}")


def _draw_candidate(
    seed: int, decks: Decks, rng: np.random.Generator, kinds: list[str], tests: int, bottleneck: str
) -> Lab:
    traffic = decks.deal("traffic", _TRAFFIC)
    # Carriers, centrifuges and downtime bunch the racks, which makes a queue at any load.
    may_bunch = traffic != NEVER_QUEUES
    modules = draw_modules(rng, kinds)
    codes = choose_codes(modules, tests)
    assays = draw_assays(
        rng,
        modules,
        codes,
        twins=decks.has("twins", 0.87),
        shared=decks.deal("shared tests", [0, 0, 0, 4, 10, 25]),
        lopsided=decks.has("lopsided menu", 0.6),
        rerun=rng.uniform(0.005, 0.025) if decks.has("reruns", 0.75) else 0.0,
    )
    if decks.has("unusual route", 0.3):
        modules = [modules[number] for number in rng.permutation(len(modules))]
    if decks.has("finite buffers", 0.4):
        modules = [replace(module, buffer=int(rng.choice([4, 10, 20, 20]))) for module in modules]
    if may_bunch:
        modules = _with_downtime(decks, rng, modules)
    centrifuges = _draw_centrifuges(decks, rng) if may_bunch and decks.has("centrifuges", 0.75) else None
    rack_size = decks.deal("racks", [1, 5, 5, 5, 5, 10])
    registers = decks.has("registration", 0.5) or not may_bunch
    return Lab(
        seed=seed,
        modules=tuple(modules),
        assays=tuple(assays),
        demand=_draw_demand(decks, rng, codes, traffic, bottleneck),
        registration=round(rng.uniform(1, 4 if centrifuges else 15) * MINUTE) if registers else 0,
        centrifuges=centrifuges,
        racks=Racks(
            size=rack_size, timeout=round(rng.uniform(20, 120)), urgent_timeout=round(rng.uniform(0, 20))
        ),
        transport=round(rng.uniform(10, 45)) if decks.has("transport", 0.8) else 0,
        pace_cv=round(rng.uniform(0.05, 0.25), 2) if decks.has("uneven pace", 0.3) else 0.0,
        sharing="least work" if decks.has("least work", 0.6) else "in turn",
        release=Release(
            automatic=round(rng.uniform(2, 30)),
            manual_share=round(rng.uniform(0.005, 0.03), 3) if decks.has("manual release", 0.7) else 0.0,
            manual=round(rng.uniform(3, 10) * MINUTE),
        ),
        quality_control=_draw_controls(rng, modules, assays) if decks.has("QC", 0.5) else QualityControl(),
        traffic=traffic,
        middleware_style=decks.deal("middleware style", list(MIDDLEWARE_STYLES)),
        lis_style=decks.deal("LIS style", list(LIS_STYLES)),
    )


def _draw_demand(
    decks: Decks, rng: np.random.Generator, codes: dict[str, list[str]], traffic: str, bottleneck: str
) -> Demand:
    popularity = {
        ISE: rng.uniform(0.5, 0.8),
        CHEMISTRY: rng.uniform(0.5, 0.9),
        IMMUNO: rng.uniform(0.08, 0.2),
    }
    if bottleneck == IMMUNO:
        popularity[IMMUNO] *= 2
    elif bottleneck == ISE:
        popularity = {ISE: 0.95, CHEMISTRY: popularity[CHEMISTRY] * 0.6, IMMUNO: popularity[IMMUNO] * 0.6}
    # A lab that was this busy all day long could not take 130% of its load.
    needs_quiet_hours = PEAK_LOADS[traffic][1] > 0.7
    by_hour, by_weekday = np.ones(24), np.ones(7)
    if needs_quiet_hours or decks.has("daily pattern", 0.65):
        hours = np.arange(24) + 0.5
        morning = np.exp(-0.5 * ((hours - rng.uniform(8, 11)) / rng.uniform(1.2, 2.2)) ** 2)
        afternoon = np.exp(-0.5 * ((hours - rng.uniform(14, 17)) / rng.uniform(2, 3)) ** 2)
        by_hour = rng.uniform(0.04, 0.15) + morning + rng.uniform(0.2, 0.55) * afternoon
    if decks.has("weekly pattern", 0.8):
        by_weekday = np.concatenate([rng.uniform(0.93, 1.07, 5), rng.uniform(0.25, 0.6, 2)])
    has_carriers = traffic != NEVER_QUEUES and decks.has("carriers", 0.8)
    return Demand(
        tubes_a_day=200 if traffic == NEVER_QUEUES else 800,  # A first guess, for `_sized`.
        panels=tuple(draw_panels(rng, codes, popularity)),
        by_hour=tuple(by_hour.round(3).tolist()),
        by_weekday=tuple(by_weekday.round(2).tolist()),
        carrier_size=round(rng.uniform(2, 10), 1) if has_carriers else 1.0,
        urgent_share=round(rng.uniform(0.05, 0.22), 2) if decks.has("urgent tubes", 0.8) else 0.0,
        cancelled_share=round(rng.uniform(0.005, 0.03), 3) if decks.has("cancelled orders", 0.5) else 0.0,
        added_share=round(rng.uniform(0.01, 0.04), 3) if decks.has("added tests", 0.5) else 0.0,
    )


def _draw_centrifuges(decks: Decks, rng: np.random.Generator) -> Centrifuges:
    unloads = decks.has("unloading", 0.75)
    return Centrifuges(
        units=int(rng.integers(1, 4)),
        size=int(rng.choice([40, 60, 80])),
        spin=int(rng.integers(5, 11)) * MINUTE,
        wait=int(rng.integers(2, 7)) * MINUTE,
        opening=round(rng.uniform(15, 45)) if unloads else 0,
        unloading=round(rng.uniform(2, 5), 1) if unloads else 0,
    )


def _with_downtime(decks: Decks, rng: np.random.Generator, modules: list[Module]) -> list[Module]:
    """Give all modules but the ISE their stops, either together or one after another."""
    stops = []
    if decks.has("daily downtime", 0.65):
        start, minutes = rng.choice([2, 4, 5, 15, 18, 21, 23]), rng.choice([20, 30, 40, 60])
        stops.append(Downtime(start=int(start) * HOUR, duration=int(minutes) * MINUTE))
    if decks.has("weekly downtime", 0.35):
        start, minutes = rng.integers(7) * DAY + rng.choice([1, 16, 19]) * HOUR, rng.choice([60, 90, 120])
        stops.append(Downtime(start=int(start), duration=int(minutes) * MINUTE, every=WEEK))
    staggered = decks.has("staggered downtime", 0.4)
    stopping = [module.name for module in modules if module.kind != ISE]

    def stops_of(module: Module) -> tuple[Downtime, ...]:
        if module.name not in stopping:
            return ()
        turn = stopping.index(module.name) if staggered else 0
        return tuple(replace(stop, start=(stop.start + turn * stop.duration) % stop.every) for stop in stops)

    return [replace(module, downtime=stops_of(module)) for module in modules]


def _draw_controls(rng: np.random.Generator, modules: list[Module], assays: list[Assay]) -> QualityControl:
    """Two levels of control for each module's commonest tests, one to three times a day."""
    first_hour, rounds = int(rng.integers(5, 8)), int(rng.integers(1, 4))
    orders = []
    for module in modules:
        loaded = [assay.code for assay in assays if module.name in assay.on]
        orders += [tuple(loaded[: 6 if module.kind == IMMUNO else 20])] * 2
    return QualityControl(
        times=tuple((first_hour + 8 * turn) * HOUR for turn in range(rounds)),
        orders=tuple(filter(None, orders)),
    )


def _sized(lab: Lab, peak_load: float, bottleneck: str) -> Lab | None:
    """The lab with as many tubes as give this peak load; None if that makes it another kind of lab.

    The load is not proportional to the tubes, since racks fill better when there are more. So this takes
    a few rounds of simulating and scaling.
    """
    for weeks in (1, 4, 8):
        peaks = simulate(lab, weeks=weeks).load_by_hour().max()
        tubes_a_day = round(lab.demand.tubes_a_day * peak_load / peaks.max())
        fullest = lab.modules[peaks.argmax()]
        if fullest.kind != bottleneck or not _TUBES_A_DAY[0] <= tubes_a_day <= _TUBES_A_DAY[1]:
            return None
        lab = replace(lab, demand=replace(lab.demand, tubes_a_day=tubes_a_day))
        if centrifuges := lab.centrifuges:
            # Have enough of them for the line to fill up first.
            tubes_a_second = lab.demand.tubes_by_hour().max() / HOUR / min(peak_load, 1)
            units = math.ceil(1.5 * tubes_a_second * centrifuges.spin / centrifuges.size)
            lab = replace(lab, centrifuges=replace(centrifuges, units=max(units, centrifuges.units)))
    return lab
