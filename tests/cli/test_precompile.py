"""The second process of a first run starts only when it can help, and never outlives its command."""

import os
import subprocess
import sys
from contextlib import suppress

import pytest
from numba.core import event

from labsim.cli import precompile


@pytest.fixture
def started(monkeypatch):
    """The processes that were started. Each is a stand-in that would run for a minute."""
    processes = []

    def start(jobs):
        processes.append(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"]))
        return processes[-1]

    monkeypatch.setattr(precompile, "_start", start)
    return processes


def compile_a_kernel():
    with event.trigger_event("numba:compile"):
        pass


@pytest.mark.parametrize("interrupted", [False, True])
def test_one_process_starts_and_is_ended_with_the_command(started, interrupted):
    with suppress(KeyboardInterrupt), precompile.precompiling("qna", workers=2):
        assert not started
        compile_a_kernel()
        compile_a_kernel()
        (process,) = started
        assert process.poll() is None
        if interrupted:
            raise KeyboardInterrupt
    assert process.returncode not in (None, 0)


def test_one_worker_means_one_core(started):
    with precompile.precompiling("qna", workers=1):
        compile_a_kernel()
    assert not started


def test_a_process_that_cannot_start_does_not_stop_the_command(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", os.fspath(tmp_path / "missing"))
    with pytest.raises(OSError):
        precompile._start(("qna",))
    with precompile.precompiling("qna", workers=2):
        compile_a_kernel()


@pytest.mark.slow
@pytest.mark.parametrize("orphaned", [False, True])
def test_it_fills_the_cache_unless_its_command_has_gone(monkeypatch, tmp_path, orphaned):
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.fspath(tmp_path))
    with precompile._start(("qna", "refined", "simulation")) as process:
        if orphaned:
            process.stdout.close()
        assert process.wait(300) == 0
    for kernel in ("qna_kernels.objective", "join._join", "sampler._draw_times"):
        assert any(tmp_path.rglob(f"{kernel}-*")) != orphaned
