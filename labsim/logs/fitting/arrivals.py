"""Fitting arrival streams: rates, the gaps' distribution and the daily profile, and checking them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from labsim.logs.fitting.moments import TimeFit, fit_time, rounded
from labsim.logs.periods import Period
from labsim.model.parts import Arrivals
from labsim.model.tables import Floats, Ints
from labsim.results.estimate import Estimate
from labsim.stats.intervals import t_quantile

LEVEL = 0.001  # Of every test here: a false alarm in one log of a thousand.
OWN_PROFILE_JOBS = 240  # Ten an hour.
FLAT = np.ones(24)


@dataclass(frozen=True, kw_only=True)
class ArrivalFit:
    """`gaps` are scaled to mean 1; None where there were too few, and Poisson arrivals were assumed."""

    arrivals: Arrivals
    rate: Estimate
    gaps: TimeFit | None
    serial: float = field(default=0.0, repr=False)  # The rank correlation of successive gaps.


@dataclass(frozen=True, kw_only=True)
class HourFit:
    """The arrival rate of all classes together in one hour of the day."""

    hour: int
    count: int
    rate: Estimate


def fit_arrivals(
    period: Period, classes: Sequence[Ints], *, resolution: float, min_jobs: int, profile: bool
) -> tuple[list[ArrivalFit], list[HourFit], list[str]]:
    """`classes` has, for each class, the places of its jobs among those that the period keeps."""
    everyone, warnings = np.arange(len(period.cell)), []
    counts = period.counts(everyone)
    varies = _departs(counts, period.exposure)
    usable = profile and period.whole_days and bool((period.exposure.sum(axis=0) > 0).all())
    if varies and not usable:
        warnings.append(
            "The arrival rate changes with the time of day, but the model has one steady rate, so it "
            "misses the peak."
        )
    weights = _profiles(period, classes, counts, varies) if usable else [FLAT] * len(classes)
    fits = [
        _fit_stream(period, jobs, own, resolution, min_jobs)
        for jobs, own in zip(classes, weights, strict=True)
    ]
    overall = _weights(counts, period.exposure) if varies and usable else FLAT
    times = period.steady_times(everyone, overall)
    scv = sum(len(jobs) * fit.arrivals.scv for jobs, fit in zip(classes, fits, strict=True)) / len(everyone)
    swing = _swing(times, scv)
    warnings += _batches(np.diff(period.steady_times(everyone, FLAT)), resolution, _peak(counts, period))
    if warning := _correlation(fits, swing):
        warnings.append(warning)
        fits = [_widened(fit, math.sqrt(swing)) for fit in fits]
    return fits, _hours(counts, period.exposure, scv), warnings


def _weights(counts: Floats, exposure: Floats) -> Floats:
    rates = counts.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-9)
    return rates / rates.mean()


def _peak(counts: Floats, period: Period) -> float:
    """The arrival rate that a typical job meets."""
    by_hour = counts.sum(axis=0)
    return float(by_hour @ (by_hour / np.maximum(period.exposure.sum(axis=0), 1e-9)) / by_hour.sum())


def _departs(counts: Floats, exposure: Floats) -> bool:
    """Whether the hours of the day differ from `exposure`, by more than each hour differs from day to day.

    An F test on Pearson's statistics, so that bursts, which vary from day to day too, are no profile.
    """
    from scipy.special import fdtrc

    def fitted(margins: int) -> Floats:
        expected = exposure.copy()
        for axis in (1, 0, 1, 0, 1, 0)[:margins]:
            totals = expected.sum(axis=axis, keepdims=True)
            expected *= counts.sum(axis=axis, keepdims=True) / np.maximum(totals, 1e-300)
        return expected

    flat, hourly = fitted(1), fitted(6)
    cells, hours = hourly > 0, flat.sum(axis=0) > 0
    between_df = int(hours.sum()) - 1
    within_df = int(cells.sum() - cells.any(axis=0).sum() - cells.any(axis=1).sum()) + 1
    if between_df < 1 or within_df < max(0.9 * (cells.any(axis=0).sum() - 1), 2):
        return False
    between = float(((counts - flat).sum(axis=0)[hours] ** 2 / flat.sum(axis=0)[hours]).sum())
    dispersion = max(float(((counts - hourly)[cells] ** 2 / hourly[cells]).sum()) / within_df, 0.1)
    material = between - between_df * dispersion > 0.05**2 * counts.sum()
    return bool(material and fdtrc(between_df, within_df, between / between_df / dispersion) < LEVEL)


def _profiles(period: Period, classes: Sequence[Ints], counts: Floats, varies: bool) -> list[Floats]:
    """A class has its own profile where it clearly differs from the whole; the others share one."""
    overall = _weights(counts, period.exposure) if varies else FLAT
    own, rest = {}, counts.copy()
    for index, jobs in enumerate(classes):
        if len(jobs) >= OWN_PROFILE_JOBS and _departs(mine := period.counts(jobs), period.exposure * overall):
            own[index] = _weights(mine, period.exposure) if _departs(mine, period.exposure) else FLAT
            rest -= mine
    shared = _weights(rest, period.exposure) if rest.any() and _departs(rest, period.exposure) else FLAT
    return [own.get(index, shared) for index in range(len(classes))]


def _fit_stream(period: Period, jobs: Ints, weights: Floats, resolution: float, min_jobs: int) -> ArrivalFit:
    rate = len(jobs) / float(period.exposure.sum(axis=0) @ weights)
    profile = None if weights is FLAT else [float(f"{weight:.4g}") for weight in weights]
    gaps = (
        np.maximum(np.diff(period.steady_times(jobs, weights)), 0) if len(jobs) >= max(min_jobs, 3) else None
    )
    if gaps is None or not gaps.any():
        error = 1.96 * rate / math.sqrt(len(jobs))
        return ArrivalFit(
            arrivals=Arrivals(rate=rounded(rate), profile=profile), rate=Estimate(rate, error), gaps=None
        )
    fit = fit_time(np.round(gaps, 6) / gaps.mean(), resolution / gaps.mean())
    shape = fit.distribution
    arrivals = Arrivals(
        rate=rounded(rate),
        scv=None if shape.samples else shape.scv,
        family=shape.family,
        samples=shape.samples and [rounded(sample / rate) for sample in shape.samples],
        profile=profile,
    )
    # A count is a whole number, so even perfectly regular arrivals leave the rate open by one job.
    error = rate * max(t_quantile(len(gaps)) * math.sqrt(fit.scv.value / len(jobs)), 1 / len(jobs))
    serial = _serial(gaps) if shape.scv else 0.0
    return ArrivalFit(arrivals=arrivals, rate=Estimate(rate, error), gaps=fit, serial=serial)


def _serial(gaps: Floats) -> float:
    """Spearman's correlation of each gap with the next, or 0 where chance explains it."""
    import pandas as pd

    ranks = pd.Series(np.round(gaps, 6)).rank().to_numpy() - (len(gaps) + 1) / 2
    correlation = float(ranks[1:] @ ranks[:-1] / max(ranks @ ranks, 1e-9))
    return correlation if abs(correlation) > max(0.1, 4 / math.sqrt(len(gaps))) else 0.0


