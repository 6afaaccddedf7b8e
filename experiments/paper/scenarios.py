"""Tables 4, 5, C.7 and C.8: the six scenarios on three nodes."""

from collections.abc import Iterator
from dataclasses import replace

from experiments.paper.checks import AGREES, WITHIN, Check, equal, no_worse, overlapping, rounds_to
from experiments.paper.effort import Effort, against_long_run, annealed, fixed, qna, simulated
from experiments.paper.reference import Row, printed_routing, rows, scenario, table4_case
from labsim import Line, Routing, analyze
from labsim.optimization.on_qna.bound import lower_bound
from labsim.optimization.on_qna.gradient import descend

ANNEALING_TOLERANCE = 0.005
GRADIENT_TOLERANCE = 0.0001


def table4(effort: Effort) -> Iterator[Check]:
    """Check the mean TATs and waits under two fixed routings, by QNA and by simulation."""
    keys = ("scenario", "class_rate", "class2_route")
    for row in effort.sample(rows("table4"), 3):
        line, routing = table4_case(row)
        where, result = f"{_cell(row)}, {routing}", analyze(line, routing)
        total = equal(f"{where}: QNA", row["printed_qna"], result.tat.mean.value)
        yield total
        yield equal(f"{where}: QNA", row["qna"], result.tat.mean.value).independent()

        item = f"{where}: simulation"
        long_run, run = against_long_run(effort, item, line, routing, row["long_sim"], row["long_half_width"])
        yield long_run
        misses = not rounds_to(float(row["long_sim"]), row["printed_sim"], float(row["printed_half_width"]))
        misses &= long_run.verdict == WITHIN
        check = overlapping(item, row["printed_sim"], row["printed_half_width"], run.tat.mean)
        yield check.known_error("it misses the independent long run too", evidence=misses).among_many()

        for node in (
            wait_row for wait_row in rows("table4_waits") if all(wait_row[key] == row[key] for key in keys)
        ):
            name, wait = node["node"], result.modules[node["node"]].wait.value
            evidence = rounds_to(wait, row[f"qna_wait{name}"]) and total.verdict == AGREES
            check = equal(f"{where}: QNA wait {name}", node["printed_qna"], wait)
            yield check.known_error("a misprint: the printed total needs our value", evidence=evidence)
            item = f"{where}: simulated wait {name}"
            check = overlapping(item, node["printed_sim"], node["printed_half_width"], run.modules[name].wait)
            same_way = (check.difference or 0) * (float(row["long_sim"]) - float(row["printed_sim"])) > 0
            note = "the printed total of its column misses the independent long run the same way"
            yield check.known_error(note, evidence=misses and same_way).among_many()


def table5(effort: Effort) -> Iterator[Check]:
    """Check the printed optima and lower bounds, and that both searches do as well."""

    def cell(row: Row) -> list[Check]:
        line, where = scenario(row["scenario"], row["class_rate"]), _cell(row)
        search, best = annealed(effort, line, "scenarios"), descend(line, seed=effort.seed)
        annealing = no_worse(
            f"{where}: annealing", row["printed_optimum"], search.value, tolerance=ANNEALING_TOLERANCE
        )
        gradient = no_worse(f"{where}: gradient", row["best_known"], best.value, tolerance=GRADIENT_TOLERANCE)
        return [
            _qna_of(f"{where}: printed routing", row["printed_optimum"], line, printed_routing(row)),
            equal(f"{where}: lower bound", row["printed_bound"], lower_bound(line) or 0),
            _with_routing(annealing, search.routing),
            _with_routing(gradient.independent(), best.routing),
        ]

    for checks in effort.map(cell, effort.sample(rows("table5"), 5)):
        yield from checks


def table_c7(effort: Effort) -> Iterator[Check]:
    """Check the optimal (O), high-to-low (H) and rounded (D) routings, by QNA and by simulation."""
    optima = {_cell(row): printed_routing(row) for row in rows("table5")}
    for row in effort.sample(rows("tableC7"), 5):
        line, optimum = scenario(row["scenario"], row["class_rate"]), optima[_cell(row)]
        routing = {"O": optimum, "H": fixed(line, "high-to-low"), "D": optimum.rounded()}[row["routing"]]
        where = f"{_cell(row)}, routing {row['routing']}"
        yield _qna_of(f"{where}: QNA", row["printed_qna"], line, routing, printed=row["routing"] == "O")
        yield _simulation_of(effort, where, row, line, routing)


def table_c8(effort: Effort) -> Iterator[Check]:
    """Check the optimum of each join rule under all three rules, and by simulation."""

    def column(row: Row) -> list[Check]:
        line, routing = scenario(row["scenario"], row["class_rate"]), printed_routing(row)
        optimal_for = row["optimal_for"]
        where = f"{_cell(row)}, {'high-to-low' if optimal_for == 'H' else 'optimum for ' + optimal_for}"
        checks = [
            _qna_of(f"{where}: join {join}", row[f"printed_{join}"], line, routing, join)
            for join in ("max", "exp", "sum")
        ]
        if optimal_for != "H":
            search = annealed(effort, line, "scenarios", optimal_for)
            check = no_worse(
                f"{where}: annealing",
                row[f"printed_{optimal_for}"],
                search.value,
                tolerance=ANNEALING_TOLERANCE,
            )
            checks.append(_with_routing(check, search.routing))
        return [*checks, _simulation_of(effort, where, row, line, routing)]

    for checks in effort.map(column, effort.sample(rows("tableC8"), 3)):
        yield from checks


def _cell(row: Row) -> str:
    return f"scenario {row['scenario']} at {row['class_rate']}"


def _simulation_of(effort: Effort, where: str, row: Row, line: Line, routing: Routing) -> Check:
    ours = simulated(effort, line, routing).tat.mean
    return overlapping(
        f"{where}: simulation", row["printed_sim"], row["printed_half_width"], ours
    ).among_many()


def _qna_of(
    item: str, value: str, line: Line, routing: Routing, join: str = "max", *, printed: bool = True
) -> Check:
    """QNA on a routing whose fractions, if `printed`, may each be off by 0.005."""
    ours, slack = qna(line, routing, join), 0.0
    for name, routes in routing.items() if printed else ():
        for route, fraction in routes.items():
            moved = Routing({**routing, name: {**routes, route: fraction + 0.005}})
            slack += abs(qna(line, moved, join) - ours)
    return equal(item, value, ours, slack=slack)


def _with_routing(check: Check, routing: Routing) -> Check:
    """Note the routing found, to two places as in the paper."""
    classes = [
        " ".join(f"{''.join(route)}:{share:.2f}" for route, share in sorted(routes.items()) if share >= 0.005)
        for routes in routing.values()
    ]
    return replace(check, note="; ".join(filter(None, [check.note, " / ".join(classes)])))
