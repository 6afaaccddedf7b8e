"""What the SimPy engine adds to SimPy: events in a stated order, and pipettors that can be down."""

import math
from bisect import insort
from collections import Counter, defaultdict
from heapq import heappush
from typing import Any

import simpy
from simpy.resources.resource import Request

from labsim.model.parts import Module


class Clock(simpy.Environment):
    def at(self, time: float, rank: int) -> simpy.Event:
        """A timeout that ends at exactly `time`; among those that end then, the lowest rank goes first.

        SimPy's own take a delay, whose rounding would break ties at random, and have no rank. Ranks
        come after SimPy's priorities, so all that one timeout sets off happens before the next.
        """
        timeout = simpy.Event(self)
        timeout._ok, timeout._value = True, None
        heappush(self._queue, (time, rank + 2, next(self._eid), timeout))  # type: ignore[misc]
        return timeout


class Turn(Request):
    """A request for a pipettor. The lowest `priority` goes first, and of equals the earliest."""

    def __init__(self, pipettors: "Pipettors", priority: Any) -> None:
        self.priority = priority
        super().__init__(pipettors)


class _Queue(list[Turn]):
    def append(self, turn: Turn) -> None:
        if self and turn.priority < self[-1].priority:
            insort(self, turn, key=lambda other: other.priority)
        else:
            super().append(turn)


class Pipettors(simpy.Resource):
    """A module's pipettors. While it is down none starts, but pipetting under way goes on."""

    PutQueue = _Queue

    def __init__(self, env: Clock, name: str, number: int, module: Module) -> None:
        super().__init__(env, module.servers)
        self.name, self.number, self.speed, self.transport = name, number, module.speed, module.transport
        self.down = 0  # How many causes keep it down.
        self.outlook = Outlook(module)

    def _do_put(self, event: Request) -> bool:  # type: ignore[override]
        if self.down or len(self.users) == self._capacity:
            return False
        self.users.append(event)
        event.succeed()
        return True

    def take(self) -> bool:
        """Take a pipettor if one is free; a request would spend an event on that."""
        if self.down or self.queue or len(self.users) == self._capacity:
            return False
        self.users.append(None)  # type: ignore[arg-type]
        return True

    def hand_back(self) -> None:
        """Free a pipettor for the next job at once; SimPy's `release` would take an event to do so."""
        self.users.pop()  # Users are only counted.
        if self.queue:
            self._trigger_put(None)

    def change(self, change: int, until: float) -> None:
        """Go down (1) or come up (-1), for a daily window that ends at `until` or for a failure (NaN)."""
        self.down += change
        if math.isnan(until):
            self.outlook.failed += change
        else:
            self.outlook.planned_until = max(self.outlook.planned_until, until)
        self._trigger_put(None)


class Outlook:
    """What a line can know of the wait at a module: it sees jobs and their classes, so mean times."""

    def __init__(self, module: Module) -> None:
        self.servers = module.servers
        self.mean_repair = module.failures.repair.mean if module.failures else 0.0
        self.failed, self.planned_until, self.busy_until = 0, 0.0, 0.0
        # By priority: the jobs that wait or are on their way, and their mean service times together.
        self.coming: Counter[int] = Counter()
        self.work: defaultdict[int, float] = defaultdict(float)

    def expect(self, priority: int, mean: float) -> None:
        self.coming[priority] += 1
        self.work[priority] += mean

    def started(self, priority: int, mean: float, now: float) -> None:
        self.coming[priority] -= 1
        self.work[priority] = self.work[priority] - mean if self.coming[priority] else 0.0
        self.busy_until = max(self.busy_until, now) + mean / self.servers

    def work_and_wait(self, priority: int, busy: int, now: float) -> tuple[float, float]:
        """The work that would go before a job of this priority, and the wait it should expect."""
        ahead, work = 0, 0.0
        for rank in range(priority + 1):
            ahead += self.coming[rank]
            work += self.work[rank]
        wait = max(self.planned_until - now, self.mean_repair if self.failed else 0.0)
        if ahead + busy >= self.servers:
            wait += work / self.servers + max(self.busy_until - now, 0.0)
        return work, wait
