"""`labsim optimize`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from labsim.cli import options
from labsim.cli.console import say
from labsim.cli.output import Output
from labsim.cli.precompile import precompiling

_SURROGATE = "For gradient and anneal: "


def optimize(
    line: options.LineName,
    routing: Annotated[
        str | None,
        Option(
            "--routing",
            metavar="NAME",
            help="The routing to improve on. Default: the model's first. With dynamic, its weight is tuned.",
        ),
    ] = None,
    load: options.Load = 1.0,
    method: Annotated[
        str,
        Option("--method", metavar="simulation|gradient|anneal", help="Search on simulated jobs, or on QNA."),
    ] = "simulation",
    objective: Annotated[
        str,
        Option(
            "--objective", metavar="mean|p90|...|late", help="The mean TAT, a percentile, or the late share."
        ),
    ] = "mean",
    classes: Annotated[
        list[str] | None, Option("--class", metavar="NAME", help="Count only this class's jobs. Repeatable.")
    ] = None,
    single_route: Annotated[bool, Option("--single-route", help="Demand one route a class.")] = False,
    write: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Write the model with the result added as routing optimized.",
        ),
    ] = None,
    seed: options.Seed = 0,
    budget: options.Budget = None,
    workers: options.Workers = None,
    no_confirm: Annotated[
        bool, Option("--no-confirm", help=_SURROGATE + "do not simulate the gain.")
    ] = False,
    start: Annotated[
        str | None, Option("--start", metavar="NAME", help=_SURROGATE + "the routing to start from.")
    ] = None,
    join: Annotated[
        str | None, Option("--join", metavar="max|exp|sum", help=_SURROGATE + "QNA's join rule.")
    ] = None,
    restarts: Annotated[
        int | None, Option("--restarts", metavar="N", help=_SURROGATE + "how many starts.")
    ] = None,
    schedule: Annotated[
        str | None,
        Option("--schedule", metavar="case-study|scenarios", help="For anneal: the cooling schedule."),
    ] = None,
    as_json: options.Json = False,
    report: options.Report = None,
    plot: options.Plots = None,
) -> None:
    """Find a better routing, and measure its gain on new jobs."""
    # -o may name the model file itself, since all that is in it stays. No other output may.
    inputs = [] if Path(line) == write else [line]
    with (
        Output(inputs=inputs, as_json=as_json, report=report, plot=plot, writes=[write]) as output,
        precompiling("refined", "simulation", workers=workers),
    ):
        from labsim.files import MODEL, write_text
        from labsim.model.file.reading import source_text
        from labsim.model.file.writing import with_routing
        from labsim.optimization.optimize import optimize

        found = optimize(
            options.read_line(line, load),
            routing,
            method=method,
            objective=objective,
            classes=classes,
            single_route=single_route,
            confirm=not no_confirm,
            seed=seed,
            budget=budget,
            workers=workers,
            start=start,
            join=join,
            restarts=restarts,
            schedule=schedule,
        )
        try:
            output.show(found)
        finally:
            if write is not None:
                text = with_routing(source_text(line), found.routing.name, found.routing)
                write_text(write, text, kind=MODEL)
                say(f"Wrote {write}; use the result with --routing {found.routing.name}")
    if found.interrupted:
        raise Exit(130)
