"""A few simulated jobs, visit by visit: each incubation forks off, and the last result joins them."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from labsim.report.style import INK, PALE, STAGES, name_rows, short
from labsim.report.view import Plot
from labsim.report.words import axis_label, readable_unit
from labsim.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from labsim.simulation.workload.window import Draws

_SAMPLE, _JOBS, _MOST_ROWS = 400, 4, 20


def timeline_plot(result: Result) -> Plot:
    caption = (
        "Jobs in a row from a simulated run, with a bar for each visit. When pipetting ends, incubation "
        "starts and the job moves on (the fork). It is done when its last incubation ends (the join)."
    )
    if result.settings.get("engine", "compiled") not in ("compiled", "simpy"):
        caption += " This run follows the standard rules, not those of your own engine."
    return Plot(title="A few jobs: fork and join", draw=partial(_draw, result=result), caption=caption)


def _chosen(draws: "Draws") -> range:
    """The jobs in a row that arrive closest together, of those with the most visits that fit."""
    first = draws.first_visit.astype(np.int64)
    count = int(np.clip(_MOST_ROWS // np.diff(first).mean(), 1, _JOBS))
    starts = np.arange(_SAMPLE // 2, _SAMPLE - count)
    rows = first[starts + count] - first[starts]
    spread = draws.arrival[starts + count - 1] - draws.arrival[starts]
    start = starts[np.lexsort((spread, -np.minimum(rows, 3 * count), rows > _MOST_ROWS))[0]]
    return range(start, start + count)


def _draw(figure: "Figure", result: Result) -> None:
    from labsim.simulation.player import sample_run

    line, axes = result.line, figure.subplots()
    draws, records = sample_run(line, result.routing, jobs=_SAMPLE, seed=result.settings.get("seed", 0))
    chosen, modules, classes = _chosen(draws), list(line.modules), list(line.classes)
    origin = draws.arrival[chosen[0]]
    unit, factor = readable_unit(float(records.finish[chosen].max() - origin), line.time_unit)
    names: list[str] = []
    legend: dict[str, Any] = {}
    for count, job in enumerate(chosen):
        top, left = len(names), draws.arrival[job]
        first_visit = draws.first_visit[job]
        visits = (first_visit + records.route[first_visit : draws.first_visit[job + 1]]).tolist()
        for row in visits:
            module = modules[records.module[row]]
            end = records.end[row]
            edges = np.array(
                [left, records.queued[row], records.start[row], end, end + draws.incubation[row]]
            )
            for stage, start, length in zip(STAGES, edges - origin, np.diff(edges), strict=False):
                if length > 1e-9 * end:
                    bar = axes.barh(
                        len(names), length * factor, 0.62, left=start * factor, color=STAGES[stage]
                    )
                    legend[stage] = bar
            if row != visits[-1]:
                axes.vlines((end - origin) * factor, len(names), len(names) + 1, color=INK, linewidth=0.8)
            names.append(short(module, 20))
            left = end
        bottom, done = len(names) - 0.5, (records.finish[job] - origin) * factor
        axes.axhspan(top - 0.5, bottom, color=PALE, alpha=0.45 * (count % 2), linewidth=0, zorder=0)
        legend["Done"] = axes.vlines(done, top - 0.4, bottom - 0.1, color=INK, linewidth=2)
        words = f"Job {count + 1}, class {short(classes[draws.job_class[job]], 14)}"
        axes.text(1.01, (top + bottom - 0.5) / 2, words, transform=axes.get_yaxis_transform(), va="center")
    name_rows(axes, names)
    axes.set(xlabel=axis_label("Time since the first of them arrived", unit), ylabel="Module")
    axes.set_xlim(left=0)
    labels = [label for label in (*STAGES, "Done") if label in legend]
    figure.legend([legend[label] for label in labels], labels, loc="outside lower center", ncols=5)
    figure.set_figheight(min(1.4 + 0.2 * len(names), 30))
