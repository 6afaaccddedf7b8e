"""Writes a command so that the user can paste it into a shell."""

import re
import shlex
import sys
from collections.abc import Iterable

# PowerShell splits a bare word at a comma, and one such as -ogrid.csv at its dot.
_BARE = re.compile(r"--[\w=-]*|-\w*|[\w./][\w./:=+-]*")
_SPECIAL_IN_POSIX_QUOTES = re.compile(r'["$`\\!]')


def command_line(words: Iterable[str]) -> str:
    """Join a command's words, in double quotes where needed: cmd.exe takes no other kind."""
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    if sys.platform != "win32":
        if _SPECIAL_IN_POSIX_QUOTES.search(word):
            return shlex.quote(word)
        return word if _BARE.fullmatch(word) else f'"{word}"'
    if _BARE.fullmatch(word.replace("\\", "/")):
        return word
    # A Windows program reads two quotes as one, and halves the backslashes before a quote.
    doubled = re.sub(r'\\+(?="|\Z)', lambda backslashes: 2 * backslashes[0], word)
    return '"' + doubled.replace('"', '""') + '"'
