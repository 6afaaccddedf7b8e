"""The highest load that meets the targets."""

from labsim.model.features import features
from labsim.model.stability import SAME_LOAD
from labsim.report.plots.capacity import curve_plot, improvements_plot
from labsim.report.sentences import (
    assumptions,
    modules_named,
    peak_words,
    python_call,
    rate_unit,
    run_notes,
    subject,
    with_caveats,
)
from labsim.report.view import Table, View
from labsim.report.views.result import line_plots, module_table
from labsim.report.words import duration, figure, listed, number, percent, readable_unit
from labsim.results.estimate import Estimate
from labsim.studies.capacity.causes import DOWNTIME, FAILURES, QUEUE
from labsim.studies.capacity.result import FOUND, SATURATED, UNREACHABLE, Capacity
from labsim.studies.capacity.targets import Target


def view(capacity: Capacity) -> View:
    result = capacity.result
    plots = {"capacity": curve_plot(capacity)}
    tables = [_target_table(capacity)]
    if any(own.gain.value for own in capacity.improvements):
        tables.append(_improvement_table(capacity))
        plots["improvements"] = improvements_plot(capacity)
    if capacity.status != UNREACHABLE:
        tables.append(module_table(result))
    notes = [
        "Loads are percentages of the model's arrival rates.",
        f"The targets, the modules and the line are shown at {_load(result.line.load)} load.",
        *run_notes(result),
    ]
    if capacity.surrogate is None:
        notes.append("No analytic method applies, so the search was by simulation alone.")
    elif capacity.status == FOUND:
        method, load = capacity.surrogate
        notes.append(f"The search started from an analytic value, {_load(load)} (method {method}).")
    texts = [own.text for own in capacity.targets]
    sentences = _answer(capacity), _cause(capacity), _bottleneck(capacity), _advice(capacity)
    return View(
        title=f"{subject(capacity.line, capacity.routing)}: capacity",
        headline=" ".join(filter(None, sentences)),
        tables=tables,
        notes=notes,
        plots=plots | line_plots(result),
        warnings=with_caveats(capacity.warnings, capacity.line),
        assumptions=[
            "Every class grows by the same factor, and more load never makes a target easier to meet.",
            *assumptions(result),
        ],
        repeat=python_call(
            "capacity", capacity.line, capacity.routing, {"target": texts, **capacity.settings}
        ),
    )


def _load(load: float) -> str:
    return f"{number(100 * load, 4 if load >= 1 else 3)}%"


def _reached(capacity: Capacity, target: Target, value: Estimate | float) -> str:
    return percent(value) if target.figure == "late" else duration(value, capacity.line.time_unit)


def _answer(capacity: Capacity) -> str:
    line, (low, high), binding = capacity.line, capacity.interval, capacity.binding
    if capacity.status == UNREACHABLE:
        reached = _reached(capacity, binding, capacity.figures[capacity.targets.index(binding)])
        limit = _reached(capacity, binding, binding.limit)
        return (
            f'No load meets "{binding.text}": even an empty line has {reached}, against a limit of {limit}.'
        )
    unit, factor = rate_unit(line)
    load = low if capacity.status == SATURATED else capacity.load.value  # "At least" only what is confirmed.
    rate = f"{number(line.rate / line.load * load * factor, 3)} {unit}"
    if "profile" in features(line):
        rate += " over the whole day"
    targets = listed([f'"{own.text}"' for own in capacity.targets])
    if capacity.status == SATURATED:
        return (
            f"The line meets {targets} up to at least {_load(load)} of the model's load "
            f"({rate}). No target fails before the search ends, just short of overload."
        )
    words = (
        f"The line meets {targets} up to {_load(load)} of the model's load, or {rate} "
        f"(95% interval: {_load(low)} to {_load(high)})."
    )
    now = number(line.rate / line.load * factor, 3)
    if high < 1:
        words += f" That is less than the {now} it gets now."
    elif low > 1:
        words += f" That is {number(100 * (load - 1), 2)}% more than the {now} it gets now."
    words += " The interval takes the model's own figures as exact."
    return words + (f' The first target to fail is "{binding.text}".' if len(capacity.targets) > 1 else "")


