"""Draw all that is random in a run: which samples come when, their tests, and what will befall each.

No draw depends on the menu or the modules, so two menus can be compared on the same tubes.
"""

import math
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.labs.lab import DAY, HOUR, Lab, Panel

# A run starts on the Sunday before its first Monday and goes on past its end, so that the first and the
# last tubes meet the usual traffic.
LEAD_IN, RUN_OUT = DAY, DAY // 2
_ORDER_DRAWS = 40_000  # Orders drawn for routine tubes; a quarter as many are drawn for urgent ones.
# Carriers are drawn in layers of this much load, so a higher load keeps all those of a lower one.
_LAYER = 0.5
_ADDED_AFTER = (2 * HOUR, 10 * HOUR)
_ORDERS_STREAM, _CARRIERS_STREAM, _TESTS_STREAM = 1, 2, 3


class Kind(IntEnum):
    """What a sample is. Only PATIENT samples count towards the truth."""

    PATIENT = 0
    CANCELLED = 1  # Received, but never loaded.
    ADDED = 2  # A patient's tube that comes back alone, for a test that was ordered later.
    CONTROL = 3


class OrderBook(NamedTuple):
    """Every order that a sample can have. Order `k` is `tests[start[k] : start[k + 1]]`, by assay number."""

    start: np.ndarray
    tests: np.ndarray
    routine: range
    urgent: range
    single: range  # One order for each assay.
    control: range


class Samples(NamedTuple):
    """The draws of a run.

    `table` has a row for each sample: its `kind`, `tube` (a number that an ADDED sample shares with its
    original), `received`, `urgent`, `registration` and `pace`. The other arrays have a row for each test.
    Those of sample `k` are the rows from `first_test[k]` up to `first_test[k + 1]`.
    """

    table: pd.DataFrame
    first_test: np.ndarray
    assay: np.ndarray
    is_rerun: np.ndarray
    release_delay: np.ndarray


def draw_samples(lab: Lab, load: float, days: int, replication: int) -> Samples:
    """Draw the samples of `days` days from Monday 00:00, with the lead-in and the run-out."""
    codes = tuple(assay.code for assay in lab.assays)
    book = order_book(lab.seed, codes, lab.demand.panels, lab.quality_control.orders)
    layers = []
    for layer in range(math.ceil(load / _LAYER)):
        rng = np.random.default_rng([lab.seed, _CARRIERS_STREAM, replication, layer])
        for urgent in (False, True):
            tubes = _draw_layer(lab, book, days, urgent, rng)
            layers.append(tubes[(layer + tubes["level"]) * _LAYER < load])
    tubes = pd.concat(layers).sort_values("received", kind="stable", ignore_index=True)
    tubes["tube"] = tubes.index
    table = pd.concat([tubes, _added(tubes, book), _controls(lab, book, days, len(tubes))], ignore_index=True)

    orders = table["order"].to_numpy()
    sizes = np.diff(book.start)[orders]
    first_test = np.concatenate([[0], np.cumsum(sizes)])
    assay = book.tests[np.arange(first_test[-1]) + np.repeat(book.start[orders] - first_test[:-1], sizes)]

    rng = np.random.default_rng([lab.seed, _TESTS_STREAM, replication])
    is_rerun = rng.random(len(assay)) < np.array([assay.rerun for assay in lab.assays])[assay]
    release_delay = rng.exponential(lab.release.automatic, len(assay))
    is_manual = rng.random(len(assay)) < lab.release.manual_share
    release_delay[is_manual] += rng.exponential(lab.release.manual, is_manual.sum())
    columns = ["kind", "tube", "received", "urgent", "registration", "pace"]
    return Samples(table[columns], first_test, assay, is_rerun, release_delay)


