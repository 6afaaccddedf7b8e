"""What a log shows of each module: how many pipettors it has, and the time to get there."""

import math
from dataclasses import dataclass

import numpy as np

from labsim.errors import some
from labsim.logs.fitting.moments import rounded
from labsim.logs.reading.history import History
from labsim.model.parts import MAX_SERVERS, Module
from labsim.model.tables import Floats
from labsim.results.estimate import Estimate

FEW = 5


@dataclass(frozen=True, kw_only=True)
class ModuleFit:
    """`unhindered` visits gave the transport."""

    visits: int
    servers: int
    transport: Estimate
    unhindered: int

    def module(self) -> Module:
        return Module(servers=self.servers, transport=rounded(self.transport.value))

    def to_dict(self) -> dict[str, object]:
        return vars(self) | {"transport": self.transport.to_dict()}


def fit_modules(history: History) -> tuple[dict[str, ModuleFit], list[str]]:
    """From the whole log: the hardware is the same in every hour."""
    fits = {}
    overlapping, guessed, uneven = [], [], []
    travelled = unexplained = 0.0
    for index, name in enumerate(history.modules):
        own, stays = history.module == index, history.stays[0] == index
        ready, start, first = history.ready[own], history.start[own], history.is_first[own]
        starts, ends = history.stays[1][stays], history.stays[2][stays]
        probes = np.where(np.isnan(ready), start - np.median(ends - starts), ready)
        servers, most = _servers(starts, ends - 1.001 * history.resolution, probes)
        lag = np.round(np.maximum(start - ready, 0), 7)
        full = _time_full(starts, ends, servers, ready, start)
        unhindered = full < history.resolution / 100
        parts = [
            (int(kind.sum()), _transport(lag[kind], lag[kind & unhindered]))
            for kind in (first & np.isfinite(lag), ~first)
            if kind.any()
        ]
        fits[name] = ModuleFit(
            visits=len(start),
            servers=servers,
            transport=_mixed(parts, history.resolution),
            unhindered=int(unhindered.sum()),
        )
        travelled += fits[name].transport.value * np.isfinite(lag).sum()
        unexplained += max(np.nansum(lag - full) - fits[name].transport.value * np.isfinite(lag).sum(), 0)
        if most > servers:
            overlapping.append(name)
        if fits[name].transport.half_width is None:
            guessed.append(name)
        elif len(parts) == 2 and _differ(parts[0][1], parts[1][1], history.resolution):
            uneven.append(f"{name}: {parts[0][1].value:.4g} s and {parts[1][1].value:.4g} s")
    findings = {
        "A few overlaps beyond the number of pipettors fitted were taken as errors of the log": overlapping,
        "Too few jobs found a pipettor free to tell transport from waiting, so transport is a guess": guessed,
        "Transport differs between first and later visits, and the model takes their average": uneven,
    }
    warnings = [f"{finding} ({some(names)})." for finding, names in findings.items() if names]
    if (share := travelled / history.tat.sum()) > 0.3:
        warnings.append(
            f"Transport comes to {share:.0%} of the TAT. It holds every usual delay that is not a queue, so "
            "check that it is really transport."
        )
    if (share := min(unexplained / history.tat.sum(), 1)) > 0.02:
        warnings.append(
            f"Jobs wait while a pipettor is free, for {share:.0%} of the TAT: closed hours, downtime "
            "or steps "
            "that the log does not show. The model lacks these; add `downtime` where it is known."
        )
    return fits, warnings


def _servers(starts: Floats, ends: Floats, probes: Floats) -> tuple[int, int]:
    """The number of pipettors, and the most jobs seen at once.

    A rare overlap is an error of the log if nearly all jobs that met so many busy pipettors did wait.
    """
    lasting = ends > starts
    if not lasting.any():
        return 1, 1
    starts, ends = np.sort(starts[lasting]), np.sort(ends[lasting])
    at_start = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")
    probes = np.sort(probes)
    met = np.searchsorted(starts, probes, side="left") - np.searchsorted(ends, probes, side="right")
    most = int(at_start.max())
    for servers in range(1, min(most, MAX_SERVERS)):
        beyond = np.count_nonzero(at_start > servers)
        if beyond <= min(0.02 * len(starts), 0.1 * np.count_nonzero(met >= servers)):
            return servers, most
    return min(most, MAX_SERVERS), most


def _time_full(starts: Floats, ends: Floats, servers: int, since: Floats, until: Floats) -> Floats:
    """For how long every pipettor was busy in each of some spans."""
    times = np.append(ends, starts)
    order = np.argsort(times, kind="stable")
    busy = np.cumsum(np.where(order < len(ends), -1, 1))
    full = np.append(0, np.cumsum(np.diff(times[order]) * (busy[:-1] >= servers)))
    return np.interp(until, times[order], full) - np.interp(since, times[order], full)


def _transport(lags: Floats, unhindered: Floats) -> Estimate:
    """The median lag of jobs that no queue held up, with the interval of its order statistics."""
    if len(unhindered) < FEW:
        return Estimate(float(np.quantile(lags, 0.05, method="lower")))
    reach = min(0.98 / math.sqrt(len(unhindered)), 0.5)
    low, middle, high = np.quantile(unhindered, [0.5 - reach, 0.5, 0.5 + reach])
    return Estimate(middle, max(high - middle, middle - low))


def _mixed(parts: list[tuple[int, Estimate]], resolution: float) -> Estimate:
    """The average over first and later visits; a part that could only be guessed yields to the other."""
    measured = [part for part in parts if part[1].half_width is not None]
    if not measured:
        return Estimate(min((part.value for _, part in parts), default=0.0))
    total = sum(count for count, _ in measured)
    value = sum(count * part.value for count, part in measured) / total
    width = sum(count * (part.half_width or 0) for count, part in measured) / total
    return Estimate(value, max(width, resolution / 2) if resolution > 1e-3 else width)


def _differ(one: Estimate, other: Estimate, resolution: float) -> bool:
    if one.half_width is None or other.half_width is None:
        return False
    noise = one.half_width + other.half_width + resolution
    return abs(one.value - other.value) > max(noise, 0.1 * max(one.value, other.value))
