"""The two routings that every line has: by mean incubation, with ties split equally."""

import itertools
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeVar

from labsim.model.parts import JobClass
from labsim.model.routes.routing import Route

HEURISTICS = ("high-to-low", "low-to-high")
MAX_LISTED_ROUTES = 120

Option = TypeVar("Option")


def by_incubation(
    job_class: JobClass, members: Mapping[str, Mapping[str, float]], *, descending: bool
) -> dict[Route, float]:
    """A class's routes in order of mean incubation. `members` gives each group's split over its modules."""
    ties: dict[float, list[str]] = defaultdict(list)
    for name, visit in job_class.visits.items():
        ties[visit.incubation.mean].append(name)
    orders = [_orders(ties[mean]) for mean in sorted(ties, reverse=descending)]
    groups = [name for name in job_class.visits if name in members]
    choices: list[Mapping[Route, float]] = [dict.fromkeys(tie, 1 / len(tie)) for tie in orders]
    choices += [{(member,): share for member, share in members[group].items() if share} for group in groups]
    routes: dict[Route, float] = defaultdict(float)
    for picked, fraction in _combinations(choices):
        member = {group: choice[0] for group, choice in zip(groups, picked[len(orders) :], strict=True)}
        routes[tuple(member.get(name, name) for tie in picked[: len(orders)] for name in tie)] += fraction
    return routes


def _orders(tied: list[str]) -> list[Route]:
    """All orders of a short tie; of a long one, the rows of a Williams square.

    In those, as in all orders, each module is equally often at each position and equally often
    straight after each other module, so the flows between the tied modules are the same.
    """
    count = len(tied)
    if math.factorial(count) <= MAX_LISTED_ROUTES:
        return list(itertools.permutations(tied))
    zigzag = [(step + 1) // 2 if step % 2 else -(step // 2) for step in range(count)]
    rows = [tuple(tied[(offset + shift) % count] for offset in zigzag) for shift in range(count)]
    return rows + [row[::-1] for row in rows] if count % 2 else rows


def _combinations(choices: Sequence[Mapping[Option, float]]) -> list[tuple[tuple[Option, ...], float]]:
    """One option of each choice, so that every option keeps its share.

    The choices are independent where that makes few combinations. Otherwise one uniform number
    settles them all, which makes at most as many combinations as there are options.
    """
    if math.prod(len(choice) for choice in choices) <= MAX_LISTED_ROUTES:
        return [
            (picked, math.prod(choice[option] for choice, option in zip(choices, picked, strict=True)))
            for picked in itertools.product(*choices)
        ]
    options = [list(choice) for choice in choices]
    edges = [[round(edge, 12) for edge in itertools.accumulate(choice.values())][:-1] for choice in choices]
    cuts = sorted({0.0, 1.0}.union(*edges))
    return [
        (
            tuple(listed[bisect_right(edge, low)] for listed, edge in zip(options, edges, strict=True)),
            high - low,
        )
        for low, high in itertools.pairwise(cuts)
    ]
