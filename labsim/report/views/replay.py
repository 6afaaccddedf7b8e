"""A log's jobs, played again."""

from labsim.logs.replay.replay import Replay
from labsim.report.plots.fit import tat_plot
from labsim.report.view import Table, View
from labsim.report.views.fit import reading_tables, window_words
from labsim.report.views.result import blocking_tables
from labsim.report.words import counted, duration, figure, job_noun, percent, with_unit
from labsim.results.estimate import Estimate


def view(replay: Replay) -> View:
    """Describe a replay: the answer, how the log was read, and the replayed TAT beside the observed one."""
    unit = replay.line.time_unit
    played = {"Own routes": replay.own_routes or replay.tat}
    played |= {f"Under {replay.routing}": replay.tat} if replay.routing else {}
    tats = {"Observed": replay.observed} | played
    overall = [
        [name, *((percent if name == "late" else figure)(tat.figures()[name]) for tat in tats.values())]
        for name in replay.tat.figures()
    ]
    by_class = [
        [name, f"{job_class.jobs:,}", figure(replay.observed_by_class[name].mean), figure(job_class.tat.mean)]
        for name, job_class in replay.classes.items()
    ]
    modules = [
        [name, figure(module.wait), percent(module.utilization)] for name, module in replay.modules.items()
    ]
    return View(
        title=f"A log replayed {f'under {replay.routing}' if replay.routing else 'on its own routes'}",
        headline=_headline(replay),
        tables=[
            *reading_tables(replay.reading),
            Table(
                title=with_unit("Mean TAT by class", unit),
                columns=["Class", "Jobs", "Observed", "Replayed"],
                rows=by_class,
            ),
            Table(
                title="Modules", columns=["Module", with_unit("Mean wait", unit), "Utilization"], rows=modules
            ),
            *blocking_tables(replay),
            Table(title=with_unit("TAT", unit), columns=["Figure", *tats], rows=overall),
        ],
        notes=[
            f"The figures cover {counted(len(replay.records), job_noun(replay.line))}"
            f"{window_words(replay.settings)}. The intervals show what another period like this one "
            "might give.",
            "The jobs arrive as in the log, and their times vary as in the log. The model's arrival rates, "
            "profiles, SCVs and families are not used.",
            f"Where the routing splits a class, routes are drawn with seed {replay.settings['seed']}."
            if replay.routing
            else "Each job keeps the route that it has in the log. The model's routings are not used.",
        ],
        plots={"tat": tat_plot(replay.observed, played, unit)},
        warnings=replay.warnings,
        assumptions=[
            "Each job keeps its logged arrival, pipetting and incubation times, whatever its route. They are "
            "scaled only where the model's speed or mean time is not the log's.",
            "The line is empty when the log starts. Its pipettors, shifts, buffers, transport and downtime "
            "are the model's.",
        ],
    )


def _headline(replay: Replay) -> str:
    """Give the gain of the routing first, if there is one, and then the mean TATs behind it."""
    unit, gain, job = replay.line.time_unit, replay.gain, job_noun(replay.line)
    mean = duration(replay.tat.mean, unit)
    observed = f"In the log it took {duration(replay.observed.mean.value, unit)}."
    if gain is None or replay.own_routes is None:
        return f"Played again on its own route, a {job} takes {mean} on average. {observed}"
    size = duration(Estimate(abs(gain.value), gain.half_width), unit)
    chance = ", which may be chance" if gain.value and gain.covers(0) is not False else ""
    return (
        f"Under {replay.routing}, a {job} would have been done {size} "
        f"{'sooner' if gain.value >= 0 else 'later'} on average{chance}. It would have taken {mean}, against "
        f"{duration(replay.own_routes.mean.value, unit)} on its own route. {observed}"
    )
