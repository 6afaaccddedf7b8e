"""The errors that a user's input can cause."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike

Place = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the cause, as far as each is known."""

    def __init__(self, cause: str, *, place: Place = (), file: str | PathLike[str] | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.file = file

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, key_path(self.place), self.cause) if part)


class OverloadError(InputError):
    """A module gets more work than it can do, so the line has no steady state."""


class NotApplicableError(InputError):
    """The method cannot represent something in the line or the routing."""


def key_path(place: Place) -> str:
    """A place as a dotted TOML key, with list items counted from 1."""
    path = ""
    for key in place:
        if isinstance(key, int):
            path += f"[{key + 1}]"
        else:
            path += "." + (key if re.fullmatch(r"[\w-]+", key) else json.dumps(key, ensure_ascii=False))
    return path.removeprefix(".")


@contextmanager
def within(*place: str | int, file: str | PathLike[str] | None = None) -> Iterator[None]:
    """Put the enclosing place, or the file, on any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.place = (*place, *error.place)
        error.file = error.file or file
        raise


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The cause for a name that does not exist, with the nearest one that does."""
    by_folded = {option.casefold(): option for option in known}
    near = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if near:
        return f"unknown {kind} {name!r}; did you mean {by_folded[near[0]]!r}?"
    if not by_folded:
        return f"unknown {kind} {name!r}; there are none"
    listed = ", ".join(repr(option) for option in list(by_folded.values())[:12])
    return f"unknown {kind} {name!r}; choose from {listed}{', ...' if len(by_folded) > 12 else ''}"


def one_of(kind: str, name: str, known: Iterable[str]) -> str:
    """`name`, if it is among the known ones."""
    known = list(known)
    if name not in known:
        raise InputError(unknown(kind, name, known))
    return name


def some(names: list[str], most: int = 6) -> str:
    """The first few of some names, for a message."""
    return "; ".join(names[:most]) + (f"; and {len(names) - most:,} more" if len(names) > most else "")
