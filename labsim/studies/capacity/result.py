"""What `capacity` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from labsim.model.line import Line
from labsim.model.routes.routing import Plan, plan_name
from labsim.optimization.class_changes import ClassChange
from labsim.results.estimate import Estimate
from labsim.results.result import Result
from labsim.results.shown import JSON_FORMAT, Shown
from labsim.simulation.measuring.targets import Target
from labsim.studies.capacity.causes import Cause
from labsim.studies.capacity.search import FOUND as FOUND, SATURATED as SATURATED, UNREACHABLE as UNREACHABLE
from labsim.version import __version__

if TYPE_CHECKING:
    import pandas as pd

AT_LEAST = "at least"


@dataclass(frozen=True, kw_only=True)
class Improvement:
    """The load that a change adds, and the load that the line then takes. `status` is as Capacity's.

    `module` is empty for a change to the whole line. One that is `free` costs nothing. For the best of
    those, `losers` and `p99` (before and after) are measured at the load found.
    """

    module: str
    change: str
    gain: Estimate
    load: float
    status: str
    free: bool = False
    losers: tuple[ClassChange, ...] = ()
    p99: tuple[Estimate, Estimate] | None = None

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "gain": self.gain.to_dict(),
            "losers": [loss.to_dict() for loss in self.losers],
            "p99": self.p99 and {"before": self.p99[0].to_dict(), "after": self.p99[1].to_dict()},
        }


@dataclass(frozen=True, kw_only=True, repr=False)
class Capacity(Shown):
    """The highest `load`, a factor on the model's arrival rates, at which the line meets its targets.

    Simulation confirmed every target at the lower end of `interval`, and a miss at its upper end.
    `status` is "found"; "unreachable" where even an empty line misses a target, and the load is 0;
    or "saturated" where the targets hold up to 98% of `saturation`, the highest load with a steady state.
    `result` is the simulation at that load, `figures` its figure for each target, and `binding` the
    target that fails first. `surrogate` has the method that bracketed the load, if any, and its value.

    `bottleneck` is the most loaded module that the binding target's jobs visit, and is full at the load
    `bottleneck_saturation`. Where `bottleneck_groups` spread that load evenly, it is the first of
    `bottleneck_modules`. `cause` says why a target is not met at the model's own load. A line that is
    `limited_by_blocking` is full at `saturation` for want of room, before any module is. One that
    is `limited_by_centrifuge` is full there because tubes pile up before the centrifuges.

    On a line with refits, `interval` allows for what the log left open, and `interval_as_fitted` is that of
    the simulation alone. Where `unknown_modules`, of which the log says little, set the load, the status is
    "at least". Only the interval's lower end is then a finding.
    """

    line: Line
    routing: Plan
    targets: tuple[Target, ...]
    status: str
    load: Estimate
    interval: tuple[float, float]
    binding: Target
    figures: tuple[Estimate, ...]
    bottleneck: str
    saturation: float
    surrogate: tuple[str, float] | None
    improvements: tuple[Improvement, ...]
    result: Result
    curve: Mapping[float, tuple[Estimate, ...]] = field(compare=False)  # The figures at each simulated load.
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    bottleneck_modules: tuple[str, ...] = ()
    bottleneck_groups: tuple[str, ...] = ()
    bottleneck_saturation: float | None = None
    cause: Cause | None = None
    limited_by_blocking: bool = False
    limited_by_centrifuge: bool = False
    interval_as_fitted: tuple[float, float] | None = None
    unknown_modules: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        peak = self.result.peaks.get(self.bottleneck)
        return {
            "format": JSON_FORMAT,
            "status": self.status,
            "load": self.load.to_dict(),
            "interval": list(self.interval),
            "interval_as_fitted": self.interval_as_fitted and list(self.interval_as_fitted),
            "unknown_modules": list(self.unknown_modules),
            "targets": [
                {
                    "target": target.text,
                    "class": target.job_class,
                    "figure": target.figure,
                    "limit": target.limit,
                    "reached": figure.to_dict(),
                    "binding": target == self.binding,
                }
                for target, figure in zip(self.targets, self.figures, strict=True)
            ],
            "bottleneck": self.bottleneck,
            "bottleneck_modules": list(self.bottleneck_modules),
            "bottleneck_groups": list(self.bottleneck_groups),
            "bottleneck_saturation": self.bottleneck_saturation,
            "bottleneck_peak": peak and peak.to_dict(),
            "cause": self.cause and self.cause.to_dict(),
            "saturation": self.saturation,
            "limited_by_blocking": self.limited_by_blocking,
            **({"limited_by_centrifuge": self.limited_by_centrifuge} if self.line.tubes else {}),
            "surrogate": self.surrogate and {"method": self.surrogate[0], "load": self.surrogate[1]},
            "improvements": [improvement.to_dict() for improvement in self.improvements],
            "result": self.result.to_dict(),
            "line": self.line.name,
            "time_unit": self.line.time_unit,
            "routing": plan_name(self.routing),
            "settings": dict(self.settings),
            "warnings": list(self.warnings),
            "version": __version__,
        }

    def to_frame(self) -> "pd.DataFrame":
        """The line as it is, then each change, best first."""
        import pandas as pd

        rows: list[tuple[Any, ...]] = [
            ("", "none", self.status, self.load.value, self.load.half_width, 0.0, None)
        ]
        rows += [
            (step.module, step.change, step.status, step.load, None, step.gain.value, step.gain.half_width)
            for step in self.improvements
        ]
        figures = ["load", "load_half_width", "gain", "gain_half_width"]
        return pd.DataFrame(rows, columns=["module", "change", "status", *figures]).astype(
            dict.fromkeys(figures, float)
        )
