"""Tables 6 and D.10, and the simulation of the case study that the paper lacks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.paper.checks import Check, equal, new, no_worse, rounds_to
from experiments.paper.effort import REPLICATIONS, WARMUP, Effort, against_long_run, annealed, fixed, qna
from experiments.paper.reference import Row, erasmus, rows, table6_case
from experiments.paper.scenarios import GRADIENT_TOLERANCE
from labsim import Estimate, Line, Routing, analyze, simulate
from labsim.optimization.on_qna.bound import lower_bound
from labsim.optimization.on_qna.gradient import descend
from labsim.report.style import COLOURS, GREY
from labsim.stats.intervals import mean_interval

ANNEALING_TOLERANCE = 0.01
INPUT_TOLERANCE = 0.003  # How closely the printed inputs give Table 6.
MODULE_MEAN_TOLERANCE = 0.0011  # And how closely with each module's mean service time in (28).
PRINTED_LOADS = {"1.0": ("0.23", "0.57", "0.48", "0.13"), "1.6": ("0.38", "0.92", "0.76", "0.20")}


def table6(effort: Effort) -> Iterator[Check]:
    """Check the case study's QNA values, optima, utilizations and lower bound."""
    for row in rows("table6"):
        line, routing = table6_case(row)
        item, ours, printed = (
            f"{_load(row)}, {row['routing']}: QNA",
            qna(line, routing),
            float(row["printed_qna"]),
        )
        yield equal(item, row["qna"], ours).independent()
        check = equal(item, row["printed_qna"], ours)
        if (row["load"], routing) == ("1.4", "low-to-high"):
            note = "printed 2% low, where the same routing at the other loads is within 0.11%"
            yield check.known_error(note, evidence=rounds_to(ours, row["qna"]))
        else:
            variant = _with_module_means(line, routing)
            yield check.known_error(
                f"with the module's mean service time in (28), not the class's, it is {variant:.2f}",
                evidence=abs(ours / printed - 1) < INPUT_TOLERANCE
                and abs(variant / printed - 1) < MODULE_MEAN_TOLERANCE,
            )
    optima = effort.sample(rows("table6_optima"), 4)
    searches = effort.map(lambda row: annealed(effort, erasmus(row["load"]), "case-study"), optima)
    for row, search in zip(optima, searches, strict=True):
        best = descend(erasmus(row["load"]), seed=effort.seed).value
        check = no_worse(
            f"{_load(row)}: annealing", row["printed_optimum"], search.value, tolerance=ANNEALING_TOLERANCE
        )
        yield replace(
            check, note="the objectives differ a little (see above); tableD10 compares on ours alone"
        )
        yield no_worse(
            f"{_load(row)}: gradient", row["best_known"], best, tolerance=GRADIENT_TOLERANCE
        ).independent()
    for load, printed_loads in PRINTED_LOADS.items():
        for (name, module), printed_load in zip(
            analyze(erasmus(load)).modules.items(), printed_loads, strict=True
        ):
            ours, item = module.utilization.value, f"{float(load):.0%} load: utilization of module {name}"
            yield equal(item, printed_load, ours).known_error(
                "cut off, not rounded: the value printed for 160% load is 1.6 times ours",
                evidence=0 < ours - float(printed_load) < 0.01
                and rounds_to(ours * 1.6, PRINTED_LOADS["1.6"][int(name) - 1]),
            )
    row, bound = rows("table6_optima")[0], lower_bound(erasmus(1)) or 0
    offset = qna(erasmus(1), "high-to-low") - float(row["printed_optimum"])
    yield equal("100% load: lower bound", row["printed_bound"], bound).known_error(
        "it is off by as much as high-to-low, which it is computed on",
        evidence=rounds_to(bound - offset, row["printed_bound"], 0.05),
    )
    gap = qna(erasmus(1), "high-to-low") - bound
    yield equal("100% load: gap to the bound", "31.32", gap).known_error(
        "a misprint: 841.42 less 801.10 is 40.32", evidence=rounds_to(gap, "40.32", 0.05)
    )


