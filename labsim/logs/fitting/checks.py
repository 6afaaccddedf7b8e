"""Warnings about what a log lacks, and about a model that should not be trusted."""

import math

import numpy as np

from labsim.errors import some
from labsim.logs.reading.history import History
from labsim.model.line import Line
from labsim.model.stability import FULL
from labsim.model.tables import Floats
from labsim.results.estimate import Estimate
from labsim.results.tat import Tat

TOLERANCE = 0.05  # A difference in TAT that is worth a warning, if it is more than noise too.
FEW_JOBS = 200


def log_warnings(history: History) -> list[str]:
    warnings = []
    if missing := int((~history.arrival_logged).sum()):
        who = "The log has" if missing == len(history.arrival) else f"{missing:,} jobs have"
        warnings.append(
            f"{who} no arrival time, so a job's first start stands in. The transport and the wait before it "
            "are missing from the observed TAT, and arrivals look smoother than they were."
        )
    unknown = np.isnan(history.incubation)
    if unknown.all():
        warnings.append(
            "The log has no result times, so incubation is zero and TAT ends with the last pipetting."
        )
    elif blank := int((unknown & np.isin(history.module, history.module[history.incubation > 0])).sum()):
        warnings.append(
            f"{blank:,} visits have no result time at a module where others do. They are left out of the "
            "incubation times, and in the observed TAT they end with their pipetting."
        )
    if overlapping := len(np.unique(history.job[history.start < history.ready - 1.001 * history.resolution])):
        warnings.append(
            f"{overlapping:,} jobs start at a module before their last pipetting at the previous one has "
            "ended. In the model a job is at one pipettor at a time."
        )
    if np.median(history.service) < 3 * history.resolution:
        warnings.append(
            f"Times are given to {history.resolution:g} s, which is coarse beside the pipetting times: their "
            "SCVs are too high, and the number of pipettors and the transport times are unsure."
        )
    return warnings + _outlier_warnings(history) + _priority_warnings(history)


def clock_warnings(history: History) -> list[str]:
    """The marks of a clock change that nobody declared: an hour of the night is skipped, or runs twice."""
    if history.clock.day is None or len(history.clock.changes) or ", in " in history.reading.times:
        return []
    start, done = history.start, history.end + np.nan_to_num(history.incubation)
    hour = np.ceil(start / 3600)
    across = hour[done >= 3600 * (hour + 1)]  # The first whole hour within each visit that holds one.
    if len(across):
        hours, counts = np.unique(across, return_counts=True)
        usual = hours[counts.argmax()]
        empty = not any((times // 3600 == usual).any() for times in (start, history.end, done))
        if usual % 24 < 4 and empty and 2 * counts.max() > len(across) and len(across) < 0.02 * len(start):
            return [
                "Some visits span an hour of the night in which nothing happens. If the clock was "
                "put forward, give --timezone."
            ]
    if {"an end before its start", "a result before the end"} & history.reading.unusable.keys():
        return ["Some rows run backwards in time. If the clock was put back, give --timezone."]
    return []


def _outlier_warnings(history: History) -> list[str]:
    found = []
    for index, name in enumerate(history.modules):
        here = history.module == index
        for what, times in (("pipetting", history.service[here]), ("incubation", history.incubation[here])):
            times = times[times > 0]
            if len(times) >= FEW_JOBS and times.max() > 15 * np.quantile(times, 0.99):
                found.append(f"{what} at {name}: {times.max():,.0f} s")
    if not found:
        return []
    return [
        f"A few times are over 15 times as long as nearly all others ({some(found)}). They were kept, and "
        "raise the SCVs; if they are errors, take their rows out."
    ]


def _priority_warnings(history: History) -> list[str]:
    """A column of 0 and 1 may be a flag, in which case 1 is the urgent one."""
    lag, priority = history.start - history.ready, history.priority[history.job]
    if priority.min() == priority.max():
        return []
    excess = variance = 0.0
    for module in range(len(history.modules)):
        here = (history.module == module) & np.isfinite(lag)
        urgent, others = lag[here & (priority == priority.min())], lag[here & (priority > priority.min())]
        if min(len(urgent), len(others)) >= 30:
            excess += urgent.mean() - others.mean()
            variance += urgent.var() / len(urgent) + others.var() / len(others)
    if excess <= max(6 * math.sqrt(variance), history.resolution):
        return []
    return [
        "The jobs taken as most urgent wait longer than the others. Check the order, and give --priorities."
    ]


def model_warnings(line: Line, loads: Floats, jobs: int) -> list[str]:
    warnings = []
    if jobs < FEW_JOBS:
        warnings.append(f"The model rests on only {jobs:,} jobs, so every figure in it is rough.")
    by_module = list(zip(line.modules, loads, strict=True))
    if over := [f"{name}: {load:.0%}" for name, load in by_module if load >= FULL]:
        warnings.append(
            f"Overload: the model gives a module more work than it can do ({some(over)}). It has no steady "
            "state and was not simulated. The lab may catch up outside the hours fitted, or have more "
            "pipettors than the log shows; `labsim replay` needs no steady state."
        )
    elif near := [f"{name}: {load:.0%}" for name, load in by_module if load >= 0.95]:
        warnings.append(f"Close to overload ({some(near)}): a small error in a rate changes the TAT greatly.")
    return warnings


def difference(observed: Estimate, modelled: Estimate) -> Estimate:
    """How far a modelled figure is above the observed one, as a share of that."""
    if not observed.value > 0:
        return Estimate(math.nan)
    width = None
    if observed.half_width is not None:
        width = math.hypot(observed.half_width, modelled.half_width or 0) / observed.value
    return Estimate(modelled.value / observed.value - 1, width)


def disagreement(observed: Tat, simulated: Tat) -> list[str]:
    """The mean and the 90th percentile, where they differ by more than noise and the tolerance."""
    found = []
    for name, own, other in (
        ("mean", observed.mean, simulated.mean),
        ("90th percentile", observed.p90, simulated.p90),
    ):
        gap = difference(own, other)
        if abs(gap.value) > max(TOLERANCE, gap.half_width or 0):
            found.append(f"its {name} TAT is {abs(gap.value):.0%} {'above' if gap.value > 0 else 'below'}")
    if not found:
        return []
    return [
        f"The model does not reproduce the log: {' and '.join(found)} the observed one. Do not rely on it "
        "until the cause is found; downtime, closed hours and batching are common ones."
    ]
