"""Analytic values beside simulation intervals."""

import math
from collections.abc import Mapping, Sequence

from labsim.report.plots.comparison import comparison_plot
from labsim.report.sentences import (
    answer,
    assumptions,
    figure_label,
    method_label,
    python_call,
    run_notes,
    subject,
    with_caveats,
)
from labsim.report.view import Table, View
from labsim.report.views.result import hour_tables, line_plots, with_peaks
from labsim.report.words import MISSING, figure, listed, number, percent, with_unit
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.studies.compare import Comparison, relative_error

Key = tuple[str, str, str]


def view(comparison: Comparison) -> View:
    simulation = comparison.simulation
    methods = {method_label(name): result for name, result in comparison.methods.items() if result}
    refused = [
        f"{method_label(name)} is not applicable: {reason}."
        for name, reason in comparison.not_applicable.items()
    ]
    # A method's doubts about itself are only notes here, where its error is measured.
    doubts = [
        ("" if text.startswith(label) else f"{label}: ") + text.rstrip(".") + "."
        for label, result in methods.items()
        for text in result.warnings
    ]
    verdicts = [_verdict(label, result, simulation) for label, result in methods.items()]
    plots = list(line_plots(simulation, methods).items())
    if methods:
        place = [kind for kind, _ in plots].index("timeline")
        plots.insert(place, ("comparison", comparison_plot(simulation, methods)))
    legend = [
        "Error is relative to the simulation; * marks a value outside the simulation's interval. "
        "By chance, one exact value in twenty is marked too."
    ]
    return View(
        title=f"{subject(simulation.line, simulation.routing)}: methods compared",
        headline=" ".join([answer(simulation), *verdicts, *_not_applicable(comparison)]),
        tables=[*_tables(simulation, methods), *hour_tables(simulation)],
        notes=[*(legend if methods else []), *refused, *doubts, *run_notes(simulation)],
        plots=dict(plots),
        main_plot="comparison" if methods else "tat",
        warnings=with_caveats(simulation.warnings, simulation.line),
        assumptions=assumptions(simulation),
        repeat=_repeat(comparison),
    )


def _not_applicable(comparison: Comparison) -> list[str]:
    names = [method_label(name) for name in comparison.not_applicable]
    return [f"Not applicable to this line: {listed(names)} (the reasons are below)."] if names else []


def _verdict(label: str, result: Result, simulation: Result) -> str:
    value, truth = result.tat.mean.value, simulation.tat.mean
    error = relative_error(value, truth)
    name = "The refined method" if label == "Refined" else "The exact method" if label == "Exact" else label
    words = f"{name} gives a mean of {number(value)} {simulation.line.time_unit or ''}".rstrip()
    if truth.covers(value):
        return f"{words}, within the simulation's interval."
    if math.isnan(error):
        return f"{words}."
    return f"{words}, {percent(abs(error))} {'above' if error > 0 else 'below'} the simulation's."


def _tables(simulation: Result, methods: Mapping[str, Result]) -> list[Table]:
    unit = simulation.line.time_unit
    simulated = simulation.figures()
    others = {label: result.figures() for label, result in methods.items()}

    def table(title: str, heading: str, rows: Sequence[tuple[str, Key]]) -> Table:
        rows = [(name, key) for name, key in rows if key in simulated]
        having = {label: own for label, own in others.items() if any(key in own for _, key in rows)}
        cells = [
            [
                name,
                percent(simulated[key]) if _is_share(key) else figure(simulated[key]),
                *(cell for own in having.values() for cell in _cells(key, own.get(key), simulated[key])),
            ]
            for name, key in rows
        ]
        columns = [heading, "Simulation", *(column for label in having for column in (label, "Error"))]
        return Table(title=title, columns=columns, rows=cells)

    def each(scope: str, names: Mapping[str, object], name: str) -> list[tuple[str, Key]]:
        return [(owner, (scope, owner, name)) for owner in names]

    overall = [
        (with_unit(figure_label(name), unit), ("line", "", name)) for name in ("mean", "p50", "p90", "p95")
    ]
    utilization = table("Utilization by module", "Module", each("module", simulation.modules, "utilization"))
    return [
        table("TAT of all jobs", "Figure", [*overall, ("Late", ("line", "", "late"))]),
        table(with_unit("Mean TAT by class", unit), "Class", each("class", simulation.classes, "mean")),
        table("Late jobs by class", "Class", each("class", simulation.classes, "late")),
        table(with_unit("Mean wait by module", unit), "Module", each("module", simulation.modules, "wait")),
        with_peaks(utilization, simulation),
    ]


def _is_share(key: Key) -> bool:
    return key[2] in ("late", "utilization")


def _cells(key: Key, own: Estimate | None, simulated: Estimate) -> tuple[str, str]:
    if own is None:
        return MISSING, MISSING
    error = percent(relative_error(own.value, simulated), signed=True)
    outside = simulated.covers(own.value) is False
    return percent(own.value) if _is_share(key) else number(own.value), error + (" *" if outside else "")


def _repeat(comparison: Comparison) -> str:
    simulation = comparison.simulation
    taken = ("seed", "precision", "jobs", "replications", "warmup", "budget", "engine")
    settings = {key: value for key, value in simulation.settings.items() if key in taken}
    qna = comparison.methods.get("qna")
    settings |= {"method": list(comparison.methods), "join": qna.settings.get("join") if qna else None}
    return python_call("compare", simulation.line, simulation.routing, settings)
