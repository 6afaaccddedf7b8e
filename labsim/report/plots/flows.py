"""The line with its flows and utilizations, and where a job's time goes."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from labsim.model.routing import Routing
from labsim.model.tables import Floats, Ints, line_table, route_table, step_rates
from labsim.report.sentences import rate_unit
from labsim.report.style import BLUE, GREY, INK, ORANGE, PALE, STAGES, name_rows, short
from labsim.report.view import Plot
from labsim.report.words import axis_label, number, readable_unit
from labsim.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BOXES = 8
_MOST_ROWS = 20
_SAMPLE = 20_000  # Jobs, to see where a live policy sends them.
_LEAST_LABELLED = 0.04  # The share of all jobs below which a flow gets no number.


class Traffic:
    """Where jobs go: computed for a fixed routing, and counted in a sample run for a live one."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.names = list(result.line.modules)
        self.caveat = ""
        if not isinstance(result.routing, Routing):
            self.caveat = f" Under live routing, the flows are counted in one run of {_SAMPLE:,} jobs."

    @cached_property
    def matrix(self) -> Floats:
        """The rate from each module to each other. The last row is arrivals, the last column departures."""
        module, rate, starts, _ = self._steps
        outside = len(self.names)
        origin = np.roll(module, 1)
        origin[starts[:-1]] = outside
        matrix = np.zeros((outside + 1, outside + 1))
        np.add.at(matrix, (origin, module), rate)
        np.add.at(matrix[:, outside], module[starts[1:] - 1], rate[starts[1:] - 1])
        return matrix

    @cached_property
    def visit_rates(self) -> Floats:
        return self.matrix[:, :-1].sum(axis=0)

    @cached_property
    def stages(self) -> dict[str, Floats]:
        """By module, the mean time that a visit spends in each stage."""
        line, (module, rate, _, visit) = self.result.line, self._steps
        table = line_table(line)

        def mean(by_visit: Floats) -> Floats:
            total = np.bincount(module, rate * by_visit[visit], len(self.names))
            return total / np.where(self.visit_rates > 0, self.visit_rates, 1)

        return {
            "Transport": table.transport * (self.visit_rates > 0),
            "Waiting": np.nan_to_num([self.result.modules[name].wait.value for name in self.names]),
            "Pipetting": mean(table.service_mean) / table.speed,
            "Incubation": mean(table.incubation_mean),
        }

    @cached_property
    def _steps(self) -> tuple[Ints, Floats, Ints, Ints]:
        """Each step's module and rate, where each route's steps start, and each step's visit."""
        line, plan = self.result.line, self.result.routing
        table = line_table(line)
        if isinstance(plan, Routing):
            routes = route_table(line, plan)
            return routes.module, step_rates(table, routes), routes.step_start, routes.visit
        from labsim.simulation.player import sample_run
        from labsim.simulation.workload.window import visits_in_order

        draws, records = sample_run(line, plan, jobs=_SAMPLE, seed=self.result.settings.get("seed", 0))
        _, visit = visits_in_order(draws, records)
        return (
            records.module[visit].astype(np.int64),
            np.full(len(visit), line.rate / _SAMPLE),
            draws.first_visit.astype(np.int64),
            draws.class_visit[visit].astype(np.int64),
        )


def line_plot(traffic: Traffic) -> Plot:
    unit = rate_unit(traffic.result.line)[0]
    if len(traffic.names) <= _MOST_BOXES:
        caption = (
            f"Numbers and widths are {unit}; the smallest flows have no number. Flows to the right run above "
            "the modules, and flows back below. A module is filled as far as it is busy."
        )
        draw = _draw_boxes
    else:
        caption, draw = f"The darker a square, the more {unit} go from one module to the next.", _draw_matrix
    return Plot(
        title="The line: flows and utilization",
        draw=partial(draw, traffic=traffic),
        caption=caption + traffic.caveat,
        size=(7.5, 4.0),
    )


def time_plot(traffic: Traffic) -> Plot:
    rows = min(len(traffic.names), _MOST_ROWS)
    caption = (
        "A job moves on while it incubates, so incubations overlap other work. The top bar counts only the "
        "incubation that is left after the last pipetting, and so adds up to the mean TAT."
    )
    if rows < len(traffic.names):
        caption += f" Below it are the {rows} modules with the longest waits."
    return Plot(
        title="Where the time goes",
        draw=partial(_draw_time, traffic=traffic),
        caption=caption + traffic.caveat,
        size=(7.5, 2.4 + 0.22 * rows),
    )


def average_job(traffic: Traffic) -> dict[str, float]:
    """The mean TAT, split into stages."""
    visits = traffic.visit_rates / traffic.result.line.rate
    parts = {stage: float(visits @ times) for stage, times in traffic.stages.items() if stage != "Incubation"}
    return parts | {"Incubation": max(traffic.result.tat.mean.value - sum(parts.values()), 0.0)}


def _utilizations(traffic: Traffic) -> Floats:
    modules = traffic.result.modules
    return np.array(
        [modules[name].utilization.value if name in modules else np.nan for name in traffic.names]
    )


