"""Long work tells how far it is; whoever listens (the command line does) shows it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Called with what is being done and the share of it that is done; a share of None ends the task.
Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the progress of the work done inside to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def part(done: Callable[[float], None], start: float, end: float) -> Iterator[None]:
    """Count the tasks inside as the stretch from `start` to `end` of the larger one that is `done`."""
    furthest = 0.0

    def advance(description: str, share: float | None) -> None:
        nonlocal furthest
        furthest = max(furthest, share or 0.0)  # A second task must not turn the bar back.
        done(start + (end - start) * furthest)

    with listening(advance):
        yield
    done(end)


@contextmanager
def task(description: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Tasks started inside this one stay silent."""
    listener = _listener.get() or (lambda description, share: None)
    listener(description, 0.0)
    try:
        with listening(None):
            yield lambda share: listener(description, min(share, 1.0))
    finally:
        listener(description, None)
