"""`labsim analyze` estimates times by formulas."""

from typing import Annotated

from typer import Option

from labsim.cli import options
from labsim.cli.output import Output


def analyze(
    line: options.LineName,
    routing: options.RoutingName = None,
    dispatch: options.Dispatch = None,
    known_times: options.KnownTimes = False,
    longest_wait: options.LongestWait = None,
    load: options.Load = 1.0,
    method: Annotated[
        str,
        Option("--method", metavar="qna|refined|exact", help=options.METHOD_HELP),
    ] = "qna",
    join: options.Join = "max",
    percentiles: options.Percentiles = None,
    due: options.Due = None,
    as_json: options.Json = False,
    report: options.Report = None,
    plot: options.Plots = None,
) -> None:
    """Estimate turnaround times and waits by formulas, without simulating.

    The answer comes at once, but is usually an approximation. `labsim compare` shows how far off it is.
    """
    with Output(inputs=[line], as_json=as_json, report=report, plot=plot) as output:
        from labsim.analytic.methods import analyze
        from labsim.report.views.result import document, view

        model = options.read_line(line, load, options.Rules(dispatch, known_times, longest_wait))
        asked = options.asked_figures(model, percentiles, due)
        result = analyze(model, routing, method=method, join=join)
        output.show(result, view=view(result, *asked), document=document(result, *asked))
