"""The analytic methods' errors on lines with the parts of real ones, in percent of the simulated figure."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from experiments.real_lines.references import reference
from labsim.analytic.methods import analyze
from labsim.errors import NotApplicableError
from labsim.model.line import Line
from labsim.model.loads.peaks import peaks
from labsim.model.loads.stability import module_loads
from labsim.results.result import Result


def scores(kind: str, seeds: Iterable[int]) -> pd.DataFrame:
    """Score a set of lines, with a row for each. A line that is refused or overloaded has no errors."""
    return pd.DataFrame({"seed": seed, **_score(*reference(kind, seed))} for seed in seeds).set_index("seed")


def _score(line: Line, truth: dict[str, Any]) -> dict[str, Any]:
    plan = line.routing()
    loads = [peak.load for peak in peaks(line, plan).values()] or module_loads(line, plan)
    row: dict[str, Any] = {"overloaded": not truth, "answer": "refused"}
    # The load is that of the peak where there is one, and else the share of the line's limit.
    row["load"] = 1 / truth["limit"] if "limit" in truth and not line.period else max(loads)
    with suppress(NotApplicableError):
        result = analyze(line, method="refined")
        row["answer"] = "warned" if result.warnings else "plain"
        if truth:
            row |= _errors(result, truth)
    if truth:
        row["half-width"] = 100 * truth["half_width"] / truth["mean"]
        with suppress(NotApplicableError):
            row["QNA mean"] = _error(analyze(line).tat.mean.value, truth["mean"])
        if line.blocks:
            modules = {name: replace(module, buffer=None) for name, module in line.modules.items()}
            roomy = analyze(replace(line, modules=modules, max_jobs=None), method="refined")
            row["mean, blocking ignored"] = _error(roomy.tat.mean.value, truth["mean"])
    return row


def _errors(result: Result, truth: dict[str, Any]) -> dict[str, float]:
    errors = {name: _error(result.tat.figures()[name].value, truth[name]) for name in ("mean", "p50", "p90")}
    class_means = np.array([of_class.tat.mean.value for of_class in result.classes.values()])
    errors["class means"] = np.nanmean(np.abs(_error(class_means, truth["class_means"])))
    if result.hours:
        by_hour = np.array([hour.tat.value for hour in result.week or result.hours])
        errors["hourly means"] = np.nanmean(np.abs(_error(by_hour, truth["hours"])))
    if result.highest_throughput:
        errors["throughput"] = _error(result.highest_throughput.value / result.line.rate, truth["limit"])
    if result.loader_wait:
        blocked = [float(module.blocked or 0) for module in result.modules.values()]
        errors["loader wait, of TAT"] = (
            100 * (result.loader_wait.value - truth["loader_wait"]) / truth["mean"]
        )
        errors["blocked, points"] = 100 * np.abs(np.subtract(blocked, truth["blocked"])).max()
    return errors


def _error(value: Any, truth: Any) -> Any:
    return 100 * (value / np.asarray(truth) - 1)
