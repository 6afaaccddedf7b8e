"""Plots a few simulated jobs visit by visit, to show how incubations overlap the rest of a route."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from labsim.report.style import INK, PALE, STAGES, class_colours, name_rows, short
from labsim.report.view import Plot
from labsim.report.words import RACK, axis_label, plural, readable_unit
from labsim.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from labsim.simulation.workload.window import Draws

_SAMPLE_JOBS = 400  # Simulated, to choose from.
_MOST_JOBS, _MOST_ROWS = 4, 20


def timeline_plot(result: Result) -> Plot:
    caption = (
        f"These {plural(RACK)} arrived one after another in a simulated run. Each visit has a bar. When "
        f"pipetting ends, incubation starts and the {RACK} moves on. It is done when its last incubation "
        "ends."
    )
    if result.settings.get("engine", "compiled") not in ("compiled", "simpy"):
        caption += " This run follows the standard rules, not those of your own engine."
    return Plot(
        title=f"A few {plural(RACK)}, visit by visit", draw=partial(_draw, result=result), caption=caption
    )


def _chosen_jobs(draws: "Draws") -> range:
    """Choose consecutive jobs that fit the plot, have many visits, and arrive close together."""
    first_visit = draws.first_visit.astype(np.int64)
    count = int(np.clip(_MOST_ROWS // np.diff(first_visit).mean(), 1, _MOST_JOBS))
    starts = np.arange(_SAMPLE_JOBS // 2, _SAMPLE_JOBS - count)  # The line has filled by the second half.
    rows = first_visit[starts + count] - first_visit[starts]
    too_many_rows = rows > _MOST_ROWS
    useful_rows = np.minimum(rows, 3 * count)
    arrival_span = draws.arrival[starts + count - 1] - draws.arrival[starts]
    ranking = np.lexsort((arrival_span, -useful_rows, too_many_rows))  # The last key counts most.
    start = starts[ranking[0]]
    return range(start, start + count)


def _draw(figure: "Figure", result: Result) -> None:
    from labsim.simulation.player import sample_run

    line, axes, colours = result.line, figure.subplots(), class_colours(result.line)
    draws, records = sample_run(line, result.routing, jobs=_SAMPLE_JOBS, seed=result.settings.get("seed", 0))
    jobs, modules, classes = _chosen_jobs(draws), list(line.modules), list(line.classes)
    origin = draws.arrival[jobs.start]
    unit, factor = readable_unit(float(records.finish[jobs].max() - origin), line.time_unit)
    row_names: list[str] = []
    legend: dict[str, Any] = {}
    for position, job in enumerate(jobs):
        top, departure = len(row_names), draws.arrival[job]
        first_visit = draws.first_visit[job]
        visits = (first_visit + records.route[first_visit : draws.first_visit[job + 1]]).tolist()
        for visit in visits:
            row, end = len(row_names), records.end[visit]
            stage_edges = np.array(
                [departure, records.queued[visit], records.start[visit], end, end + draws.incubation[visit]]
            )
            for stage, start, length in zip(STAGES, stage_edges - origin, np.diff(stage_edges), strict=False):
                if length > 1e-9 * end:  # Anything shorter is rounding error.
                    legend[stage] = axes.barh(
                        row, length * factor, 0.62, left=start * factor, color=STAGES[stage]
                    )
            if visit != visits[-1]:
                axes.vlines((end - origin) * factor, row, row + 1, color=INK, linewidth=0.8)
            row_names.append(short(modules[records.module[visit]], 20))
            departure = end
        bottom, finish = len(row_names) - 0.5, (records.finish[job] - origin) * factor
        axes.axhspan(top - 0.5, bottom, color=PALE, alpha=0.45 * (position % 2), linewidth=0, zorder=0)
        legend["Done"] = axes.vlines(finish, top - 0.4, bottom - 0.1, color=INK, linewidth=2)
        job_class, margin = classes[draws.job_class[job]], axes.get_yaxis_transform()
        axes.plot(
            [1.01] * 2,
            [top - 0.2, bottom - 0.3],
            color=colours[job_class],
            linewidth=4,
            transform=margin,
            clip_on=False,
        )
        label = f"{RACK.capitalize()} {position + 1}, class {short(job_class, 14)}"
        axes.text(1.025, (top + bottom - 0.5) / 2, label, transform=margin, va="center")
    name_rows(axes, row_names)
    axes.set(xlabel=axis_label("Time since the first of them arrived", unit), ylabel="Module")
    axes.set_xlim(left=0)
    labels = [label for label in (*STAGES, "Done") if label in legend]
    figure.legend([legend[label] for label in labels], labels, loc="outside lower center", ncols=5)
    figure.set_figheight(min(1.4 + 0.2 * len(row_names), 30))
