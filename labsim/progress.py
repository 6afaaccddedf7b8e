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
def task(description: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Tasks started inside this one stay silent."""
    listener = _listener.get() or (lambda description, share: None)
    listener(description, 0.0)
    try:
        with listening(None):
            yield lambda share: listener(description, min(share, 1.0))
    finally:
        listener(description, None)
