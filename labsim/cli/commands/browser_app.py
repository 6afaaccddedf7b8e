"""`labsim app` opens labsim in the browser."""

from importlib.util import find_spec
from typing import Annotated

from typer import Argument, Option

from labsim.cli.console import say
from labsim.cli.output import emit
from labsim.errors import InputError


def app(
    file: Annotated[
        str | None,
        Argument(
            metavar="[FILE]", help="An export, a model file or a bundled line to open.", show_default=False
        ),
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    port: Annotated[
        int,
        Option(
            "--port", metavar="N", min=0, max=65535, show_default=False, help="The default is a free port."
        ),
    ] = 0,
) -> None:
    """Open labsim in your browser, to go from an export to a report without writing code.

    The app runs on this computer alone, and keeps its work in the folder in which you start it.
    """
    if find_spec("nicegui") is None:
        raise InputError(
            "the app needs labsim's extra `app`. In the folder that holds labsim's source, install it with: "
            'pip install -e ".[app]"'
        )
    from labsim.app.server import serve

    def announce(address: str) -> None:
        emit(address)
        say("labsim is running at this address, which is only for you. Press Ctrl-C here to stop it.")

    serve(file, port=port, browser=not no_browser, announce=announce)
