"""`labsim compare` sets the formulas beside a simulation."""

from typing import Annotated

from typer import Option

from labsim.cli import options
from labsim.cli.output import Output
from labsim.cli.precompile import precompiling


def compare(
    lines: options.LineNames,
    routing: options.RoutingNames = None,
    dispatch: options.Dispatches = None,
    known_times: options.KnownTimes = False,
    longest_wait: options.LongestWait = None,
    load: options.Load = 1.0,
    methods: Annotated[
        list[str] | None,
        Option(
            "--method",
            metavar="qna|refined|exact",
            help=f"{options.METHOD_HELP} You can repeat it. The default is qna and refined.",
        ),
    ] = None,
    join: options.Join = "max",
    seed: options.Seed = 0,
    precision: options.Precision = 0.01,
    jobs: options.Jobs = None,
    replications: options.Replications = None,
    warmup: options.Warmup = "auto",
    budget: options.Budget = None,
    engine: options.Engine = "compiled",
    workers: options.Workers = None,
    as_json: options.Json = False,
    report: options.Report = None,
    plot: options.Plots = None,
) -> None:
    """Simulate a line, and set the estimates of formulas beside the result.

    With several lines or routings, it sets those side by side instead, as in `labsim compare a.toml b.toml`.
    """
    with Output(inputs=lines, as_json=as_json, report=report, plot=plot) as output:
        run = options.run_options(seed, precision, jobs, replications, warmup, workers)
        run |= {"budget": budget, "engine": engine}
        rules = options.each_rule(dispatch, known_times, longest_wait)
        if len(lines) > 1 or len(rules) > 1:
            from labsim.studies.paired import compare_lines

            options.refuse_with(
                "several lines" if len(lines) > 1 else "several rules", method=methods, join=join != "max"
            )
            output.show(compare_lines(options.alternatives(lines, routing, load, rules), **run))
            return
        model = options.read_line(lines[0], load, rules[0])
        routings = options.routing_names(model, routing)
        if len(routings) > 1:
            from labsim.studies.paired import compare_routings

            options.refuse_with("several routings", method=methods, join=join != "max")
            output.show(compare_routings(model, routings, **run))
            return
        from labsim.studies.compare import compare

        run |= {"method": options.split(methods)} if methods else {}
        with precompiling("qna", "refined", workers=workers):
            comparison = compare(model, routings[0] if routings else None, join=join, **run)
        output.show(comparison)
