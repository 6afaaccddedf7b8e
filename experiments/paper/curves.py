"""Figures 2 and 3 (switching curves) and Appendices A and B."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import brentq

from experiments.paper.checks import Check, equal, new
from experiments.paper.effort import Effort, fixed, qna
from experiments.paper.plain_qna import PlainQna
from experiments.paper.reference import printed_routing, rows, scenario
from experiments.paper.tandems import ARRIVAL_RATE, tandem
from labsim import Arrivals, Distribution, JobClass, Line, Module, Routing, Visit
from labsim.report.style import COLOURS, INK, PALE

SERVICE_RATES = (0.6, 0.8, 1.0, 1.5, 2.0)  # μ11; μ21 is 1.
TOP = 2.0  # Both incubation rates are shown up to here.

Third = tuple[float, float] | None  # μ31 and μ32.


def _rates(service: float, first: float, second: float, third: Third) -> tuple[list[float], list[float]]:
    """The service and incubation rates of a tandem of two nodes, or of three if `third` is given."""
    return [service, 1.0, *(third or ())[:1]], [first, second, *(third or ())[1:]]


def _panel(axes: Axes, effort: Effort, third: Third) -> list[dict[str, float | None]]:
    """Draw the exact switching curves, and return their points."""
    points: list[dict[str, float | None]] = []
    firsts = np.linspace(0.02, TOP, 8 if effort.quick else 40)
    for service, colour in zip(SERVICE_RATES, COLOURS, strict=False):
        seconds = [tandem(*_rates(service, first, 1, third)).switching_rate() for first in firsts]
        axes.plot(firsts, seconds, color=colour, label=f"μ11 = {service:g}")
        fixed_rates = {"mu11": service, "mu31": third and third[0], "mu32": third and third[1]}
        points += [fixed_rates | {"mu12": x, "mu22": y} for x, y in zip(firsts, seconds, strict=True)]
    title = f"Three nodes, μ31 = {third[0]:g}, μ32 = {third[1]:g}" if third else "Two nodes"
    axes.set(title=title, xlabel="μ12", ylabel="μ22", xlim=(0, TOP), ylim=(0, TOP), aspect="equal")
    axes.text(0.04, 0.95, "node 1 first", transform=axes.transAxes, va="top")
    axes.text(0.96, 0.04, "node 2 first", transform=axes.transAxes, ha="right")
    return points


def _save(effort: Effort, name: str, figure: Figure, points: list[dict[str, float | None]]) -> None:
    figure.legend(
        *figure.axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False
    )
    figure.savefig(effort.folder / f"{name}.png", dpi=130)
    pd.DataFrame(points).to_csv(effort.folder / f"{name}_points.csv", index=False)


def figure2(effort: Effort) -> Iterator[Check]:
    """Draw the exact switching curves, and check equations (30) and (31)."""
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    figure.suptitle("Figure 2: where both orders have the same exact mean TAT (λ = 0.5, μ21 = 1)")
    thirds = zip(figure.subplots(1, 3), (None, (1.0, 0.2), (1.0, 2.0)), strict=True)
    _save(
        effort, "figure2", figure, [point for axes, third in thirds for point in _panel(axes, effort, third)]
    )

    for service, first in itertools.product(SERVICE_RATES, (0.2, 1.0)):
        where = f"μ11 = {service:g}, μ12 = {first:g}"

        def gain_of_swapping(second: float, service: float = service, first: float = first) -> float:
            return (
                tandem([service, 1], [first, second]).means[0]
                - tandem([1, service], [second, first]).means[0]
            )

        printed = np.roots([1, service - ARRIVAL_RATE, -first * (first + 1 - ARRIVAL_RATE)]).max()
        yield equal(f"{where}: μ22 on (31)", f"{printed:.6f}", brentq(gain_of_swapping, 0.01, 10))
    for first, second in ((0.2, 0.7), (1.0, 1.0)):
        printed = first * (first + 1 + second - ARRIVAL_RATE) / (first + 1 - ARRIVAL_RATE) / (first + second)
        ours = 1 - tandem([0.6, 1], [first, second]).outlast_probabilities[0]
        yield equal(f"μ12 = {first:g}, μ22 = {second:g}: (30)", f"{printed:.6f}", ours)


def figure3(effort: Effort) -> Iterator[Check]:
    """Draw the curves beside that of Approximation 10, and check the order that Section 5.2 states."""
    figure = Figure(figsize=(14, 4.5), layout="constrained")
    figure.suptitle("Figure 3: the exact switching curves and that of Approximation 10 (λ = 0.5, μ21 = 1)")
    points = []
    for axes, third in zip(figure.subplots(1, 4), (None, (1.0, 1.0), (2.0, 2.0), (5.0, 5.0)), strict=True):
        points += _panel(axes, effort, third)
        # Where both incubations are shorter than the third node's TAT, Approximation 10 cannot tell.
        corner = 1 / (1 / (third[0] - ARRIVAL_RATE) + 1 / third[1]) if third else TOP
        axes.fill_between([corner, TOP], corner, TOP, color=PALE, zorder=0, label="no preference")
        axes.plot([0, corner], [0, corner], color=INK, linestyle="--", label="Approximation 10")

        as_stated = []
        for first, second in itertools.product(np.linspace(0.1, TOP, 4 if effort.quick else 12), repeat=2):
            line = tandem(*_rates(0.6, first, second, third)).line
            loss = qna(line, "tandem") - qna(line, Routing({"1": ("2", "1", "3")[: len(line.modules)]}))
            stated = 0 if third and min(first, second) >= corner else np.sign(first - second)
            as_stated.append(np.sign(round(loss, 9)) == stated)
        yield equal(
            f"{axes.get_title()}: share of a grid with the order of Section 5.2", "1.000", np.mean(as_stated)
        )
    _save(effort, "figure3", figure, points)


def appendix_a(effort: Effort) -> Iterator[Check]:
    """Appendix A's b has the weight u of the node that a flow leaves; Whitt's, of the one it enters."""
    for row in rows("table5"):
        line, routing = scenario(row["scenario"], row["class_rate"]), printed_routing(row)
        if (row["scenario"], row["class_rate"]) in (("1", "0.2"), ("4", "0.45")):
            literal = PlainQna(line, fixed(line, routing), weight_of_source=True)
            where = f"scenario {row['scenario']} at {row['class_rate']}"
            yield equal(f"{where}: Table 5 by Whitt's b", row["printed_optimum"], qna(line, routing))
            check = equal(
                f"{where}: b as printed", f"{literal.mean_tat(literal.fractions):.2f}", qna(line, routing)
            )
            note = "b has the wrong index on u; the paper's own tables use Whitt's"
            yield check.known_error(
                note, evidence=abs(qna(line, routing) - float(row["printed_optimum"])) < 0.005
            )


def appendix_b(effort: Effort) -> Iterator[Check]:
    """The appendix gives no numbers, so these are ours: regular arrivals to two nodes at load 0.5."""
    visits = {name: Visit(service=Distribution(mean=1, scv=scv)) for name, scv in (("1", 2), ("2", 2))}
    job_class = JobClass(arrivals=Arrivals(rate=0.5, scv=0.25), visits=visits)
    line = Line(modules=dict.fromkeys(visits, Module()), classes={"1": job_class})
    fractions = np.linspace(0, 1, 41)
    values = np.array([qna(line, Routing({"1": {"1 > 2": p, "2 > 1": 1 - p}})) for p in fractions])
    pd.DataFrame({"p": fractions, "mean_tat": values}).to_csv(
        effort.folder / "appendixB_points.csv", index=False
    )

    def above_chord(ends: tuple[int, int]) -> float:
        return values[sum(ends) // 2] - values[list(ends)].mean()

    chords = list(itertools.combinations(range(0, len(fractions), 2), 2))
    low, high = max(chords, key=above_chord)
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(fractions, values, color=COLOURS[0], label="QNA objective")
    axes.plot(fractions[[low, high]], values[[low, high]], "o--", color=COLOURS[1], label="A chord below it")
    axes.set(
        title="Appendix B: the objective is not convex", xlabel="Fraction on route 1 > 2", ylabel="Mean TAT"
    )
    axes.legend(frameon=False)
    figure.savefig(effort.folder / "appendixB.png", dpi=130)
    yield new(
        f"height over the chord from {fractions[low]:g} to {fractions[high]:g}", above_chord((low, high))
    )
    yield replace(
        equal("the objective is not convex", "1", above_chord((low, high)) > 1e-6), note="1 is true"
    )
