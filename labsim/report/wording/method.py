"""Says how a result was reached: what was simulated, what it rests on, and how to repeat it."""

from collections.abc import Mapping
from typing import Any

from labsim.model.features import features
from labsim.model.heuristics import HEURISTICS
from labsim.model.line import Line
from labsim.model.routing import Plan, Policy, Routing, plan_name
from labsim.report.wording.sentences import rate_words
from labsim.report.words import RACK, counted, job_noun, jobs_noun, listed, plural, spoken_share
from labsim.results.result import Result, Warmup

INTERVALS_COVER = "Intervals cover the randomness of the simulation. They do not cover errors in the model."
_NEGLIGIBLE_ERROR = 1e-9  # A share of the mean.


def warmup_length(warmup: Warmup) -> str:
    """Write the length of a warm-up: "500 racks" or "1 day"."""
    return counted(warmup.cut, warmup_noun(warmup))


def warmup_noun(warmup: Warmup) -> str:
    """Name what a warm-up is counted in, in the singular."""
    return RACK if warmup.unit == "jobs" else warmup.unit.removesuffix("s")


def run_notes(result: Result) -> list[str]:
    """Say what a simulation did. Another method gets no notes."""
    if (run := result.run) is None:
        return []
    jobs, runs = counted(run.jobs, job_noun(result.line)), counted(run.replications, "independent run")
    seed = f", with seed {result.settings['seed']}" if "seed" in result.settings else ""
    sentences = [f"The simulation counted {jobs} in {runs}{seed}."]
    if run.warmup.cut:
        sentences.append(f"Each run starts empty, so a warm-up of {warmup_length(run.warmup)} was left out.")
    if run.precision is not None and run.precision < _NEGLIGIBLE_ERROR:
        sentences.append("Chance leaves no error in the mean TAT.")
    elif run.precision is not None:
        margin = spoken_share(run.precision)
        sentences.append(f"The 95% interval of the mean TAT reaches {margin} to either side.")
    return [" ".join(sentences)]


def assumptions(result: Result) -> list[str]:
    """Say what the figures rest on."""
    line, racks = result.line, plural(RACK)
    used = features(line, result.routing)
    sentences = [
        f"The line has {counted(len(line.modules), 'module')} and {counted(len(line.classes), 'class')}. "
        f"It gets {rate_words(line, line.rate)} on average."
    ]
    if "profile" in used:
        sentences.append("Arrivals follow the model's daily profile, which is the same every day.")
    else:
        sentences.append(
            f"{jobs_noun(line).capitalize()} arrive at the same average rate around the clock. "
            "A real peak would make the waits longer."
        )
    order = "by priority, and then " if "priorities" in used else ""
    sentences += [
        "The figures describe a line that has been running for a long time, not one that starts empty.",
        f"Each module takes {racks} {order}in order of arrival.",
        f"Queues and incubators never run out of room. A {RACK} moves on while its samples incubate.",
        "One pipetting or incubation time says nothing about the next. "
        f"These times are {listed(_kinds_of_time(line)) or 'all zero'}.",
    ]
    if used.keys() & {"downtime", "failures"}:
        sentences.append("No pipetting starts while a module is down. What is under way goes on.")
    else:
        sentences.append("Modules are never down.")
    if "transport" not in used:
        sentences.append("Moving between modules takes no time.")
    if result.run:
        sentences.append(INTERVALS_COVER)
    elif result.method != "exact":
        sentences.append("The method is an approximation. Run `labsim compare` to see how far off it is.")
    return sentences


def _kinds_of_time(line: Line) -> list[str]:
    kinds = {
        time.kind.replace("lognormal", "log-normal")
        for job_class in line.classes.values()
        for visit in job_class.visits.values()
        for time in (visit.service, visit.incubation)
        if time.mean > 0
    }
    return sorted(kinds)


def python_call(function: str, line: Line, plan: Plan | None, settings: Mapping[str, Any]) -> str:
    """Write the Python that gives a result again."""
    arguments = ["line" if line.load == 1 else f"line.scaled({line.load:.12g})"]
    if plan is not None:
        arguments.append(_routing_code(line, plan))
    arguments += (f"{key}={value!r}" for key, value in settings.items() if value is not None)
    return f"# line is the model {line.name!r}, from labsim.load\nlabsim.{function}({', '.join(arguments)})"


def _routing_code(line: Line, plan: Plan) -> str:
    name = plan_name(plan)
    if name in (*line.routings, *line.policies, *HEURISTICS, "dynamic") and line.routing(name) == plan:
        return repr(name)
    if isinstance(plan, Routing):
        return repr(plan.to_dict())
    return f"labsim.{plan!r}" if isinstance(plan, Policy) else name
