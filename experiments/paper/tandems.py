"""Tables 1 and 2: exponential tandems, exactly and by Approximation 10."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import labsim
from experiments.paper.checks import Check, equal, rounds_to
from experiments.paper.effort import Effort, qna
from experiments.paper.reference import Row, rows
from labsim.analytic.tandem import Tandem

ARRIVAL_RATE = 0.5
ROUNDED_TWICE = 5e-5  # Table 1 has 0.02649 as 0.027.


def tandem(service: Sequence[float], incubation: Sequence[float]) -> Tandem:
    return Tandem(arrival_rate=ARRIVAL_RATE, service_rates=service, incubation_rates=incubation)


def table1_tandem(scenario: str) -> tuple[Tandem, list[Row]]:
    """One of Table 1's tandems, with the independent values of each node."""
    nodes = [row for row in rows("table1_corrected") if row["scenario"] == scenario]
    return tandem(
        *([float(row[rate]) for row in nodes] for rate in ("service_rate", "incubation_rate"))
    ), nodes


def by_printed_theorem(network: Tandem, node: int) -> tuple[float, float]:
    """The chance of outlasting and the mean from a node, by (7b) as printed.

    It divides by differences of rates, so they are moved apart a little, in exact arithmetic.
    """
    sojourn = [Fraction(rate - network.arrival_rate) for rate in network.service_rates]
    incubation = [Fraction(rate) + Fraction(j, 10**9) for j, rate in enumerate(network.incubation_rates)]

    def transform(j: int, s: Fraction) -> Fraction:
        if j == len(sojourn):
            return Fraction(1)
        a, b = sojourn[j], incubation[j]
        return a / (a + s) * b / (b + s) * (s * transform(j + 1, b) - b * transform(j + 1, s)) / (s - b)

    mean = sum(
        1 / sojourn[j] + transform(j + 1, incubation[j]) / incubation[j] for j in range(node, len(sojourn))
    )
    return float(transform(node + 1, incubation[node])), float(mean)


def table1(effort: Effort) -> Iterator[Check]:
    """Check each node's approximate mean, its chance of outlasting the rest, and the error."""
    note = "(7b) is wrong from three nodes on; as printed, it gives the printed value"
    for row in rows("table1"):
        network, nodes = table1_tandem(row["scenario"])
        node, where = int(row["node"]) - 1, f"scenario {row['scenario']}, node {row['node']}"
        rest = tandem(network.service_rates[node:], network.incubation_rates[node:])
        approximate, outlasts = qna(rest.line, "tandem"), network.outlast_probabilities[node]
        wrong_outlasts, wrong_mean = by_printed_theorem(network, node)
        yield equal(f"{where}: Approximation 10", row["printed_max"], approximate)
        yield equal(
            f"{where}: P(incubation outlasts the rest)", row["printed_outlasts"], outlasts
        ).known_error(note, evidence=rounds_to(wrong_outlasts, row["printed_outlasts"], ROUNDED_TWICE))
        yield equal(f"{where}: error", row["printed_error"], network.means[node] - approximate).known_error(
            note, evidence=rounds_to(wrong_mean - approximate, row["printed_error"])
        )
        yield equal(
            f"{where}: exact mean", nodes[node]["mean_tat_from_node"], network.means[node]
        ).independent()


def table2(effort: Effort) -> Iterator[Check]:
    """Check the mean TAT of both orders, exactly and by each join rule."""
    for row in rows("table2"):
        count, rate = int(row["nodes"]), float(row["incubation_rate"])
        where = f"{count} nodes, μ12 = {rate:g}"
        for order, service in (("12", [0.6, 1, 1]), ("21", [1, 0.6, 1])):
            network = tandem(service[:count], [rate, rate, 1][:count])
            item, mean = f"{where}, order {(order + '3')[:count]}", network.tat.mean.value
            check = equal(f"{item}: exact", row[f"printed_exact_{order}"], mean)
            if independent := row[f"exact_{order}"]:
                yield equal(f"{item}: exact", independent, mean).independent()
                note = "the exact columns of Table 2b are wrong; the independent value is ours"
                check = check.known_error(note, evidence=rounds_to(mean, independent))
            yield check
            for join, column in (("max", "max"), ("exp", f"exp_{order}"), ("sum", "sum")):
                value = labsim.analyze(network.line, join=join).tat.mean.value
                yield equal(f"{item}: join {join}", row[f"printed_{column}"], value)
