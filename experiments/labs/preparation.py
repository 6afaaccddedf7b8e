"""What happens between receipt and the line: registration, centrifuges, unloading and racking."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit

from experiments.labs.lab import Lab
from experiments.labs.samples import Kind


class LoadedRacks(NamedTuple):
    """The racks in order of loading. Rack `k` holds the first `size[k]` samples of row `k` of `samples`."""

    loaded: np.ndarray
    size: np.ndarray
    samples: np.ndarray


def load_racks(lab: Lab, table: pd.DataFrame) -> LoadedRacks:
    """Bring the samples of a `Samples.table` to the line."""
    kind, urgent, received = (table[column].to_numpy() for column in ("kind", "urgent", "received"))
    is_patient = kind == Kind.PATIENT
    ready = received + np.where(is_patient, table["registration"], 0.0)

    def in_order(chosen: np.ndarray) -> np.ndarray:
        samples = np.flatnonzero(chosen)
        return samples[np.argsort(ready[samples], kind="stable")]

    if centrifuges := lab.centrifuges:
        queue = in_order(is_patient)
        ready[queue] = spin(
            ready[queue],
            urgent[queue],
            centrifuges.units,
            centrifuges.size,
            float(centrifuges.spin),
            float(centrifuges.wait),
            float(centrifuges.opening),
            float(centrifuges.unloading),
        )
    parts = []
    for chosen, size, timeout in (
        (is_patient & urgent, lab.racks.size, lab.racks.urgent_timeout),
        (is_patient & ~urgent, lab.racks.size, lab.racks.timeout),
        (kind == Kind.ADDED, 1, 0),
        (kind == Kind.CONTROL, lab.racks.size, 0),
    ):
        queue = in_order(chosen)
        loaded, sizes = fill_racks(ready[queue], size, float(timeout))
        samples = np.zeros((len(sizes), lab.racks.size), np.int64)
        samples[np.arange(lab.racks.size) < sizes[:, None]] = queue
        parts.append((loaded, sizes, samples))
    loaded, sizes, samples = map(np.concatenate, zip(*parts, strict=True))
    by_time = np.argsort(loaded, kind="stable")
    return LoadedRacks(loaded[by_time], sizes[by_time], samples[by_time])


@njit(cache=True)
def spin(
    ready: np.ndarray,
    urgent: np.ndarray,
    units: int,
    size: int,
    duration: float,
    longest_wait: float,
    opening: float,
    unloading: float,
) -> np.ndarray:
    """When each tube comes out of a centrifuge, given the rising times at which they are `ready` for one.

    Urgent tubes go in first, and come out first. A unit is free again as soon as its spin ends.
    """
    unloaded = np.empty(len(ready))
    free_at = np.full(units, -np.inf)
    queues = (np.flatnonzero(urgent), np.flatnonzero(~urgent))
    heads = np.zeros(2, np.int64)  # How many tubes of each queue have been spun.
    while heads.sum() < len(ready):
        oldest = np.inf
        for priority in range(2):
            if heads[priority] < len(queues[priority]):
                oldest = min(oldest, ready[queues[priority][heads[priority]]])
        # Every tube spun so far was ready by the last start, so a full load waits once this tube is ready.
        filling = heads.sum() + size - 1
        full_at = ready[filling] if filling < len(ready) else np.inf
        unit = free_at.argmin()
        last_start = free_at.max() - duration
        start = max(min(oldest + longest_wait, full_at), free_at[unit], last_start)
        free_at[unit] = start + duration
        taken = 0
        for priority in range(2):
            for tube in queues[priority][heads[priority] :]:
                if taken == size or ready[tube] > start:
                    break
                taken += 1
                heads[priority] += 1
                unloaded[tube] = start + duration + opening + taken * unloading
    return unloaded


@njit(cache=True)
def fill_racks(ready: np.ndarray, size: int, timeout: float) -> tuple[np.ndarray, np.ndarray]:
    """When each rack is loaded and how many tubes it holds, given the rising times at which they come."""
    loaded, sizes = np.empty(len(ready)), np.empty(len(ready), np.int64)
    racks = first = 0
    while first < len(ready):
        deadline, count = ready[first] + timeout, 1
        while count < size and first + count < len(ready) and ready[first + count] <= deadline:
            count += 1
        loaded[racks] = ready[first + count - 1] if count == size else deadline
        sizes[racks] = count
        racks += 1
        first += count
    return loaded[:racks], sizes[:racks]
