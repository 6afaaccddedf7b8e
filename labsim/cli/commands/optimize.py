"""`labsim optimize` searches for a better routing."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from labsim.cli import options
from labsim.cli.console import say
from labsim.cli.output import Output
from labsim.cli.precompile import precompiling

_ON_QNA = "With --method gradient or anneal, "


def optimize(
    line: options.LineName,
    routing: Annotated[
        str | None,
        Option(
            "--routing",
            metavar="NAME",
            help="The routing to improve on. The default is the model's first. With dynamic, which routes "
            "by the "
            "queues of the moment, the search tunes how much a queue counts.",
        ),
    ] = None,
    load: options.Load = 1.0,
    method: Annotated[
        str,
        Option(
            "--method",
            metavar="simulation|gradient|anneal",
            help="Choose how to search. simulation tries routings on simulated racks. gradient and anneal "
            "are guided "
            "by the formulas of the Queueing Network Analyzer (QNA), which can mislead them on a busy line.",
        ),
    ] = "simulation",
    objective: Annotated[
        str,
        Option(
            "--objective",
            metavar="mean|p90|...|late",
            help="Choose what to lower: the mean turnaround time, a percentile of it, or the share of late "
            "racks. "
            "p90 is the time within which 90% are done.",
        ),
    ] = "mean",
    classes: Annotated[
        list[str] | None,
        Option("--class", metavar="NAME", help="Count only the racks of this class. You can repeat it."),
    ] = None,
    single_route: Annotated[
        bool, Option("--single-route", help="Send all racks of a class along the same route.")
    ] = False,
    target: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="Write a copy of the model, with the result added as the routing named optimized.",
        ),
    ] = None,
    seed: options.Seed = 0,
    budget: options.Budget = None,
    workers: options.Workers = None,
    no_confirm: Annotated[
        bool, Option("--no-confirm", help=_ON_QNA + "do not check the gain by simulation.")
    ] = False,
    start: Annotated[
        str | None, Option("--start", metavar="NAME", help=_ON_QNA + "start from this routing.")
    ] = None,
    join: Annotated[
        str | None,
        Option(
            "--join",
            metavar="max|exp|sum",
            help=_ON_QNA + "choose how QNA combines incubations that overlap.",
        ),
    ] = None,
    restarts: Annotated[
        int | None, Option("--restarts", metavar="N", help=_ON_QNA + "start the search this many times.")
    ] = None,
    schedule: Annotated[
        str | None,
        Option(
            "--schedule",
            metavar="case-study|scenarios",
            help="With --method anneal, choose how slowly the search settles. scenarios is the quicker.",
        ),
    ] = None,
    as_json: options.Json = False,
    report: options.Report = None,
    plot: options.Plots = None,
) -> None:
    """Find a better order in which racks visit the modules.

    The gain is measured on new simulated racks, which the search has not seen. Classes that lose are named.
    """
    # -o may name the model file itself, since all that is in it stays. No other output may.
    inputs = [] if Path(line) == target else [line]
    with (
        Output(inputs=inputs, as_json=as_json, report=report, plot=plot, writes=[target]) as output,
        precompiling("refined", "simulation", workers=workers),
    ):
        from labsim.files import MODEL, write_text
        from labsim.model.file.reading import source_text
        from labsim.model.file.writing import with_routing
        from labsim.optimization.optimize import optimize

        optimum = optimize(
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
            output.show(optimum)
        finally:
            if target is not None:
                text = with_routing(source_text(line), optimum.routing.name, optimum.routing)
                write_text(target, text, kind=MODEL)
                say(f"Wrote {target}. Use the result with --routing {optimum.routing.name}")
    if optimum.interrupted:
        raise Exit(130)