def _draw_boxes(figure: "Figure", traffic: Traffic) -> None:
    from matplotlib.patches import Rectangle

    axes, count, line = figure.subplots(), len(traffic.names), traffic.result.line
    axes.set_axis_off()
    busy = _utilizations(traffic)
    size = 9.5 if count <= 5 else 7.5
    for place, (name, share) in enumerate(zip(traffic.names, busy, strict=True), 1):
        fill = "#f5d58a" if share == np.nanmax(busy) else "#b5d9ef"
        axes.add_patch(Rectangle((place - 0.44, -0.2), 0.88 * min(share, 1), 0.4, color=fill, linewidth=0))
        axes.add_patch(
            Rectangle((place - 0.44, -0.2), 0.88, 0.4, fill=False, edgecolor=INK, linewidth=0.8, zorder=4)
        )
        servers = line.modules[name].servers
        label = short(name, max(7, 66 // (count + 1) - 2 * (servers > 1))) + (
            f" ×{servers}" if servers > 1 else ""
        )
        axes.text(place, 0.08, label, ha="center", va="center", fontweight="bold", fontsize=size - 0.5)
        axes.text(place, -0.09, f"{share:.0%} busy", ha="center", va="center", fontsize=size - 0.5)
    for place, words in ((0, "In"), (count + 1, "Out")):
        axes.add_patch(Rectangle((place - 0.25, -0.2), 0.5, 0.4, color=PALE, linewidth=0))
        axes.text(place, 0, words, ha="center", va="center", fontsize=size)
    flows = np.zeros((count + 2, count + 2))  # By place, from In to Out.
    flows[:-1, 1:] = np.roll(traffic.matrix, 1, axis=0)
    reach = [_draw_flow(axes, flows, a, b, line.rate, rate_unit(line)[1]) for a, b in np.argwhere(flows > 0)]
    low, high = min(-0.2, *reach) - 0.1, max(reach) + 0.1
    axes.set(xlim=(-0.35, count + 1.35), ylim=(low, high))
    figure.set_figheight(0.4 + 1.45 * (high - low))


def _draw_flow(axes: "Axes", flows: Floats, origin: int, end: int, total: float, factor: float) -> float:
    """Draw one arc, and return its height."""
    side, length, share = np.sign(end - origin), abs(end - origin), flows[origin, end] / total
    # Longer flows leave and land nearer the middle of a box, so that arcs nest and do not cross.
    inset = [(0.22 if place in (0, len(flows) - 1) else 0.4) / length**0.8 for place in (origin, end)]
    start, stop = origin + side * inset[0], end - side * inset[1]
    rise = 0.22 * length * min(1, 5 / (len(flows) - 2)) + 0.04
    angle = np.linspace(0, np.pi, 60)
    x, y = start + (stop - start) * (1 - np.cos(angle)) / 2, side * (0.26 + rise * np.sin(angle))
    colour = GREY if origin == 0 or end == len(flows) - 1 else BLUE if side > 0 else ORANGE
    width = 0.4 + 7 * share
    axes.plot([start, *x], [side * 0.2, *y], color=colour, linewidth=width, alpha=0.7, solid_capstyle="butt")
    axes.plot(stop, side * 0.245, "v" if side > 0 else "^", color=colour, markersize=3.5 + 1.1 * width, mew=0)
    if share >= _LEAST_LABELLED:
        backing = {"facecolor": "white", "edgecolor": colour, "linewidth": 0.5, "boxstyle": "round,pad=0.2"}
        rate = number(flows[origin, end] * factor, 2)
        axes.text(x[30], y[30], rate, ha="center", va="center", fontsize=8, bbox=backing, zorder=5)
    return float(y[30])


def _draw_matrix(figure: "Figure", traffic: Traffic) -> None:
    figure.set_figheight(5.6)
    grid, bars = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    unit, factor = rate_unit(traffic.result.line)
    rates = np.ma.masked_equal(traffic.matrix * factor, 0)
    image = grid.imshow(rates, cmap="Blues", aspect="auto", interpolation="nearest", vmin=0)
    figure.colorbar(image, ax=grid, location="top", label=f"Flow ({unit})", shrink=0.6)
    count = len(traffic.names)
    every = -(-count // 25)
    ticks = range(0, count - every // 2, every)
    names = [short(traffic.names[index], 18) for index in ticks]
    grid.set_xticks([*ticks, count], [*names, "Out"], rotation=90)
    grid.set_yticks([*ticks, count], [*names, "In"])
    grid.set(xlabel="To module", ylabel="From module")
    grid.grid(False)
    busy = _utilizations(traffic)
    bars.barh(range(count), 100 * busy, color=[ORANGE if own == np.nanmax(busy) else BLUE for own in busy])
    bars.set(xlabel="Utilization (%)", xlim=(0, 100))


def _draw_time(figure: "Figure", traffic: Traffic) -> None:
    result = traffic.result
    shown = np.sort(np.argsort(-traffic.stages["Waiting"], kind="stable")[:_MOST_ROWS])
    job, modules = figure.subplots(2, 1, sharex=True, height_ratios=[1.6, len(shown) + 0.5])
    unit, factor = readable_unit(result.tat.mean.value, result.line.time_unit)
    whole, ends = 0.0, np.zeros(len(shown))
    for stage, time in average_job(traffic).items():
        if stage == "Transport" and time == 0:
            continue
        style = {"color": STAGES[stage], "edgecolor": "white", "linewidth": 0.5}
        label = f"{stage} {number(time * factor, 3)} {unit or ''}"
        job.barh(0, time * factor, left=whole, label=label, **style)
        modules.barh(range(len(shown)), traffic.stages[stage][shown] * factor, left=ends, **style)
        whole, ends = whole + time * factor, ends + traffic.stages[stage][shown] * factor
    name_rows(job, ["All jobs"])
    name_rows(modules, [traffic.names[index] for index in shown])
    job.set_title("The average job")
    job.legend(
        loc="upper left", bbox_to_anchor=(0, 0), ncols=4, columnspacing=1, handlelength=1, fontsize=8.5
    )
    job.tick_params(bottom=False)
    modules.set(title="The average visit, by module", xlabel=axis_label("Time", unit))
