"""One cell of a sweep: all that determines it, and working it out, here or on another machine."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from labsim.analytic.methods import analyze
from labsim.errors import InputError, NotApplicableError, OverloadError
from labsim.model.line import Line
from labsim.model.parts import checked
from labsim.model.routing import PolicyFunction
from labsim.model.stability import check_stable
from labsim.results.result import Evaluator, Result
from labsim.simulation.simulate import simulate
from labsim.version import __version__

OK, OVERLOADED, NOT_APPLICABLE = "ok", "overloaded", "not applicable"

# A cell's "status", the "reason" for any but ok, and its "result" as JSON.
Outcome = dict[str, Any]


@cache
def code_digest() -> str:
    """Tells apart two copies of one version whose numbers may differ, as after a `git pull`."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in ("model", "results", "stats", "analytic", "simulation"):
        # The refined method's fitted weights settle its numbers as much as its code does.
        files = [*(root / package).rglob("*.py"), *(root / package).rglob("*.npz")]
        for path in sorted(files, key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@dataclass(frozen=True, kw_only=True)
class Task:
    """`model` is the text of `line`, and `code` the digest of the labsim that asks."""

    line: Line
    model: str
    load: float
    routing: str | PolicyFunction
    method: str | Evaluator
    settings: Mapping[str, Any]
    code: str

    @property
    def built_in(self) -> bool:
        """Whether it runs none of the user's code, which could change unseen."""
        return isinstance(self.routing, str) and isinstance(self.method, str)

    @property
    def inputs(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "load": self.load,
            "routing": self.routing,
            "method": self.method,
            "settings": dict(self.settings),
            "version": __version__,
            "code": self.code,
            "numpy": np.__version__,
        }

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.inputs, sort_keys=True).encode()).hexdigest()[:32]


def evaluate(task: Task, workers: int = 1) -> Outcome:
    if task.code != code_digest():
        raise InputError(f"a worker has another labsim ({__version__}); install the same one everywhere")
    line = task.line.scaled(task.load)
    plan = line.routing(task.routing)
    try:
        check_stable(line, plan)
        if task.method == "simulation":
            result = simulate(line, plan, workers=workers, **task.settings)
        elif isinstance(task.method, str):
            result = analyze(line, plan, method=task.method, **task.settings)
        else:
            result = checked(task.method(line, plan), Result, "method")
    except (OverloadError, NotApplicableError) as error:
        status = OVERLOADED if isinstance(error, OverloadError) else NOT_APPLICABLE
        return {"status": status, "reason": str(error), "result": None}
    # Through JSON, so that a fresh outcome is just what a stored one would be.
    return {"status": OK, "reason": "", "result": json.loads(json.dumps(result.to_dict(), default=repr))}
