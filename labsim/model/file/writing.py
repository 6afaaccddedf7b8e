"""From a Line to the text of a model file."""

from collections.abc import Mapping
from typing import Any

import tomlkit

from labsim.errors import InputError
from labsim.files import MODEL, FilePath, write_text
from labsim.model.arrivals import Arrivals, Batch
from labsim.model.distributions import Distribution, as_distribution
from labsim.model.file.schema import FORMAT
from labsim.model.line import Line
from labsim.model.parts import SLACK_WEIGHT, JobClass, Module, Pipetting, checked
from labsim.model.refits import Refits
from labsim.model.timetable import Downtime, Shift
from labsim.model.tubes.parts import Centrifuge, Rack, Test, TubeStream

_SECTIONS = ("modules", "groups", "classes", "tests", "tubes", "routings", "policies")
_REFITS_REMARK = (
    "# Variants that the log fits about as well. They widen intervals, and change no simulation.\n"
)


def save(line: Line, path: FilePath) -> None:
    """Write a model file that loads back equal to `line`."""
    write_text(path, dumps(checked(line, Line, "line")), kind=MODEL)


def to_dict(line: Line) -> dict[str, Any]:
    """The tables of the line's model file, with every time in the line's unit and defaults left out."""
    return _given(
        format=FORMAT,
        name=line.name or None,
        time_unit=line.time_unit,
        max_jobs=line.max_jobs,
        known_times=line.known_times or None,
        rack=line.rack and _rack(line.rack),
        centrifuge=line.centrifuge and _centrifuge(line.centrifuge),
        release=_optional_time(line.release),
        caveats=line.caveats or None,
        modules={name: _module(module) for name, module in line.modules.items()},
        groups={name: list(members) for name, members in line.groups.items()} or None,
        classes=None if line.tubes else {name: _job_class(jobs) for name, jobs in line.classes.items()},
        tests={name: _test(test) for name, test in line.tests.items()} or None,
        tubes={name: _tube_stream(stream) for name, stream in line.tubes.items()} or None,
        routings={name: routing.to_dict() for name, routing in line.routings.items()} or None,
        policies={name: policy.to_dict() for name, policy in line.policies.items()} or None,
        refits=line.refits and _refits(line.refits),
    )


def dumps(line: Line) -> str:
    """The text of the line's model file."""
    document = to_dict(line)
    refits = document.pop("refits", None)
    sections = [_entries({key: value for key, value in document.items() if key not in _SECTIONS})]
    for kind in (kind for kind in _SECTIONS if kind in document):
        if kind in ("groups", "tests"):
            sections.append(f"[{kind}]\n" + _entries(document[kind]))
        else:
            sections += (section_text(kind, name, table) for name, table in document[kind].items())
    if refits:
        speeds = _entries(refits.pop("speeds", {}), prefix="speeds.")
        sections.append(f"[refits]\n{_REFITS_REMARK}{_entries(refits)}{speeds}")
    # There may be thousands of orders, so they come last.
    for name, stream in line.tubes.items():
        for key, orders in (("panels", stream.panels), ("orders", stream.orders)):
            if orders:
                sections.append(f"[tubes.{_key(name)}.{key}]\n" + _entries(orders))
    return "\n".join(sections)


def _given(**fields: Any) -> dict[str, Any]:
    return {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in fields.items()
        if value is not None
    }


def _shape(of: Distribution | Arrivals) -> dict[str, Any]:
    return _given(scv=None if of.samples else of.scv, family=of.family, samples=of.samples)


def _time(time: Distribution) -> float | dict[str, Any]:
    return time.mean if time.scv == 0 and time.family is None else {"mean": time.mean, **_shape(time)}


def _optional_time(time: Distribution | float | None) -> float | dict[str, Any] | None:
    return None if time is None else _time(as_distribution(time))


def _module(module: Module) -> dict[str, Any]:
    failures = module.failures
    if callable(module.dispatch):
        raise InputError("a dispatch rule that is a Python function cannot be written to a model file")
    return _given(
        servers=module.servers if module.servers != 1 else None,
        speed=module.speed if module.speed != 1 else None,
        pipetting=module.pipetting and _pipetting(module.pipetting),
        channels=module.channels,
        buffer=module.buffer,
        dispatch=module.dispatch if module.dispatch != "fifo" else None,
        slack_weight=module.slack_weight if module.slack_weight != SLACK_WEIGHT else None,
        longest_wait=module.longest_wait,
        transport=_time(module.transport_time) or None,
        shifts=[_recurring(shift) | {"servers": shift.servers} for shift in module.shifts] or None,
        at_shift_end=module.at_shift_end if module.at_shift_end != "finish" else None,
        downtime=list(map(_recurring, module.downtime)) or None,
        failures=failures and {"uptime": _time(failures.uptime), "repair": _time(failures.repair)},
    )


