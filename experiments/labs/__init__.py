"""Invented labs whose truth is known, for scoring what labsim fits and advises. README.md explains them.

Nothing here imports labsim, so that a fault in labsim cannot hide by being in the truth as well.
"""

from experiments.labs.drawing import SCORED_SEEDS, TUNING_SEEDS, draw_lab
from experiments.labs.exports import write_lis, write_middleware
from experiments.labs.lab import Lab
from experiments.labs.run import Run, simulate
from experiments.labs.truths import Figure, Truth, true_capacity, truth

__all__ = [
    "SCORED_SEEDS",
    "TUNING_SEEDS",
    "Figure",
    "Lab",
    "Run",
    "Truth",
    "draw_lab",
    "simulate",
    "true_capacity",
    "truth",
    "write_lis",
    "write_middleware",
]
