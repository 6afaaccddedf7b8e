"""What the experiments share: where output goes, timing, and holding figures to targets."""

import ctypes
import gc
import sys
import time
from collections.abc import Callable
from pathlib import Path


def output_folder(name: str) -> Path:
    """Make and return an experiment's folder under experiments/output/."""
    folder = Path(__file__).with_name("output") / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def cpu_seconds(function: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of some calls: other work on the machine only ever adds to it."""
    return _least(function, repeats, time.process_time)


def wall_seconds(function: Callable[[], object], repeats: int = 3) -> float:
    """The least elapsed time of some calls."""
    return _least(function, repeats, time.perf_counter)


def _least(function: Callable[[], object], repeats: int, clock: Callable[[], float]) -> float:
    times = []
    for _ in range(repeats):
        start = clock()
        function()
        times.append(clock() - start)
    return min(times)


class Targets:
    """Prints each figure beside its target, and fails the run if any is missed."""

    def __init__(self) -> None:
        self.missed: list[str] = []

    def at_least(self, what: str, measured: float, target: float) -> None:
        self._record(what, measured, f"at least {target:g}", measured >= target)

    def at_most(self, what: str, measured: float, target: float) -> None:
        self._record(what, measured, f"at most {target:g}", measured <= target)

    def finish(self) -> None:
        """Exit with an error that names the missed targets, if there are any."""
        if self.missed:
            sys.exit("Missed: " + "; ".join(self.missed))

    def _record(self, what: str, measured: float, target: str, met: bool) -> None:
        print(f"{what}: {measured:.4g} (target {target}){'' if met else '  MISSED'}", flush=True)
        if not met:
            self.missed.append(what)


def reset_peak() -> None:
    """On Linux, hand freed memory back and forget the peak so far, which would hide a part of the next."""
    if (refs := Path("/proc/self/clear_refs")).exists():
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        refs.write_text("5")


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the process that started this one too.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
