"""The true figures of an invented lab that `accuracy` holds a fitted model to."""

from typing import NamedTuple

from experiments.labs import Lab, Truth, truth

BUSIER = 1.3
TARGET_RISE = 1.15  # The capacity's target lies at least this far above the p90 as logged.
_MONTHS = (10, 30, 90)
_HALVINGS = 3
_PRECISION = 0.015  # Of a true p90.


class Truths(NamedTuple):
    """A lab as logged, with 30% more load, and at the load `capacity`.

    The target for the capacity is the p90 at that load, so that load is the true answer without a search.
    """

    logged: Truth
    busier: Truth
    capacity: float
    at_capacity: Truth


def truths_of(lab: Lab, *, rough: bool = False) -> Truths:
    """Work out a lab's truths, or read them from disk. `rough` ones are only for trying the study."""
    if rough:
        return Truths(
            truth(lab, months=2), truth(lab, BUSIER, months=2), BUSIER, truth(lab, BUSIER, months=2)
        )
    logged, busier = _precise(lab, 1.0), _precise(lab, BUSIER)
    peak, limit = logged.peak_loads[logged.bottleneck], TARGET_RISE * _p90(logged)
    if _p90(busier) >= limit:
        return Truths(logged, busier, BUSIER, busier)
    load = BUSIER
    while load * peak < 0.7 or load == BUSIER or _p90(truth(lab, load, months=2)) < limit:
        load = round(load * 1.15, 3)
    # A line may go over a cliff within one step, and a target of many hours is no lab's.
    low, high = load / 1.15, load
    for _ in range(_HALVINGS):
        if limit <= (p90 := _p90(truth(lab, load, months=2))) <= 2 * limit:
            break
        low, high = (load, high) if p90 < limit else (low, load)
        load = round((low + high) / 2, 3)
    return Truths(logged, busier, load, truth(lab, load))


def _precise(lab: Lab, load: float) -> Truth:
    """The truth from as many months as its precision takes. A busy lab's months differ greatly."""
    for months in _MONTHS:
        known = truth(lab, load, months=months)
        p90 = known.tat("p90", since="loaded")
        if p90.half_width <= _PRECISION * p90.value:
            break
    return known


def _p90(known: Truth) -> float:
    return known.tat("p90", since="received").value
