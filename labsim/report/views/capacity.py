"""The highest load that meets the targets."""

from labsim.model.features import features
from labsim.report.plots.capacity import curve_plot, improvements_plot
from labsim.report.sentences import assumptions, python_call, rate_unit, run_notes, subject, with_caveats
from labsim.report.view import Table, View
from labsim.report.views.result import line_plots, module_table
from labsim.report.words import duration, figure, listed, number, percent
from labsim.results.estimate import Estimate
from labsim.studies.capacity_result import FOUND, SATURATED, UNREACHABLE, Capacity
from labsim.studies.capacity_targets import Target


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
    return View(
        title=f"{subject(capacity.line, capacity.routing)}: capacity",
        headline=f"{_answer(capacity)} {_bottleneck(capacity)} {_advice(capacity)}".strip(),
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


def _bottleneck(capacity: Capacity) -> str:
    full = f"is full at {_load(capacity.saturation)} load"
    if "profile" in features(capacity.line):
        full += " over the whole day, and sooner at the peak"
    return f"The bottleneck is module {capacity.bottleneck}, which {full}."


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
