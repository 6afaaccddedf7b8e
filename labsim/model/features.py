"""What a line has beyond the paper's, so that a method can refuse what it cannot represent."""

from collections.abc import Collection

from labsim.errors import NotApplicableError
from labsim.model.line import Line
from labsim.model.routing import Plan, Routing, plan_name


def features(line: Line, plan: Plan | None = None) -> dict[str, str]:
    """The features in use, each with words that name its first use.

    The keys are servers, transport, downtime, failures, groups, priorities, profile and policy.
    """
    found: dict[str, str] = {}
    for name, module in line.modules.items():
        for feature, used, words in (
            ("servers", module.servers > 1, "several pipettors at"),
            ("transport", module.transport > 0, "the transport time to"),
            ("downtime", bool(line.windows(name)), "the daily downtime of"),
            ("failures", module.failures is not None and module.failures.repair.mean > 0, "the failures of"),
        ):
            if used:
                found.setdefault(feature, f"{words} module {name!r}")
    if line.groups:
        found["groups"] = f"the group {next(iter(line.groups))!r}"
    if len({job_class.priority for job_class in line.classes.values()}) > 1:
        found["priorities"] = "priorities"
    for name, job_class in line.classes.items():
        if job_class.arrivals.varies:
            found.setdefault("profile", f"the daily arrival profile of class {name!r}")
    if plan is not None and not isinstance(plan, Routing):
        found["policy"] = f"live routing ({plan_name(plan)!r})"
    return found


def is_plain(line: Line, plan: Plan) -> bool:
    """Whether every module is one pipettor, always up, serving fixed routes first come, first served."""
    return features(line, plan).keys() <= {"groups", "profile"}


def is_daily(line: Line) -> bool:
    """Whether the time of day matters."""
    return not features(line).keys().isdisjoint({"profile", "downtime"})


def representable(line: Line, plan: Plan, *, method: str, takes: Collection[str]) -> Routing:
    """The fixed routing, if `method`, which `takes` some features, can represent everything in the line."""
    beyond = [words for feature, words in features(line, plan).items() if feature not in takes]
    if beyond or not isinstance(plan, Routing):
        raise NotApplicableError(f"{method} cannot represent {', nor '.join(beyond)}; simulation can")
    return plan