def _cause(capacity: Capacity) -> str:
    """What makes the binding target fail."""
    if (cause := capacity.cause) is None or not cause.modules:
        return ""
    place, parts = modules_named(cause.modules), listed(cause.parts)
    if cause.parts == (QUEUE,):
        unit, factor = readable_unit(cause.figure.value, capacity.line.time_unit)
        wait = f"{number(cause.figure.value * factor, 2)} {unit or 'time units'}"
        return f"The cause is the queue at {place}, where these jobs wait most: about {wait} at that load."
    reached = _reached(capacity, capacity.binding, cause.figure)
    if set(cause.parts) <= {DOWNTIME, FAILURES}:
        line = "an empty line" if capacity.status == UNREACHABLE else "the line, at the model's load,"
        parts = parts.replace(DOWNTIME, "daily downtime")
        return f"The cause is the {parts} of {place}. Without that, {line} has {reached}."
    alone = "alone gives" if len(cause.parts) == 1 else "together give"
    return f"The cause is not waiting: {parts} {alone} {reached}. That takes most time at {place}."


def _bottleneck(capacity: Capacity) -> str:
    """The fullest place that the target's jobs visit. On an empty line it is beside the point."""
    if capacity.status == UNREACHABLE:
        return ""
    full_at, words = capacity.bottleneck_saturation, []
    elsewhere = full_at is None or full_at > capacity.saturation * (1 + SAME_LOAD)
    if full_at is not None:
        place = f"module {capacity.bottleneck}"
        if groups := capacity.bottleneck_groups:
            place = f"group {' with '.join(groups)} ({modules_named(capacity.bottleneck_modules)})"
        start = "For these jobs, the" if elsewhere else "The"
        peak = capacity.result.peaks.get(capacity.bottleneck)
        whole_day = " over the whole day" if peak else ""
        words.append(f"{start} bottleneck is {place}, which is full at {_load(full_at)} load{whole_day}.")
        if peak:
            load, module = capacity.result.line.load, f"module {capacity.bottleneck}" if groups else "it"
            words.append(f"At {_load(load)} load, {module} is {peak_words(peak)}, its peak.")
    if elsewhere:
        words.append(f"A module that these jobs do not visit is full at {_load(capacity.saturation)} load.")
    return " ".join(words)


def _advice(capacity: Capacity) -> str:
    if not capacity.improvements:
        return ""
    sure = [own for own in capacity.improvements if own.gain.value > (own.gain.half_width or 0)]
    if not sure:
        return "None of the changes tried clearly helps."
    best = sure[0]
    least = "at least" if best.status == SATURATED else "about"
    change = f"{best.change} at {_place(capacity, best.module)}"
    return f"What helps most is {change}: the line then takes {least} {number(100 * best.load, 3)}%."


def _place(capacity: Capacity, name: str) -> str:
    return f"{'group' if name in capacity.line.groups else 'module'} {name}"


def _target_table(capacity: Capacity) -> Table:
    return Table(
        title="Targets, on a nearly empty line"
        if capacity.status == UNREACHABLE
        else "Targets, at that load",
        columns=["Target", "Limit", "Simulated"],
        rows=[
            [own.text, _reached(capacity, own, own.limit), _reached(capacity, own, reached)]
            for own, reached in zip(capacity.targets, capacity.figures, strict=True)
        ],
    )


def _improvement_table(capacity: Capacity) -> Table:
    def load(status: str, value: float) -> str:
        return (
            "none" if status == UNREACHABLE else f"{'at least ' if status == SATURATED else ''}{_load(value)}"
        )

    return Table(
        title="What would help most",
        columns=["Change", "Module", "Gain in points", "Highest load"],
        rows=[
            [own.change, own.module, figure(own.gain, scale=100), load(own.status, own.load)]
            for own in capacity.improvements
        ],
        labels=2,
        note="A gain is in percentage points of load. Each change is made alone, on the same jobs.",
    )
