"""Local search on simulated trials."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from labsim.errors import InputError
from labsim.model.routing import Dynamic, Routing
from labsim.optimization.by_simulation.candidates import is_single, is_stable
from labsim.optimization.by_simulation.moves import Move, Replayed, Routes, moves
from labsim.optimization.by_simulation.racing import FIRST_TRIALS, Gain, screen, select
from labsim.optimization.by_simulation.trials import Arena

# Standard errors by which a change must win on new trials: to be taken, and to justify mixing routes.
_CLEAR, _SIGNIFICANT = 1.3, 2.5
_MIXING_STEPS = (1, 0.5, 0.15)
_WEIGHTS = (0.0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 10, 20, 100)

Candidate = TypeVar("Candidate", Routing, Dynamic)


class SimulationSearch:
    """`best` is at every moment the best so far, so that Ctrl-C loses nothing."""

    def __init__(self, arena: Arena, current: Routing | Dynamic, budget: float) -> None:
        self.best = current
        self.tried = 0
        self._arena, self._line, self._budget = arena, arena.line, budget

    def tune(self) -> None:
        """Find the live policy's weight: on a coarse grid, then on a fine one around the best."""
        assert isinstance(self.best, Dynamic)
        self._arena.observe(self._arena.setup(self.best))
        coarse, _ = self._select([self.best, *(Dynamic(weight=weight) for weight in _WEIGHTS)], 0.5)
        self.best = coarse
        fine = [Dynamic(weight=float(f"{coarse.weight * factor:.2g}")) for factor in (0.7, 0.85, 1.2, 1.4)]
        self.best, _ = self._select([coarse, *fine], 0.5)

    def run(self, starts: Iterable[Routing], *, single_route: bool) -> None:
        """Improve the best start that has one route a class; then see whether mixing does better."""
        starts = list(starts)
        singles = [own for own in starts if is_single(own)]
        mixed = [own for own in starts if not is_single(own)]
        if single_route and not singles:
            raise InputError(
                "no stable routing with one route a class was found: a class must be split over a group"
            )
        self._arena.observe(self._arena.setup(starts[0]))
        if not singles:
            self._follow(self._improved(self._select(mixed, 0.06)[0], _MIXING_STEPS, until=1))
            return
        single = self._follow(
            self._improved(self._select(singles, 0.05)[0], (1,), until=1 if single_route else 0.68)
        )
        if single_route:
            return
        start, gain = self._select([single, *mixed], 0.06)
        if gain.exceeds(_SIGNIFICANT):
            self.best = start
        *_, found = self._improved(start, _MIXING_STEPS, until=0.92)
        winner, gain = self._select([single, found], 0.08)
        self.best = winner if gain.exceeds(_CLEAR if is_single(winner) else _SIGNIFICANT) else single

    def _follow(self, routings: Iterator[Routing]) -> Routing:
        """Take each as the best so far, and return the last."""
        for routing in routings:
            self.best = routing
        return routing

    def _select(self, candidates: Sequence[Candidate], share: float) -> tuple[Candidate, Gain]:
        distinct = list(dict.fromkeys(candidates))
        self.tried += len(distinct) - 1
        index, gain = select(self._arena, [self._arena.setup(own) for own in distinct], share * self._budget)
        return distinct[index], gain

    def _improved(self, routing: Routing, steps: Sequence[float], *, until: float) -> Iterator[Routing]:
        """The routing, then each improvement on it, until a share of the budget is spent.

        A round screens the moves, and races the promising ones.
        """
        yield routing
        arena, share = self._arena, 0.08
        failed: set[object] = set()
        while (share := min(share, until - arena.spent / self._budget)) > 0.02:
            setup = arena.setup(routing)
            possible = moves(
                self._line, routing, Replayed(self._line, arena.cost, *arena.observe(setup)), steps
            )
            room = max(int(0.4 * share * self._budget / arena.trial_jobs / FIRST_TRIALS), 3)
            chosen = self._stable_first(sorted(possible, key=lambda move: move.key in failed), routing, room)
            if not chosen:
                break
            self.tried += len(chosen)
            setups = [setup, *(arena.setup(move.applied(routing)) for move in chosen)]
            gains = screen(arena, setups, 0.7 * share * self._budget)[1:]
            failed.update(move.key for move, gain in zip(chosen, gains, strict=True) if gain.mean <= 0)
            winner, gain = self._select([routing, *self._combinations(routing, chosen, gains)], 0.3 * share)
            if winner is not routing and gain.exceeds(_CLEAR):
                yield (routing := winner)
            elif len(chosen) == len(possible) or all(move.key in failed for move in possible):
                if not any(own.exceeds(0.5) for own in gains):
                    break
                share *= 2  # What gains are left are too small to see with so few trials.

    def _stable_first(self, possible: list[Move], routing: Routing, count: int) -> list[Move]:
        chosen: list[Move] = []
        for move in possible:
            if len(chosen) < count and is_stable(self._line, move.applied(routing)):
                chosen.append(move)
        return chosen

    def _combinations(self, routing: Routing, chosen: list[Move], gains: list[Gain]) -> list[Routing]:
        """The two best moves alone, and ever more together where they change different classes."""
        order = np.argsort([gain.error - gain.mean for gain in gains], kind="stable")
        good = [chosen[index] for index in order if gains[index].exceeds(0.5)]
        combined = []
        changes: dict[str, Routes] = {}
        for move in good:
            if changes.keys().isdisjoint(move.changes):
                changes |= move.changes
                combined.append(Routing({**routing, **changes}))
        some = [
            own for count, own in enumerate(combined, 1) if count.bit_count() == 1 or count == len(combined)
        ]
        return [
            own
            for own in (*some, *(move.applied(routing) for move in good[1:2]))
            if is_stable(self._line, own)
        ]
