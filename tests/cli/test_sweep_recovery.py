"""The real command, stopped in each way that it must survive."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import labsim

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

LOADS = [round(0.5 + 0.02 * step, 2) for step in range(24)]
OPTIONS = {"load": LOADS, "jobs": 2000, "replications": 5}
SWEEP = ["sweep", "scenario1", "--load", "0.5:0.96:0.02", "--jobs", "2000", "--replications", "5", "--json"]


@pytest.fixture(scope="module")
def undisturbed():
    return labsim.sweep(labsim.load("scenario1"), workers=1, **OPTIONS)


@contextmanager
def started(folder, *arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen([sys.executable, *arguments], cwd=folder, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def stored(folder):
    return len(list(folder.glob("labsim-store/v1/[!.]*.json")))


def resumed(folder):
    return labsim.sweep(labsim.load("scenario1"), workers=1, store=folder / "labsim-store", **OPTIONS)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_it_goes_on_after_a_signal(tmp_path, undisturbed, name, status):
    def hear_ctrl_c():  # A test run in the background inherits that it is ignored.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with started(tmp_path, "-m", "labsim", *SWEEP, "--workers", "2", preexec_fn=hear_ctrl_c) as process:
        wait_until(lambda: stored(tmp_path) >= 2)
        process.send_signal(getattr(signal, name))
        out, err = process.communicate()
    assert (process.returncode, out) == (status, "") and "Traceback" not in err
    again = resumed(tmp_path)
    assert 2 <= again.reused < len(LOADS) and again == undisturbed


@pytest.mark.slow
def test_workers_leave_standard_input_and_the_users_script_alone_and_die_with_it(tmp_path):
    (tmp_path / "script.py").write_text("""import time, labsim
print("started", flush=True)

def stalled(line, routing):  # A user's method runs in this process, so the pool gets the other cells.
    time.sleep(600)

line = labsim.load("scenario1")
labsim.sweep(line, load=[0.5, 0.6], method=["qna", stalled], workers=2, store="labsim-store")
""")
    with started(tmp_path, "script.py", stdin=subprocess.DEVNULL) as process:
        wait_until(lambda: stored(tmp_path) == 2)
        children = psutil.Process(process.pid).children(recursive=True)
        # On Windows, a thread that reads a pipe on standard input hangs the loading of SciPy.
        if sys.platform == "linux":
            assert not any("pipe" in str(Path(f"/proc/{child.pid}/fd/0").readlink()) for child in children)
        process.kill()

        def has_ended(child):
            with suppress(psutil.NoSuchProcess):
                return child.status() == psutil.STATUS_ZOMBIE
            return True

        wait_until(lambda: all(map(has_ended, children)))
        out, err = process.communicate()
    assert children and out == "started\n" and "Traceback" not in err


def test_it_goes_on_after_a_full_disk(tmp_path, undisturbed, monkeypatch):
    write = type(tmp_path).write_text

    def filling(path, text, **options):
        if stored(tmp_path) < 3:
            return write(path, text, **options)
        write(path, text[:200], **options)
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as full, pytest.raises(labsim.InputError, match=r"No space left.*are kept"):
        full.setattr(type(tmp_path), "write_text", filling)
        resumed(tmp_path)
    assert len(list(tmp_path.glob("labsim-store/v1/*"))) == 3
    again = resumed(tmp_path)
    assert again.reused == 3 and again == undisturbed


@pytest.mark.slow
def test_two_runs_share_a_folder(tmp_path, undisturbed):
    with started(tmp_path, "-m", "labsim", *SWEEP, "--workers", "1") as process:
        wait_until(lambda: stored(tmp_path))
        here = resumed(tmp_path)
        out, _ = process.communicate()
    assert here == undisturbed and json.loads(out) == undisturbed.to_dict()
    assert resumed(tmp_path).reused == len(LOADS)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(tmp_path, undisturbed):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(n_workers=0, protocol="tcp", processes=True, **loopback)
        )
        client = stack.enter_context(distributed.Client(cluster))
        worker = [
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--nthreads",
            "1",
            "--no-nanny",
        ]
        worker += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [
            stack.enter_context(started(tmp_path, *worker, "--name", name, stderr=subprocess.DEVNULL))
            for name in "ab"
        ]
        client.wait_for_workers(2, timeout=180)
        process = stack.enter_context(
            started(tmp_path, "-m", "labsim", *SWEEP, "--scheduler", cluster.scheduler_address)
        )

        def busy():
            return any(
                worker.name == "a" and worker.processing
                for worker in list(cluster.scheduler.workers.values())
            )

        wait_until(lambda: stored(tmp_path) and busy())
        workers[0].kill()
        assert stored(tmp_path) < len(LOADS)
        out, err = process.communicate(timeout=180)
        assert process.returncode == 0, err
        assert len(client.nthreads()) == 1
    assert json.loads(out) == undisturbed.to_dict()
