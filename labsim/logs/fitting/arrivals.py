"""Fitting arrival streams: rates, the gaps' distribution and the daily profile, and checking them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from labsim.logs.fitting.moments import TimeFit, fit_time, rounded
from labsim.logs.periods import Period
from labsim.model.arrivals import Arrivals
from labsim.model.tables import Floats, Ints
from labsim.results.estimate import Estimate
from labsim.stats.intervals import t_quantile

LEVEL = 0.001  # The significance level of every test here: a false alarm in one log of a thousand.
OWN_PROFILE_JOBS = 240  # A class needs ten jobs for each hour of the day to get a profile of its own.
FLAT = np.ones(24)


@dataclass(frozen=True, kw_only=True)
class ArrivalFit:
    """A class's fitted arrivals, with the interval of their rate.

    `gaps` are the times between arrivals, scaled to mean 1. They are None where there were too few, and
    Poisson arrivals were assumed.
    """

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
    """Fit each class's arrivals, and return them with the observed rate by hour and any warnings.

    `classes` has, for each class, the positions of its jobs among those that the period keeps.
    """
    all_jobs, warnings = np.arange(len(period.cell)), []
    counts = period.counts(all_jobs)
    varies = _hours_differ(counts, period.exposure)
    can_have_profile = profile and period.whole_days and bool((period.exposure.sum(axis=0) > 0).all())
    if varies and not can_have_profile:
        warnings.append(
            "The arrival rate changes with the time of day, but the model has one steady rate, so it "
            "misses the peak."
        )
    weights = _profiles(period, classes, counts, varies) if can_have_profile else [FLAT] * len(classes)
    fits = [
        _fit_stream(period, jobs, class_weights, resolution, min_jobs)
        for jobs, class_weights in zip(classes, weights, strict=True)
    ]
    overall = _weights(counts, period.exposure) if varies and can_have_profile else FLAT
    times = period.steady_times(all_jobs, overall)
    scv = sum(len(jobs) * fit.arrivals.scv for jobs, fit in zip(classes, fits, strict=True)) / len(all_jobs)
    dispersion = _excess_dispersion(times, scv)
    warnings += _batch_warnings(
        np.diff(period.steady_times(all_jobs, FLAT)), resolution, _typical_rate(counts, period)
    )
    if warning := _correlation_warning(fits, dispersion):
        warnings.append(warning)
        fits = [_widened(fit, math.sqrt(dispersion)) for fit in fits]
    return fits, _hourly_rates(counts, period.exposure, scv), warnings


def _weights(counts: Floats, exposure: Floats) -> Floats:
    """Each hour's arrival rate as a multiple of the day's mean."""
    rates = counts.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-9)
    return rates / rates.mean()


def _typical_rate(counts: Floats, period: Period) -> float:
    """The arrival rate that a typical job meets."""
    by_hour = counts.sum(axis=0)
    return float(by_hour @ (by_hour / np.maximum(period.exposure.sum(axis=0), 1e-9)) / by_hour.sum())


def _hours_differ(counts: Floats, exposure: Floats) -> bool:
    """Whether the hours of the day differ from `exposure`, by more than each hour differs from day to day.

    An F test on Pearson's statistics, so that bursts, which vary from day to day too, are no profile.
    """
    from scipy.special import fdtrc

    def fitted(steps: int) -> Floats:
        """The expected counts when the totals of days, and then of hours, are matched in turn."""
        expected = exposure.copy()
        for axis in (1, 0, 1, 0, 1, 0)[:steps]:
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
    """Give each class a daily profile: its own where it clearly differs from the whole, or a shared one."""
    overall = _weights(counts, period.exposure) if varies else FLAT
    separate, rest = {}, counts.copy()
    for index, jobs in enumerate(classes):
        if len(jobs) >= OWN_PROFILE_JOBS and _hours_differ(
            class_counts := period.counts(jobs), period.exposure * overall
        ):
            separate[index] = (
                _weights(class_counts, period.exposure)
                if _hours_differ(class_counts, period.exposure)
                else FLAT
            )
            rest -= class_counts
    shared = _weights(rest, period.exposure) if rest.any() and _hours_differ(rest, period.exposure) else FLAT
    return [separate.get(index, shared) for index in range(len(classes))]


def _fit_stream(period: Period, jobs: Ints, weights: Floats, resolution: float, min_jobs: int) -> ArrivalFit:
    """Fit one class's rate and the distribution of its gaps, with its daily profile taken out."""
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
    serial = _serial_correlation(gaps) if shape.scv else 0.0
    return ArrivalFit(arrivals=arrivals, rate=Estimate(rate, error), gaps=fit, serial=serial)


def _serial_correlation(gaps: Floats) -> float:
    """Spearman's correlation of each gap with the next, or 0 where chance explains it."""
    import pandas as pd

    ranks = pd.Series(np.round(gaps, 6)).rank().to_numpy() - (len(gaps) + 1) / 2
    correlation = float(ranks[1:] @ ranks[:-1] / max(ranks @ ranks, 1e-9))
    return correlation if abs(correlation) > max(0.1, 4 / math.sqrt(len(gaps))) else 0.0


def _excess_dispersion(times: Floats, scv: float) -> float:
    """Measure how many times more the count in a long stretch varies than independent gaps would make it.

    This is the index of dispersion over the gaps' SCV. It is 1 unless it is clearly more than chance.
    """
    from scipy.special import chdtrc

    stretches = min(len(times) // 50, 200)
    if stretches < 5:
        return 1.0
    counts = np.histogram(times, stretches)[0]
    ratio = float(counts.var(ddof=1) / counts.mean()) / max(scv, 0.5)
    return ratio if ratio > 1.5 and chdtrc(stretches - 1, ratio * (stretches - 1)) < LEVEL / 10 else 1.0


def _correlation_warning(fits: Sequence[ArrivalFit], dispersion: float) -> str | None:
    """Warn that gaps between arrivals depend on each other, if there are signs of that."""
    serial = max((fit.serial for fit in fits), key=abs)
    signs = []
    if serial:
        follower = "another long one" if serial > 0 else "a short one"
        signs.append(f"a long gap tends to be followed by {follower} (rank correlation {serial:.2f})")
    if dispersion > 1:
        signs.append(
            f"busy and quiet spells differ more than in the model ({dispersion:.1f} times the variance)"
        )
    if not signs:
        return None
    effect = "are probably too short" if dispersion > 1 or serial > 0 else "may be off"
    return (
        f"Correlated arrivals: {', and '.join(signs)}. The model draws each gap afresh, so its waits "
        f"{effect}."
    )


def _widened(fit: ArrivalFit, factor: float) -> ArrivalFit:
    """The same fit, with the interval of its rate `factor` times as wide."""
    rate = Estimate(fit.rate.value, (fit.rate.half_width or 0) * factor)
    return ArrivalFit(arrivals=fit.arrivals, rate=rate, gaps=fit.gaps, serial=fit.serial)


def _batch_warnings(gaps: Floats, resolution: float, rate: float) -> list[str]:
    """Warn if far more jobs arrive close together than a Poisson stream of this rate would bring."""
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


def _hourly_rates(counts: Floats, exposure: Floats, scv: float) -> list[HourFit]:
    """The observed arrival rate in each hour of the day that the period covers."""
    return [
        HourFit(
            hour=hour,
            count=int(count),
            rate=Estimate(count / time, 1.96 * math.sqrt(max(count, 1) * scv) / time),
        )
        for hour, (count, time) in enumerate(zip(counts.sum(axis=0), exposure.sum(axis=0), strict=True))
        if time > 1
    ]