def table_d10(effort: Effort) -> Iterator[Check]:
    """Check the printed routings by their values, since many have almost the same, and list them beside
    ours.
    """
    columns = {name: fixed(erasmus(1), name) for name in ("historic", "high-to-low", "low-to-high")}
    for row in effort.sample(rows("table6_optima"), 4):
        line, percent = erasmus(row["load"]), f"{float(row['load']) * 100:.0f}"
        published = columns[f"optimal-{percent}"] = fixed(line, f"optimal-{percent}")
        searches = {
            "annealing": annealed(effort, line, "case-study"),
            "gradient": descend(line, seed=effort.seed),
        }
        for method, search in searches.items():
            columns[f"{method}-{percent}"] = search.routing
            item = f"{_load(row)}: QNA of the printed routing and of ours by {method}"
            yield no_worse(item, f"{qna(line, published):.2f}", search.value, tolerance=ANNEALING_TOLERANCE)
    table = pd.DataFrame(rows("erasmus_routings"))[["route"]]
    for name, routing in columns.items():
        by_route = {"-".join(route): share for routes in routing.values() for route, share in routes.items()}
        table[name] = table["route"].map(by_route).fillna(0).round(3)
    table.to_csv(effort.folder / "tableD10_routings.csv", index=False)


def simulation(effort: Effort) -> Iterator[Check]:
    """Check our simulations of the case study, and measure what the published optimum really gains."""
    for row in effort.sample(rows("table6"), 5):
        item = f"{_load(row)}, {row['routing']}: simulation"
        yield against_long_run(effort, item, *table6_case(row), row["long_sim"], row["long_half_width"])[0]
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    loads = effort.sample(rows("table6_optima"), 3)
    promised, real = [], []
    for row in loads:
        line = erasmus(row["load"])
        optimum = fixed(line, f"optimal-{float(row['load']) * 100:.0f}")
        promised.append(qna(line, "high-to-low") - qna(line, optimum))
        real.append(_paired_gain(effort, line, optimum))
        item = f"{_load(row)}: simulated gain of the published optimum over high-to-low"
        yield new(item, real[-1], f"paired; QNA promises {promised[-1]:.2f}")
    labels = [_load(row) for row in loads]
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(labels, promised, "o", color=COLOURS[1], label="Promised by QNA")
    widths = [gain.half_width or 0 for gain in real]
    values = [gain.value for gain in real]
    axes.errorbar(
        labels, values, widths, fmt="D", markersize=4, capsize=6, label="Simulated, with 95% interval"
    )
    axes.set(title="The published optimum against high-to-low", ylabel="Gain in mean TAT (s)")
    axes.legend(frameon=False)
    figure.savefig(effort.folder / "simulation.png", dpi=130)


def _paired_gain(effort: Effort, line: Line, routing: Routing) -> Estimate:
    """Simulate the gain of a routing over high-to-low. Each seed gives both routings the same jobs."""

    def gain(seed: int) -> float:
        runs = (
            simulate(
                line, plan, seed=seed, jobs=effort.jobs // 2, replications=2, warmup=WARMUP // 2, workers=1
            )
            for plan in ("high-to-low", routing)
        )
        return next(runs).tat.mean.value - next(runs).tat.mean.value

    first = 1000 * (effort.seed + 1)
    return mean_interval(effort.map(gain, range(first, first + REPLICATIONS)))


def _with_module_means(line: Line, routing: str) -> float:
    """The objective if every class took the module's mean service time, as Table 6 seems to."""
    total = 0.0
    sojourn = {
        name: module.wait.value
        + module.utilization.value
        / sum(job_class.arrivals.rate for job_class in line.classes.values() if name in job_class.visits)
        for name, module in analyze(line, routing).modules.items()
    }
    for name, routes in fixed(line, routing).items():
        job_class = line.classes[name]
        for route, fraction in routes.items():
            ends = np.cumsum([sojourn[module] for module in route])
            total += (
                job_class.arrivals.rate
                * fraction
                * max(ends + [job_class.visits[module].incubation.mean for module in route])
            )
    return total / line.rate


def _load(row: Row) -> str:
    return f"{float(row['load']):.0%} load"
