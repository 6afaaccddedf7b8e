"""How variability travels through the line, one frequency at a time.

A queue passes slow swings in its arrivals on and absorbs fast ones, putting its own service noise
in their place. So take module i to be a filter on x_i, the swings in the work that reaches it: a
stream of rate r leaves it with

    its swings on arrival - r G_i(w) x_i / load_i,    where G_i(w) = iwT_i / (1 + iwT_i)

and T_i is the time that its queue takes to forget. With one class this is the blend of arrival and
service dispersion in Whitt and You's robust QNA; in heavy traffic it is class-dependent, as Whitt's
departure formulas are. At each frequency it is one linear system for all modules, so streams that
split and meet again, and opposing routes, keep their dependence.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from labsim.analytic.refined.flows import Flows
from labsim.analytic.refined.poisson import Waits
from labsim.analytic.refined.times import Complexes, ratio
from labsim.model.tables import Floats

SCALES = ("service", "between", "memory", "long")  # One service, their geometric mean, T, and 4 T.

_ROUNDS = 3  # Of finding each T from the waits, and the waits from each T.
_LOG_STEP = 0.8
_MOST_FREQUENCIES = 48
_LEAST_DISPERSION = 0.02
_BLOCK = 200_000  # Array entries that are worked on at a time.


class Response(NamedTuple):
    """Each figure is 0 under Poisson arrivals. Columns are the time `SCALES`.

    `dispersion` (by module) is the log of the variance of arriving work over its Poisson value.
    `company` (by step) is the extra work that arrives shortly before a job, in mean services.
    `before` and `after` (by step) correlate its queue with the earlier and the later ones of its route.
    """

    memory: Floats  # T, by module.
    dispersion: Floats
    company: Floats
    before: Floats
    after: Floats


def response(flows: Flows, poisson: Waits) -> Response:
    """The line's figures, less those of its twin with Poisson arrivals and exponential services.

    The twin has product form, so whatever the filters find in it is their own error.
    """
    module = flows.module
    busy = flows.load > 0
    service = np.where(busy, flows.mean_work, flows.mean_work.max() or 1.0)
    backlog = ratio(flows.per_time(flows.work * poisson.mean), flows.load)
    queueing = backlog / (1 - flows.load)
    frequencies = _frequencies(service, service + queueing)
    bursts = _arrival_spectra(flows, frequencies) - 1

    # A low priority takes more than its share of the swings of a queue.
    exposure = ratio(poisson.mean, backlog[module], 1.0)
    real = _Network(flows, flows.work, flows.work_squared, exposure, bursts)
    mean_work = flows.mean_work[module] * flows.working
    twin = _Network(flows, mean_work, 2 * mean_work**2, np.ones(len(module)), np.zeros_like(bursts))

    memory = service + queueing
    for _ in range(_ROUNDS):
        real.solve(frequencies, memory)
        memory = service + queueing * real.dispersion(_windows(frequencies, memory[None]).real)[:, 0]
    real.solve(frequencies, memory)
    twin.solve(frequencies, memory)
    windows = _windows(frequencies, np.array([service, np.sqrt(service * memory), memory, 4 * memory]))
    dispersion = np.log(real.dispersion(windows.real) / twin.dispersion(windows.real))
    company = (real.company(windows) - twin.company(windows)) / service[module, None]
    correlation = real.correlation(frequencies, memory) - twin.correlation(frequencies, memory)
    spread = np.sqrt(poisson.second_moment) * np.exp(dispersion[module, 2]) + flows.service
    return Response(memory, dispersion, company, *_along_routes(flows, correlation, spread))


class _Network:
    """The linear system (1 + coupling G / load) x = noise, and what follows from its solution."""

    def __init__(self, flows: Flows, work: Floats, squared: Floats, exposure: Floats, bursts: Floats) -> None:
        self.flows, self.work, self.exposure, self.bursts = flows, work, exposure, bursts
        module, count = flows.module, flows.modules
        self.poisson_noise = flows.per_time(squared)
        together, coupling = np.zeros(count**2), np.zeros(count**2)
        for earlier, later in flows.pairs():
            cell, flow = module[later] * count + module[earlier], flows.rate[later] * work[later]
            together += np.bincount(cell, flow * work[earlier], count**2)
            coupling += np.bincount(cell, flow * exposure[earlier], count**2)
        self.coupling = coupling.reshape(count, count)
        shared = together.reshape(count, count)
        self.noise = np.tile(shared + shared.T + np.diag(self.poisson_noise), (len(bursts), 1, 1))
        self.bursty = bool(bursts.any())
        if self.bursty:
            # The work that a job of each class brings to each module, over all its routes.
            cell, size = flows.job_class * count + module, len(flows.table.rate) * count
            self.class_work = np.bincount(cell, flows.routes.fraction[flows.route] * work, size).reshape(
                -1, count
            )
            for block in self._class_blocks():
                weight = (bursts[:, block] * flows.table.rate[block])[:, None, :]
                self.noise += (self.class_work[block].T * weight) @ self.class_work[block]

    def solve(self, frequencies: Floats, memory: Floats) -> None:
        phase = 1j * frequencies[:, None] * memory
        self.filter = phase / (1 + phase) * ratio(1.0, self.flows.load)
        self.transfer = np.linalg.inv(np.eye(len(memory)) + self.coupling * self.filter[:, None, :])
        self.spectrum = self.transfer @ self.noise @ self.transfer.conj().transpose(0, 2, 1)

    def dispersion(self, windows: Floats) -> Floats:
        seen = np.einsum("kfj,fjj->jk", windows, self.spectrum.real)
        return np.maximum(ratio(seen, self.poisson_noise[:, None], 1.0), 0.0) + _LEAST_DISPERSION

    def company(self, windows: Complexes) -> Floats:
        flows, work = self.flows, self.work[:, None]
        module = flows.module
        direct = np.einsum("kfj,fjl->jlk", windows, self.transfer).real
        delayed = np.einsum("kfj,fjl->jlk", windows, self.spectrum * self.filter.conj()[:, None, :]).real
        extra = (direct[module, module] - 1) * work
        for earlier, later in flows.pairs():
            first, second = module[earlier], module[later]
            extra[earlier] += direct[first, second] * work[later]
            extra[later] += direct[second, first] * work[earlier]
            extra[later] -= delayed[second, first] * self.exposure[earlier, None]
        for block in self._class_blocks() if self.bursty else ():
            reaching = (self.transfer @ self.class_work[block].T) * self.bursts[:, None, block]
            own = (windows.transpose(2, 0, 1) @ reaching.transpose(1, 0, 2)).real
            steps = slice(*np.searchsorted(flows.job_class, (block.start, block.stop)))
            extra[steps] += own[module[steps], :, flows.job_class[steps] - block.start]
        return extra

    def correlation(self, frequencies: Floats, memory: Floats) -> Floats:
        """Between the backlogs of every two modules."""
        gain = np.sqrt(frequencies)[:, None] / (1j * frequencies[:, None] + 1 / memory)
        covariance = np.einsum("fi,fij,fj->ij", gain, self.spectrum, gain.conj()).real
        least = _LEAST_DISPERSION * self.poisson_noise * (np.abs(gain) ** 2).sum(axis=0)
        deviation = np.sqrt(np.maximum(covariance.diagonal(), 0.0) + least)
        return ratio(covariance, np.outer(deviation, deviation))

    def _class_blocks(self) -> Iterator[slice]:
        frequencies, classes = self.bursts.shape
        size = max(_BLOCK // (frequencies * self.flows.modules), 64)
        return (slice(start, start + size) for start in range(0, classes, size))


def _frequencies(service: Floats, memory: Floats) -> Floats:
    low, high = -np.log(60 * memory.max()), -np.log(service.min() / 15)
    step = max(_LOG_STEP, (high - low) / _MOST_FREQUENCIES)
    return np.exp(np.arange(low, high + step, step))


def _windows(frequencies: Floats, scales: Floats) -> Complexes:
    """Weights by scale, frequency and module that look back in time, fading over that scale."""
    phase = frequencies[:, None] * scales[:, None, :]
    weights = 1 / (phase + 1 / phase)
    return weights / weights.sum(axis=1, keepdims=True) * (1 - 1j * phase)


def _arrival_spectra(flows: Flows, frequencies: Floats) -> Floats:
    """By frequency and class, over that of a Poisson stream: the SCV when slow, and 1 when fast.

    The transform is taken off the imaginary axis, which smooths the spikes of regular arrivals.
    """
    rate = flows.table.rate
    spectra = np.ones((len(frequencies), len(rate)))
    poisson = flows.gaps.exponential
    rows = np.flatnonzero((rate > 0) & ~poisson)
    for start in range(0, len(rows), 256):
        block = rows[start : start + 256]
        # Below the limit the difference cancels, and the spectrum has long been flat.
        z = np.maximum(frequencies / rate[block, None], 1e-4) * (0.4 + 1j)
        transform = flows.gaps.laplace(block, z)
        spectra[:, block] = np.maximum(1 + 2 * (transform / (1 - transform) - 1 / z).real, 0.0).T
    return spectra


def _along_routes(flows: Flows, correlation: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Each step's correlation with the sum of its route's earlier steps, and of its later ones."""
    before, after, size_before, size_after = np.zeros((4, len(spread)))
    for earlier, later in flows.pairs():
        between = correlation[flows.module[earlier], flows.module[later]]
        before[later] += between * spread[earlier]
        after[earlier] += between * spread[later]
        size_before[later] += spread[earlier] ** 2
        size_after[earlier] += spread[later] ** 2
    return ratio(before, np.sqrt(size_before)), ratio(after, np.sqrt(size_after))
