"""`labsim capacity`."""

from typing import Annotated

from typer import Option

from labsim.cli import options
from labsim.cli.output import Output


def capacity(
    line: options.LineName,
    target: Annotated[
        list[str],
        Option(
            "--target", metavar="TEXT", help='Such as "p90 <= 30 min" or "urgent: late <= 2%". Repeatable.'
        ),
    ],
    routing: options.RoutingName = None,
    no_improvements: Annotated[
        bool,
        Option("--no-improvements", help="Leave out the ranking of changes, which takes most of the time."),
    ] = False,
    seed: options.Seed = 0,
    precision: Annotated[
        float,
        Option(
            "--precision", metavar="SHARE", help="Simulate until the load's half-width is this share of it."
        ),
    ] = 0.01,
    budget: options.Budget = None,
    workers: options.Workers = None,
    as_json: options.Json = False,
    report: options.Report = None,
    plot: options.Plots = None,
) -> None:
    """Find the highest load that meets a target, and what would raise it."""
    with Output(inputs=[line], as_json=as_json, report=report, plot=plot) as output:
        from labsim.studies.capacity.capacity import capacity

        result = capacity(
            options.read_line(line),
            routing,
            target=target,
            improvements=not no_improvements,
            seed=seed,
            precision=precision,
            budget=budget,
            workers=workers,
        )
        output.show(result)
