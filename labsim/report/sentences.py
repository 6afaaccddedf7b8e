"""What views say alike of a line and of a result."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from labsim.model.features import features
from labsim.model.line import Line
from labsim.model.peaks import Peak
from labsim.model.routing import Plan, Routing, plan_name
from labsim.model.units import SECONDS
from labsim.report.words import counted, duration, listed, number, percent
from labsim.results.result import Result

_METHODS = {"simulation": "Simulation", "qna": "QNA", "refined": "Refined", "exact": "Exact"}
_NOTABLE_DOWN = 0.05  # A share of the time.
_FIGURES = {"mean": "Mean", "late": "Late"}


def method_label(method: str) -> str:
    return _METHODS.get(method, method)


def figure_label(figure: str) -> str:
    return _FIGURES.get(figure, figure)


def line_name(line: Line) -> str:
    return line.name or "The line"


def subject(line: Line, plan: Plan) -> str:
    """ "Erasmus MC, routing historic, at 160% load"."""
    load = "" if line.load == 1 else f", at {100 * line.load:.4g}% load"
    return f"{line_name(line)}, routing {plan_name(plan)}{load}"


def with_caveats(warnings: Iterable[str], *lines: Line) -> list[str]:
    """A result's warnings, after the doubts that its model carries."""
    caveats = dict.fromkeys(own for line in lines for own in line.caveats)
    return [*(f"About the model: {own}" for own in caveats), *warnings]


def rate_unit(line: Line) -> tuple[str, float]:
    """The words for the unit that rates are shown in, and the factor that converts to it."""
    if line.time_unit is None:
        return "jobs a time unit", 1.0
    return "jobs an hour", SECONDS["h"] / SECONDS[line.time_unit]


def rate_words(line: Line) -> str:
    unit, factor = rate_unit(line)
    return f"{number(line.rate * factor, 3)} {unit}"


def answer(result: Result) -> str:
    """A result in plain words."""
    tat, unit = result.tat, result.line.time_unit
    words = [f"A job takes {duration(tat.mean, unit)} on average."]
    if tat.distribution is not None:
        words.append(f"Nine in ten are done within {duration(tat.p90, unit)}.")
    if tat.late is not None:
        words.append(f"Of the jobs with a due time, {percent(tat.late)} are late.")
    if result.modules:
        words += _busiest(result)
    return " ".join(words)


def _busiest(result: Result) -> list[str]:
    """The busiest module, with what its average hides: its outages, its peak, and a higher peak elsewhere."""
    busiest = max(result.modules, key=lambda name: result.modules[name].utilization.value)
    share = result.modules[busiest].utilization.value
    down = 1 - result.line.availability(busiest) if busiest in result.line.modules else 0.0
    outages = f" and is down for {down:.0%} of it" if down >= _NOTABLE_DOWN else ""
    words = [f"The busiest module is {busiest}, which pipettes {share:.0%} of the time{outages}."]
    peaks = result.peaks
    if busiest in peaks:
        words.append(f"At its peak it is {peak_words(peaks[busiest])}.")
    highest = max(peaks, key=lambda name: peaks[name].load, default=busiest)
    load_named = peaks[busiest].load if busiest in peaks else share
    if highest != busiest and peaks[highest].load > load_named + 0.01:
        words.append(f"Module {highest} has the highest peak: it is {peak_words(peaks[highest])}.")
    if any(peak.load > 1 for peak in peaks.values()):
        words.append("Above 100%, work arrives faster than it is done, and a backlog builds.")
    return words


def peak_hours(peak: Peak) -> str:
    return f"from {peak.start} to {peak.end}"


def peak_words(peak: Peak) -> str:
    """ "loaded to 106% from 08:00 to 10:00"."""
    down = f", and down for {peak.down:.0%} of those hours" if peak.down else ""
    return f"loaded to {peak.load:.0%} {peak_hours(peak)}{down}"


def modules_named(modules: Sequence[str]) -> str:
    """ "module a", "modules a and b"."""
    return f"{'module' if len(modules) == 1 else 'modules'} {listed(modules)}"


def run_notes(result: Result) -> list[str]:
    """What a simulation did; nothing for another method."""
    if (run := result.run) is None:
        return []
    cut = counted(run.warmup.cut, run.warmup.unit.removesuffix("s"))
    seed = f" (seed {result.settings['seed']})" if "seed" in result.settings else ""
    words = (
        f"Simulated {counted(run.jobs, 'job')} in {counted(run.replications, 'replication')}{seed}, "
        f"after a warm-up of {cut} each."
    )
    if run.precision is not None:
        words += f" ± gives a 95% interval; the mean TAT's is within {percent(run.precision)}."
    return [words]


def assumptions(result: Result) -> list[str]:
    """What the figures rest on."""
    line = result.line
    used = features(line, result.routing)
    kinds = Counter(
        time.kind.replace("lognormal", "log-normal")
        for job_class in line.classes.values()
        for visit in job_class.visits.values()
        for time in (visit.service, visit.incubation)
        if time.mean > 0
    )
    order = "by priority, then " if "priorities" in used else ""
    words = [
        f"The line has {counted(len(line.modules), 'module')} and {counted(len(line.classes), 'class')}, "
        f"and gets {rate_words(line)} on average.",
        "Arrivals follow the model's daily profile, the same every day."
        if "profile" in used
        else "Jobs arrive at the same average rate around the clock; a real peak makes waits longer.",
        "The figures describe the long run, not the start from an empty line.",
        f"Each module takes jobs {order}in order of arrival. Queues and incubators never run out of room, "
        "and a job moves on while its samples incubate.",
        f"Pipetting and incubation times are independent ({listed(sorted(kinds)) or 'all zero'}).",
        "No pipetting starts while a module is down; pipetting under way and incubation go on."
        if used.keys() & {"downtime", "failures"}
        else "Modules are never down.",
    ]
    if "transport" not in used:
        words.append("Moving between modules takes no time.")
    if result.run:
        words.append("Intervals cover the randomness of the simulation, not errors in the model's figures.")
    elif result.method != "exact":
        words.append("The method is an approximation; `labsim compare` shows how far off it is on this line.")
    return words


def python_call(function: str, line: Line, plan: Plan | None, settings: Mapping[str, Any]) -> str:
    """The Python that gives a result again."""
    arguments = ["line" if line.load == 1 else f"line.scaled({line.load:.12g})"]
    if plan is not None:
        arguments.append(_routing_code(line, plan))
    arguments += (f"{key}={value!r}" for key, value in settings.items() if value is not None)
    return f"# line is the model {line.name!r}, from labsim.load\nlabsim.{function}({', '.join(arguments)})"


def _routing_code(line: Line, plan: Plan) -> str:
    name = plan_name(plan)
    known = name in (*line.routings, *line.policies, "high-to-low", "low-to-high", "dynamic")
    if known and line.routing(name) == plan:
        return repr(name)
    if isinstance(plan, Routing):
        return repr(plan.to_dict())
    return name if callable(plan) else f"labsim.{plan!r}"
