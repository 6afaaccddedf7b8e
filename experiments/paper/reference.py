"""The reference numbers in `data/` (its README gives their source), and the lines they belong to."""

import csv
from functools import cache
from pathlib import Path

import labsim
from labsim.model.line import Line
from labsim.model.routes.routing import Routing

SCENARIO_RATE = 0.4  # The class rate of the bundled scenarios.
TABLE4_ROUTINGS = {"1-2-3": "same-order", "3-2-1": "opposing"}

Row = dict[str, str]


def rows(name: str) -> list[Row]:
    """A table's rows as text, which keeps how many digits were printed."""
    with (Path(__file__).with_name("data") / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def last_digit(printed: str) -> float:
    """How far rounding can have moved a printed number."""
    return 0.5 * 10.0 ** -len(printed.partition(".")[2]) * (1 + 1e-6)


@cache
def scenario(number: str | int, class_rate: str | float) -> Line:
    """A line of Table 3."""
    return labsim.load(f"scenario{number}").scaled(float(class_rate) / SCENARIO_RATE)


@cache
def erasmus(load: str | float) -> Line:
    """The case study."""
    return labsim.load("erasmus").scaled(float(load))


def table4_case(row: Row) -> tuple[Line, str]:
    """The line and the routing of a row of table4.csv."""
    return scenario(row["scenario"], row["class_rate"]), TABLE4_ROUTINGS[row["class2_route"]]


def table6_case(row: Row) -> tuple[Line, str]:
    """The line and the routing of a row of table6.csv."""
    published = f"optimal-{float(row['load']) * 100:.0f}"
    return erasmus(row["load"]), published if row["routing"] == "published-optimum" else row["routing"]


def printed_routing(row: Row) -> Routing:
    """The routing of a row of table5.csv or tableC8.csv, where "312:0.85" is 85% on route 3 > 1 > 2."""
    routes = {name: [text.partition(":") for text in row[f"printed_class{name}"].split()] for name in "12"}
    return Routing(
        {
            name: {tuple(route): float(share or 1) for route, _, share in entries}
            for name, entries in routes.items()
        }
    )
