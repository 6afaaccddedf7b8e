"""Design clinical chemistry analyzer lines, and queueing networks like them.

>>> import labsim
>>> labsim.compare(labsim.load("erasmus").scaled(1.6), routing="historic", seed=1).plot()

The names in `__all__` are the public API; the modules under `labsim` are private.
"""

from importlib import import_module
from typing import Any

from labsim.version import __version__

# Each name is imported on first use, so that `labsim --help` loads no numerical library.
_HOMES = {
    "errors": ("InputError", "NotApplicableError", "OverloadError"),
    "model.distributions": ("Distribution",),
    "model.parts": ("Arrivals", "Downtime", "Failures", "JobClass", "Module", "Visit"),
    "model.routing": ("Dynamic", "Routing"),
    "model.line": ("Line",),
    "model.reading": ("load", "loads"),
    "model.writing": ("save",),
    "results.estimate": ("Estimate",),
    "results.tat": ("Tat",),
    "results.result": ("ClassResult", "ModuleResult", "Result"),
    "analytic.methods": ("analyze",),
    "analytic.tandem": ("Tandem",),
    "optimization.annealing": ("Schedule",),
    "optimization.optimize": ("optimize",),
    "studies.paired": ("compare_lines", "compare_routings"),
    "simulation.simulate": ("simulate",),
    "simulation.simpy_engine": ("SimpyEngine",),
    "logs.fit": ("fit",),
    "logs.replay": ("replay",),
    "logs.writing": ("write_log",),
    "logs.class_table": ("read_classes", "write_classes"),
    "studies.compare": ("compare",),
    "studies.sweep": ("sweep",),
    "studies.capacity": ("capacity",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = ["__version__", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'labsim' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"labsim.{_HOME_OF[name]}"), name)
    return value
