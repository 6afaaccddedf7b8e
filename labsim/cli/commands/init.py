"""`labsim init` writes a model file to start from."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labsim.cli.console import say
from labsim.cli.quoting import command_line
from labsim.errors import InputError, one_of
from labsim.files import write_text


def init(
    name: Annotated[str, Argument(metavar="NAME", help="The file is written as NAME.toml.")] = "line",
    source: Annotated[
        str,
        Option(
            "--from",
            metavar="LINE",
            help="Copy this bundled line: lab has tubes and tests, erasmus and hospital have racks.",
        ),
    ] = "starter",
) -> None:
    """Write a commented model file to start from. It never replaces a file."""
    from labsim.model.file.reading import STARTER, bundled_names

    text = STARTER.with_stem(one_of("bundled line", source, bundled_names())).read_text(encoding="utf-8")
    if not name.strip() or name.endswith(("/", "\\")):
        raise InputError(f"{name!r} is not a name for a file")
    path = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    try:
        path.touch(exist_ok=False)  # Claims the name, even against another run at the same moment.
    except FileExistsError:
        raise InputError("exists already; choose another name", file=path) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=path) from None
    try:
        write_text(path, text)
    except BaseException:
        path.unlink()
        raise
    say(f"Wrote {path}. Edit it, then run: {command_line(['labsim', 'compare', str(path)])}")
