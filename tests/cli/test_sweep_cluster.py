"""A Dask cluster that cannot run a sweep is reported, never waited for in silence. All is on loopback."""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager

import pytest

import labsim

distributed = pytest.importorskip("distributed")

SWEEP = ["sweep", "scenario1", "--method", "qna", "--load", "0.5,0.6", "--json", "--scheduler"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
DEADLINE = 60
MISSING = "raise ModuleNotFoundError(\"No module named 'labsim'\")"


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, protocol="tcp", processes=False, **options
    ) as local:
        yield local


@contextmanager
def machine(folder, program, *arguments, cells_module):
    """Run a Dask program whose labsim has only this text for the module that works out cells."""
    package = folder / "machine/labsim/studies/sweep"
    package.mkdir(parents=True)
    for level in (package, *package.parents[:2]):
        (level / "__init__.py").touch()
    (package / "cells.py").write_text(cells_module)
    command = [sys.executable, "-m", f"distributed.cli.{program}", *arguments, *LOOPBACK]
    environment = os.environ | {"PYTHONPATH": str(folder / "machine")}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def in_background(function, *arguments, **options):
    """A future that a hang cannot keep the tests waiting for."""
    future = Future()

    def run():
        try:
            future.set_result(function(*arguments, **options))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def wait_until(condition):
    deadline = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells_module", "cause"),
    [(MISSING, "cannot load labsim"), ("def code_digest(): return 'other'", "has another labsim")],
    ids=["missing", "other"],
)
def test_a_worker_without_this_labsim_is_named_before_any_cell_is_sent(
    cli, tmp_path, cluster, cells_module, cause
):
    address = cluster.scheduler_address
    with machine(tmp_path, "dask_worker", address, "--no-nanny", cells_module=cells_module):
        code, out, err = in_background(cli, *SWEEP, address).result(DEADLINE)
        (worker,) = cluster.scheduler.workers
        assert (code, out) == (2, "") and f"the worker at {worker} {cause}" in err
        assert cluster.scheduler.n_tasks == 0
        with distributed.Client(cluster) as client, pytest.raises(labsim.InputError, match=cause):
            line = labsim.load("scenario1")
            in_background(labsim.sweep, line, executor=client.get_executor()).result(DEADLINE)


def test_a_scheduler_without_labsim_gets_one_message(cli, tmp_path):
    file = tmp_path / "scheduler.json"
    with machine(tmp_path, "dask_scheduler", "--port", "0", "--scheduler-file", file, cells_module=MISSING):
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        code, _, err = in_background(cli, *SWEEP, address).result(DEADLINE)
    assert code == 2 and f"Error: the scheduler at {address} cannot load labsim" in err


def test_tls_without_its_configuration_gets_one_message(cli, cluster):
    code, _, err = cli(*SWEEP, cluster.scheduler_address.replace("tcp", "tls"))
    assert code == 2 and err.count("\n") == 1 and "distributed.comm.tls" in err


def test_a_sweep_that_loses_its_last_worker_keeps_saying_so_and_goes_on_with_the_next(
    cluster, caplog, monkeypatch
):
    monkeypatch.setattr("labsim.studies.sweep.cluster.POLL", 0.05)
    monkeypatch.setattr("labsim.studies.sweep.cluster.FIRST_REMINDER", 0.1)
    line, released = labsim.load("scenario1"), distributed.Event

    def held(line, routing):
        released("released", distributed.get_client()).wait(DEADLINE)
        return labsim.analyze(line, routing)

    with distributed.Client(cluster) as client:
        cluster.scale(1)
        client.wait_for_workers(1)
        running = in_background(labsim.sweep, line, method=held, executor=client.get_executor())
        wait_until(lambda: any(worker.processing for worker in list(cluster.scheduler.workers.values())))
        caplog.clear()
        (worker,) = cluster.scheduler.workers
        client.sync(cluster.scheduler.remove_worker, worker, stimulus_id="lost")
        wait_until(lambda: caplog.text.count("has no workers") >= 3)
        released("released", client).set()
        cluster.scale(2)
        mean = running.result(DEADLINE).to_frame()["mean"][0]
    assert mean == labsim.analyze(line).tat.mean.value and "No cell has finished for" in caplog.text
