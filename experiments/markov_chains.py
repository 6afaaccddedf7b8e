"""Exact answers for small lines with exponential times, from their Markov chains."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.linalg import expm

Stretch = tuple[float, float, int]  # Its length, and the arrival rate and the pipettors during it.


def blocking_tandem(rate: float, buffer: int, most_jobs: int = 100) -> tuple[float, float]:
    """The mean TAT of two modules of rate 1 with a `buffer` between them, and the first's share blocked.

    A state counts the jobs that the first module has yet to finish, and those that it has finished. The
    last of those is blocked once they fill the buffer and the second pipettor.
    """
    blocked = buffer + 2
    moves = np.zeros((most_jobs, blocked + 1) * 2)
    for before in range(most_jobs):
        for past in range(blocked + 1):
            if before + 1 < most_jobs:
                moves[before, past, before + 1, past] = rate
            if past:
                moves[before, past, before, past - 1] = 1
            if before and past < blocked:
                moves[before, past, before - 1, past + 1] = 1
    chances = _stationary(_generator(moves.reshape(most_jobs * (blocked + 1), -1))).reshape(most_jobs, -1)
    jobs = np.add.outer(np.arange(most_jobs), np.arange(blocked + 1))
    return float((chances * jobs).sum() / rate), float(chances[:, blocked].sum())


def periodic_queue(stretches: Sequence[Stretch], service: float, most_jobs: int) -> float:
    """The mean TAT, by Little's law, at a module whose arrivals and pipettors repeat these stretches.

    Pipetting pauses when its pipettor's shift ends. `service` is its mean time.
    """
    jobs = np.arange(most_jobs)

    @cache
    def across(length: float, rate: float, pipettors: int) -> tuple[np.ndarray, np.ndarray]:
        """By the jobs at a stretch's start: the chances at its end, and the time that jobs spend in it."""
        arrivals, departures = np.full(most_jobs - 1, rate), np.minimum(jobs[1:], pipettors) / service
        # The exponential of a generator with one more column also integrates that column (Van Loan).
        extended = np.zeros((most_jobs + 1, most_jobs + 1))
        extended[:-1, :-1], extended[:-1, -1] = (
            _generator(np.diag(arrivals, 1) + np.diag(departures, -1)),
            jobs,
        )
        exponential = expm(length * extended)
        return exponential[:-1, :-1], exponential[:-1, -1]

    transitions, job_time = np.eye(most_jobs), np.zeros(most_jobs)
    for stretch in stretches:
        stretch_transitions, stretch_job_time = across(*stretch)
        job_time += transitions @ stretch_job_time
        transitions = transitions @ stretch_transitions
    arrived = sum(length * rate for length, rate, _ in stretches)
    return float(_stationary(transitions - np.eye(most_jobs)) @ job_time / arrived)


def _generator(moves: np.ndarray) -> np.ndarray:
    return moves - np.diag(moves.sum(axis=1))


def _stationary(generator: np.ndarray) -> np.ndarray:
    """The chances that balance every state and add up to 1."""
    equations = generator.T.copy()
    equations[-1] = 1
    return np.linalg.solve(equations, np.eye(len(equations))[-1])