def _swing(times: Floats, scv: float) -> float:
    """How many times more the number of jobs in a long stretch varies than independent gaps would make it."""
    from scipy.special import chdtrc

    stretches = min(len(times) // 50, 200)
    if stretches < 5:
        return 1.0
    counts = np.histogram(times, stretches)[0]
    ratio = float(counts.var(ddof=1) / counts.mean()) / max(scv, 0.5)
    return ratio if ratio > 1.5 and chdtrc(stretches - 1, ratio * (stretches - 1)) < LEVEL / 10 else 1.0


def _correlation(fits: Sequence[ArrivalFit], swing: float) -> str | None:
    serial = max((fit.serial for fit in fits), key=abs)
    signs = [f"successive gaps of a class have rank correlation {serial:.2f}"] if serial else []
    if swing > 1:
        signs.append(
            f"the count in a long stretch has {swing:.1f} times the variance that the model gives it"
        )
    if not signs:
        return None
    effect = "so its waits are probably too short" if swing > 1 or serial > 0 else "so its waits may be off"
    return f"Correlated arrivals: {' and '.join(signs)}. The model draws each gap afresh, {effect}."


def _widened(fit: ArrivalFit, factor: float) -> ArrivalFit:
    rate = Estimate(fit.rate.value, (fit.rate.half_width or 0) * factor)
    return ArrivalFit(arrivals=fit.arrivals, rate=rate, gaps=fit.gaps, serial=fit.serial)


def _batches(gaps: Floats, resolution: float, rate: float) -> list[str]:
    near = max(resolution, 0.03 / rate)
    share = float(np.mean(gaps <= near + 1e-7))
    by_chance = -math.expm1(-rate * (near + resolution / 2))
    if share < by_chance + 0.12 + 1 / math.sqrt(len(gaps)):
        return []
    return [
        f"Batched arrivals: {share:.0%} of jobs arrive within {near:,.1f} s of the one before, where chance "
        f"gives {by_chance:.0%}. The model's classes arrive independently of each other, so its waits are "
        "probably too short; `labsim replay` keeps the batches."
    ]


def _hours(counts: Floats, exposure: Floats, scv: float) -> list[HourFit]:
    return [
        HourFit(
            hour=hour,
            count=int(count),
            rate=Estimate(count / time, 1.96 * math.sqrt(max(count, 1) * scv) / time),
        )
        for hour, (count, time) in enumerate(zip(counts.sum(axis=0), exposure.sum(axis=0), strict=True))
        if time > 1
    ]
