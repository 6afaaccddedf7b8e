"""Shortens a command's first run on a machine, by compiling some of its kernels on a second core.

Numba compiles one kernel at a time in a process. So when a command finds that it has to compile, it
starts a second process, which runs a tiny job and so puts the kernels that the command needs last into
the cache. The command never waits for it: whatever is not there in time, it compiles itself.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

Job = Literal["qna", "refined", "simulation", "events"]  # The last is the engine for lines of any kind.


@contextmanager
def precompiling(*jobs: Job, workers: int | None) -> Iterator[None]:
    """Have the kernels of `jobs` compiled meanwhile, if the block compiles anything and has a spare core."""
    from labsim.kernels import on_compile
    from labsim.simulation.threads import worker_count

    process: subprocess.Popen[bytes] | None = None
    wanted = worker_count(workers) > 1

    def start_once() -> None:
        nonlocal process, wanted
        if wanted:
            wanted = False
            with suppress(OSError):  # Without it the command is only slower.
                process = _start(jobs)

    try:
        with on_compile(start_once):
            yield
    finally:
        if process is not None:
            with process:  # Leaving this closes its pipe, and waits until it has gone.
                process.kill()


def _start(jobs: tuple[Job, ...]) -> subprocess.Popen[bytes]:
    # It must import this same copy of labsim, and nothing else from the user's folder.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *jobs],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def _compile(jobs: list[str]) -> None:
    """Run each job on a bundled line. This is the second process."""
    import labsim
    from labsim.kernels import on_compile

    line = labsim.load("erasmus")
    with on_compile(_end_if_orphaned):
        for job in jobs:
            if job == "simulation":
                labsim.simulate(line, precision=0.1, workers=1)
            elif job == "events":
                labsim.simulate(line, "dynamic", precision=0.1, workers=1)
            else:
                labsim.analyze(line, method=job).figures()


def _end_if_orphaned() -> None:
    """A command that is killed cannot end this process, but then nobody holds the other end of its pipe."""
    try:
        os.write(sys.stdout.fileno(), b".")
    except OSError:
        os._exit(0)


if __name__ == "__main__":
    _compile(sys.argv[1:])