@lru_cache(maxsize=4)
def order_book(
    seed: int, codes: tuple[str, ...], panels: tuple[Panel, ...], controls: tuple[tuple[str, ...], ...]
) -> OrderBook:
    """Draw the lab's orders once. Its tubes then pick from them, which is far faster than drawing each."""
    rng = np.random.default_rng([seed, _ORDERS_STREAM])

    def draw_orders(count: int, chances: list[float]) -> np.ndarray:
        has_test = np.zeros((count, len(codes)), bool)
        for panel, chance in zip(panels, chances, strict=True):
            ordering = rng.choice(count, rng.binomial(count, chance), replace=False)
            for code in panel.tests:
                has_test[ordering[rng.random(len(ordering)) < panel.completeness], codes.index(code)] = True
        return has_test[has_test.any(axis=1)]

    parts = [
        draw_orders(_ORDER_DRAWS, [panel.chance for panel in panels]),
        draw_orders(_ORDER_DRAWS // 4, [panel.urgent_chance for panel in panels]),
        np.eye(len(codes), dtype=bool),
        np.array([np.isin(codes, order) for order in controls], bool).reshape(-1, len(codes)),
    ]
    ends = np.cumsum([len(part) for part in parts])
    has_test = np.concatenate(parts)
    return OrderBook(
        np.concatenate([[0], np.cumsum(has_test.sum(axis=1))]),
        np.nonzero(has_test)[1].astype(np.int16),
        *(range(end - len(part), end) for part, end in zip(parts, ends, strict=True)),
    )


def _draw_layer(lab: Lab, book: OrderBook, days: int, urgent: bool, rng: np.random.Generator) -> pd.DataFrame:
    """The routine or the urgent tubes of one layer. `level`, from 0 to 1, is their place within it."""
    demand = lab.demand
    hours = np.arange(-LEAD_IN // HOUR, (days * DAY + RUN_OUT) // HOUR)
    tubes_an_hour = _LAYER * demand.tubes_by_hour().take(hours, mode="wrap")
    share, size = (demand.urgent_share, 1.0) if urgent else (1 - demand.urgent_share, demand.carrier_size)
    carrier_hours = np.repeat(hours, rng.poisson(tubes_an_hour * share / size))
    carriers = len(carrier_hours)
    sizes = rng.geometric(1 / size, carriers)
    count = sizes.sum()
    orders = book.urgent if urgent else book.routine
    is_cancelled = rng.random(count) < demand.cancelled_share
    gets_addition = ~is_cancelled & (rng.random(count) < demand.added_share)
    spread = math.sqrt(math.log1p(lab.pace_cv**2))
    return pd.DataFrame(
        {
            "kind": np.where(is_cancelled, Kind.CANCELLED, Kind.PATIENT),
            "level": np.repeat(rng.random(carriers), sizes),
            "received": np.repeat((carrier_hours + rng.random(carriers)) * HOUR, sizes),
            "urgent": urgent,
            "order": rng.integers(orders.start, orders.stop, count),
            "registration": rng.gamma(2, lab.registration / 2, count),
            "pace": rng.lognormal(-(spread**2) / 2, spread, count),
            "added_after": np.where(gets_addition, rng.uniform(*_ADDED_AFTER, count), np.nan),
            # Drawn from the tests of all orders, so that a common test is also commonly added.
            "added_assay": book.tests[rng.integers(book.start[book.routine.stop], size=count)],
        }
    )


def _added(tubes: pd.DataFrame, book: OrderBook) -> pd.DataFrame:
    """The second trip of each tube that gets a further test. Its order must not have that test already."""
    again = tubes.dropna(subset="added_after")
    is_new = [
        assay not in book.tests[book.start[order] : book.start[order + 1]]
        for order, assay in zip(again["order"], again["added_assay"], strict=True)
    ]
    again = again[np.array(is_new, bool)]
    return again.assign(
        kind=int(Kind.ADDED),
        received=again["received"] + again["added_after"],
        order=book.single.start + again["added_assay"].astype(int),
    )


def _controls(lab: Lab, book: OrderBook, days: int, first_tube: int) -> pd.DataFrame:
    """The control samples. There are as many at any load."""
    times = np.add.outer(np.arange(-LEAD_IN, days * DAY + RUN_OUT, DAY), lab.quality_control.times).ravel()
    received = np.repeat(times, len(book.control)).astype(float)
    return pd.DataFrame(
        {
            "kind": int(Kind.CONTROL),
            "tube": first_tube + np.arange(len(received)),
            "received": received,
            "urgent": False,
            "order": np.tile(np.arange(book.control.start, book.control.stop), len(times)),
            "registration": 0.0,
            "pace": 1.0,
        }
    )