def _recurring(window: Downtime | Shift) -> dict[str, Any]:
    return _given(days=window.days) | {"at": window.at, "for": window.duration}


def _batch(batch: Batch) -> int | dict[str, Any]:
    if batch.samples is None:
        return {"mean": batch.mean}
    return batch.samples[0] if len(batch.samples) == 1 else {"samples": list(batch.samples)}


def _arrivals(arrivals: Arrivals) -> dict[str, Any]:
    batch = arrivals.batch and _batch(arrivals.batch)
    return _given(
        rate=arrivals.rate, **_shape(arrivals), batch=batch, profile=arrivals.profile, week=arrivals.week
    )


def _job_class(job_class: JobClass) -> dict[str, Any]:
    return _given(
        priority=job_class.priority,
        due=job_class.due,
        arrivals=_arrivals(job_class.arrivals),
        delay=_optional_time(job_class.delay),
        visits={
            name: _given(
                service=_time(visit.service),
                incubation=_time(visit.incubation) or None,
                rerun=visit.rerun or None,
            )
            for name, visit in job_class.visits.items()
        },
    )


def _pipetting(pipetting: Pipetting) -> dict[str, Any]:
    return {"rack": _time(pipetting.rack_time), "tube": pipetting.tube, "test": pipetting.test}


def _test(test: Test) -> dict[str, Any]:
    can = test.can if test.can != test.on else None
    return _given(duration=_time(test.duration), on=test.on, can=can, rerun=test.rerun or None)


def _tube_stream(stream: TubeStream) -> dict[str, Any]:
    return _given(
        priority=stream.priority,
        due=stream.due,
        arrivals=_arrivals(stream.arrivals),
        delay=_optional_time(stream.delay),
        centrifuge=None if stream.centrifuge else False,
        panels=dict(stream.panels) or None,
        orders=dict(stream.orders) or None,
    )


def _refits(refits: Refits) -> dict[str, Any]:
    speeds = {module: list(factors) for module, factors in refits.speeds.items()}
    return _given(unknown=refits.unknown or None, rates=refits.rates, speeds=speeds or None)


def _rack(rack: Rack) -> dict[str, Any]:
    return _given(
        size=rack.size,
        wait=rack.wait,
        urgent_apart=None if rack.urgent_apart else False,
        urgent_wait=rack.urgent_wait,
        sharing=rack.sharing if rack.sharing != "soonest" else None,
        starts_tat=rack.starts_tat or None,
        reruns=rack.reruns if rack.reruns != "rack" else None,
    )


def _centrifuge(centrifuge: Centrifuge) -> dict[str, Any]:
    return _given(
        units=centrifuge.units,
        size=centrifuge.size,
        spin=_optional_time(centrifuge.spin),
        wait=centrifuge.wait,
        unload=centrifuge.unload or None,
        urgent_first=None if centrifuge.urgent_first else False,
    )


# Building a tomlkit document takes minutes for the largest lines, so tomlkit only quotes the text here.
def section_text(kind: str, name: str, table: Mapping[str, Any]) -> str:
    """The text of one module, class, stream, routing or policy, from its header on."""
    table = {key: value for key, value in table.items() if kind != "tubes" or key not in ("orders", "panels")}
    visits = table.pop("visits") if kind == "classes" else {}
    return f"[{kind}.{_key(name)}]\n" + _entries(table) + _entries(visits, prefix="visits.")


def _entries(table: Mapping[str, Any], prefix: str = "") -> str:
    return "".join(f"{prefix}{_key(key)} = {value_text(value)}\n" for key, value in table.items())


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def value_text(value: object) -> str:
    """A value as TOML, with tables on one line."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {value_text(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and any(isinstance(item, str) and len(item) > 60 for item in value):
        return "[\n" + "".join(f"    {value_text(item)},\n" for item in value) + "]"
    if isinstance(value, list):
        return "[" + ", ".join(map(value_text, value)) + "]"
    return tomlkit.string(value).as_string() if isinstance(value, str) else repr(value).removesuffix(".0")
