"""What a log shows of each module: how many pipettors it has, and the time to get there."""

import math
from dataclasses import dataclass

import numpy as np

from labsim.errors import some
from labsim.logs.fitting.shared.samples import rounded
from labsim.logs.reading.history import History
from labsim.model.parts import Module
from labsim.model.tables import Floats
from labsim.model.timetable import MAX_SERVERS
from labsim.results.estimate import Estimate

FEW = 5  # Fewer visits than this do not measure the transport.


@dataclass(frozen=True, kw_only=True)
class ModuleFit:
    """A module's fitted pipettors and transport. The `unhindered` visits gave the transport."""

    visits: int
    servers: int
    transport: Estimate
    unhindered: int

    def module(self) -> Module:
        return Module(servers=self.servers, transport=rounded(self.transport.value))

    def to_dict(self) -> dict[str, object]:
        return vars(self) | {"transport": self.transport.to_dict()}


def fit_modules(history: History) -> tuple[dict[str, ModuleFit], list[str]]:
    """Fit each module's pipettors and transport, from the whole log: they are the same in every hour."""
    fits = {}
    overlapping, guessed, uneven = [], [], []
    travelled = unexplained = 0.0
    for index, name in enumerate(history.modules):
        at_module, stays = history.module == index, history.stays.module == index
        ready, start, first = history.ready[at_module], history.start[at_module], history.is_first[at_module]
        starts, ends = history.stays.start[stays], history.stays.end[stays]
        joined_queue = np.where(np.isnan(ready), start - np.median(ends - starts), ready)
        servers, most_at_once = _servers(starts, ends - 1.001 * history.resolution, joined_queue)
        lag = np.round(np.maximum(start - ready, 0), 7)
        time_full = _time_full(starts, ends, servers, ready, start)
        unhindered = time_full < history.resolution / 100
        # The count and the transport of first visits, and of later ones.
        parts = [
            (int(visits.sum()), _transport(lag[visits], lag[visits & unhindered]))
            for visits in (first & np.isfinite(lag), ~first)
            if visits.any()
        ]
        fits[name] = ModuleFit(
            visits=len(start),
            servers=servers,
            transport=_mixed(parts, history.resolution),
            unhindered=int(unhindered.sum()),
        )
        travelled += fits[name].transport.value * np.isfinite(lag).sum()
        unexplained += max(
            np.nansum(lag - time_full) - fits[name].transport.value * np.isfinite(lag).sum(), 0
        )
        if most_at_once > servers:
            overlapping.append(name)
        if fits[name].transport.half_width is None:
            guessed.append(name)
        elif len(parts) == 2:
            (_, to_first), (_, to_later) = parts
            if _differ(to_first, to_later, history.resolution):
                uneven.append(f"{name}: {to_first.value:.4g} s and {to_later.value:.4g} s")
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
            f"Jobs wait while a pipettor is free, for {share:.0%} of the TAT. The cause may be closed hours, "
            "downtime, or steps that the log does not show. The model lacks these; add `downtime` where it "
            "is known."
        )
    return fits, warnings


def _servers(starts: Floats, ends: Floats, joined_queue: Floats) -> tuple[int, int]:
    """Count a module's pipettors, and return that with the most jobs seen in pipetting at once.

    A rare overlap is an error of the log if nearly all jobs that met so many busy pipettors did wait.
    `joined_queue` has the times at which jobs came to the module.
    """
    lasting = ends > starts
    if not lasting.any():
        return 1, 1
    starts, ends = np.sort(starts[lasting]), np.sort(ends[lasting])
    busy_at_start = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")
    joined_queue = np.sort(joined_queue)
    busy_on_joining = np.searchsorted(starts, joined_queue, side="left") - np.searchsorted(
        ends, joined_queue, side="right"
    )
    most_at_once = int(busy_at_start.max())
    for servers in range(1, min(most_at_once, MAX_SERVERS)):
        beyond = np.count_nonzero(busy_at_start > servers)
        if beyond <= min(0.02 * len(starts), 0.1 * np.count_nonzero(busy_on_joining >= servers)):
            return servers, most_at_once
    return min(most_at_once, MAX_SERVERS), most_at_once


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
    measured = [(count, part) for count, part in parts if part.half_width is not None]
    if not measured:
        return Estimate(min((part.value for _, part in parts), default=0.0))
    total = sum(count for count, _ in measured)
    value = sum(count * part.value for count, part in measured) / total
    width = sum(count * (part.half_width or 0) for count, part in measured) / total
    return Estimate(value, max(width, resolution / 2) if resolution > 1e-3 else width)


def _differ(one: Estimate, other: Estimate, resolution: float) -> bool:
    """Whether two transport times differ by more than their noise, and by more than a tenth."""
    if one.half_width is None or other.half_width is None:
        return False
    noise = one.half_width + other.half_width + resolution
    return abs(one.value - other.value) > max(noise, 0.1 * max(one.value, other.value))
