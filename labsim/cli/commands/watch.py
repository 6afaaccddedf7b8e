"""`labsim watch` writes an animation of a simulated day."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labsim.cli import options
from labsim.cli.console import say
from labsim.cli.output import ARGUMENTS, Output
from labsim.cli.quoting import command_line


def watch(
    lines: Annotated[
        list[str],
        Argument(
            metavar="LINE...",
            help="A model file, or the name of a bundled line. Give two to watch them side by side.",
            show_default=False,
        ),
    ],
    target: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The page to write.")] = Path(
        "day.html"
    ),
    routing: options.RoutingNames = None,
    load: options.Load = 1.0,
    day: Annotated[
        str,
        Option("--day", metavar="mon|...|sun", help="The day of the week, where the model's days differ."),
    ] = "mon",
    seed: options.Seed = 0,
) -> None:
    """Write a page that plays one simulated day, rack by rack."""
    with Output(inputs=lines, report=target):
        from labsim.files import PAGE, write_text
        from labsim.report.animation.watch import watch

        animation = watch(options.alternatives(lines, routing, load, [options.Rules()]), day=day, seed=seed)
        write_text(target, animation.page(command_line(["labsim", *ARGUMENTS.get()])), kind=PAGE)
        say(f"Wrote {target}. Open it in a browser.")
