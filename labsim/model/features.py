"""What a line has beyond the paper's model, so that a method can refuse what it cannot represent.

Every method declares the features that it `takes`. Any field of the model that is in use counts as a
feature, unless `IN_THE_PAPER` lists it. So a new field is refused everywhere until a method declares it.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, NamedTuple

from labsim.errors import NotApplicableError
from labsim.model.arrivals import Arrivals, Batch
from labsim.model.distributions import Distribution
from labsim.model.line import Line
from labsim.model.parts import Failures, JobClass, Module, Pipetting, Visit
from labsim.model.routes.routing import Plan, Routing, plan_name
from labsim.model.timetable import Downtime, Shift

# The fields that every method takes.
IN_THE_PAPER: Mapping[type, Collection[str]] = {
    Line: ("modules", "classes", "name", "time_unit", "routings", "policies", "caveats", "refits", "load"),
    Module: ("speed",),
    JobClass: ("arrivals", "visits", "due"),
    Arrivals: ("rate", "scv", "family", "samples"),
    Visit: ("service", "incubation"),
    Distribution: ("mean", "scv", "family", "samples"),
    # These are only ever found inside a field that is a feature.
    Downtime: ("at", "duration"),
    Failures: ("uptime", "repair"),
    Shift: ("at", "duration", "days", "servers"),
    Batch: ("mean", "samples"),
    Pipetting: ("rack", "tube", "test"),
}


class Feature(NamedTuple):
    """How to speak of a field. In `words`, {} stands for its owner, such as "module 'immuno'".

    `has_effect` is given the line and the part, and can tell that a value changes nothing.
    """

    name: str
    words: str
    has_effect: Callable[[Line, Any], object] = lambda line, part: True


_TUBES = [Feature("tubes", "tubes and tests")]
# A field has several features where a method may take some of its values and not others.
FEATURES: Mapping[tuple[type, str], Sequence[Feature]] = {
    (Line, "groups"): [Feature("groups", "groups of modules")],
    (Line, "max_jobs"): [Feature("max_jobs", "the limit on jobs in the line (`max_jobs`)")],
    (Module, "servers"): [
        Feature("servers", "several pipettors at {}", lambda line, module: module.servers > 1)
    ],
    (Module, "transport"): [
        Feature("transport", "the transport time to {}", lambda line, module: not module.transport_time.scv),
        Feature(
            "random transport",
            "the random transport time to {}",
            lambda line, module: module.transport_time.scv,
        ),
    ],
    (Module, "downtime"): [
        Feature("downtime", "the daily downtime of {}", lambda line, module: _has_downtime(module, False)),
        Feature("downtime", "the weekly downtime of {}", lambda line, module: _has_downtime(module, True)),
    ],
    (Downtime, "days"): [Feature("week", "the days of the week of {}", lambda line, window: window.weekly)],
    (Module, "failures"): [
        Feature("failures", "the failures of {}", lambda line, module: module.failures.repair.mean)
    ],
    (Module, "buffer"): [Feature("buffers", "the limited buffer of {}")],
    (Module, "shifts"): [Feature("shifts", "the shifts of {}")],
    (Module, "at_shift_end"): [Feature("pauses", "pipetting that pauses between the shifts of {}")],
    (JobClass, "priority"): [Feature("priorities", "priorities", lambda line, _: line.has_priorities)],
    (JobClass, "delay"): [
        Feature("delay", "the delay before the line of {}", lambda line, jobs: jobs.delay_time.mean)
    ],
    (Arrivals, "profile"): [
        Feature(
            "profile",
            "the daily arrival profile of {}",
            lambda line, arrivals: arrivals.rate > 0 and len(set(arrivals.profile)) > 1,
        )
    ],
    (Arrivals, "week"): [
        Feature("week", "the weekly arrival pattern of {}", lambda line, arrivals: arrivals.weekly)
    ],
    (Arrivals, "batch"): [
        Feature("batches", "the batch arrivals of {}", lambda line, arrivals: arrivals.batch_mean > 1)
    ],
    (Module, "dispatch"): [
        Feature("dispatch", "the dispatch rule of {}", lambda line, module: not callable(module.dispatch)),
        Feature(
            "python dispatch", "your own dispatch rule at {}", lambda line, module: callable(module.dispatch)
        ),
    ],
    (Module, "slack_weight"): [Feature("slack weight", "the weight of the dispatch rule at {}")],
    (Module, "longest_wait"): [Feature("longest wait", "the longest wait at {}")],
    (Line, "known_times"): [Feature("known times", "rules that know each job's own times")],
    **{(Line, key): _TUBES for key in ("tubes", "tests", "rack", "centrifuge", "release")},
    **{(Module, key): _TUBES for key in ("pipetting", "channels")},
    (Visit, "rerun"): [Feature("reruns", "the reruns of {}")],
}
LIVE_ROUTING = "policy"


def features(line: Line, plan: Plan | None = None) -> dict[str, str]:
    """The features in use, each with words that name its first use."""
    # A line cannot change, and optimisers ask this of one line thousands of times.
    if "_features" not in vars(line):
        vars(line)["_features"] = _line_features(line)
    found = dict(vars(line)["_features"])
    if plan is not None and not isinstance(plan, Routing):
        found[LIVE_ROUTING] = f"live routing ({plan_name(plan)!r})"
    return found


def refuse_beyond(line: Line, plan: Plan, *, method: str, takes: Collection[str], advice: str = "") -> None:
    """Refuse, by name, every feature in use that `method` has not declared in `takes`."""
    if beyond := [words for feature, words in features(line, plan).items() if feature not in takes]:
        raise NotApplicableError(f"{method} cannot represent {', nor '.join(beyond)}{advice}")


def representable(line: Line, plan: Plan, *, method: str, takes: Collection[str]) -> Routing:
    """The fixed routing, for an analytic method that can represent everything in the line."""
    if line.tubes:
        raise NotApplicableError(
            f"{method} cannot represent tubes and tests; simulation can. `compare` and `convert` summarise "
            "such a line as classes of racks"
        )
    refuse_beyond(line, plan, method=method, takes=takes, advice="; simulation can")
    assert isinstance(plan, Routing)
    return plan


def _has_downtime(module: Module, weekly: bool) -> bool:
    return any(window.duration and window.weekly == weekly for window in module.downtime)


def _line_features(line: Line) -> dict[str, str]:
    found: dict[str, str] = {}
    for owner, whole in (
        *((f"module {name!r}", module) for name, module in line.modules.items()),
        ("the line", line),
        *((f"class {name!r}", job_class) for name, job_class in line.classes.items()),
    ):
        parts: Iterable[Any] = (line,) if whole is line else _parts(whole)
        for part in parts:
            for field, default, feature in _optional_fields(part.__class__):
                value = getattr(part, field)
                in_use = bool(value) if default is MISSING else value != default
                if in_use and feature.name not in found and feature.has_effect(line, part):
                    found[feature.name] = feature.words.format(owner)
    return found


def _parts(value: object) -> Iterator[Any]:
    """A model object, and all the model objects inside it."""
    if hasattr(value, "__dataclass_fields__"):
        yield value
        for field in value.__dataclass_fields__:
            if not isinstance(inner := getattr(value, field), (float, int, str, type(None))):
                yield from _parts(inner)
    elif isinstance(value, Mapping):
        for inner in value.values():
            yield from _parts(inner)
    elif isinstance(value, tuple) and value and not isinstance(value[0], (float, int)):
        for inner in value:
            yield from _parts(inner)


@cache
def _optional_fields(kind: Any) -> list[tuple[str, object, Feature]]:
    """Each field of a type that is not in the paper, with its default and its feature."""
    optional: list[tuple[str, object, Feature]] = []
    for field in fields(kind):
        if any(field.name in IN_THE_PAPER.get(base, ()) for base in kind.__mro__):
            continue
        described = (FEATURES.get((base, field.name)) for base in kind.__mro__)
        unnamed = [Feature(field.name, f"the setting `{field.name}` of {{}}")]
        optional += (
            (field.name, field.default, feature) for feature in next(filter(None, described), unnamed)
        )
    return optional
