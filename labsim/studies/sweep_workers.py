"""Sharing out a sweep's cells: over this machine's cores, or on an executor.

Short cells spend much of their time in Python, so cores need processes. Those of `multiprocessing`
would run a user's script again unless it guards against that, and outlive a parent that is killed;
a helper here does neither.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from itertools import islice

from labsim.errors import InputError
from labsim.studies.sweep_cells import Outcome, Task, evaluate

# Takes a cell's number and its outcome. It may be called from several threads at once.
Keep = Callable[[int, Outcome], None]

HEAD_START = 0.3  # Seconds. A sweep that is done by then starts no process.
_MOST_SUBMITTED = 2000
_SERVE = "import gc; gc.set_threshold(50_000); from labsim.studies.sweep_workers import serve; serve()"


def run_here(tasks: Mapping[int, Task], keep: Keep, workers: int) -> None:
    """Work in this process, and in helpers that join in as soon as they have started."""
    shared = deque((number, task) for number, task in tasks.items() if task.built_in)
    processes = max(min(workers, len(shared)), 1)
    threads, stop = workers // processes, threading.Event()
    helpers = [_Helper(shared, keep, threads, stop) for _ in range(processes - 1)]
    try:
        for helper in helpers:
            helper.start()
        for number, task in tasks.items():
            if not task.built_in:
                keep(number, evaluate(task, workers))
        for number, task in _taken(shared):
            keep(number, evaluate(task, threads))
        for helper in helpers:
            with helper.busy:
                pass
        # What a helper gave back, because it died or met an error, is done here, where errors are raised.
        for number, task in _taken(shared):
            keep(number, evaluate(task, workers))
    finally:
        stop.set()
        for helper in helpers:
            helper.end()


def run_on(executor: Executor, tasks: Mapping[int, Task], keep: Keep) -> None:
    waiting = iter(tasks.items())
    running: dict[Future[Outcome], int] = {}
    try:
        while True:
            for number, task in islice(waiting, _MOST_SUBMITTED - len(running)):
                running[executor.submit(evaluate, task)] = number
            if not running:
                return
            # Dask cancels a future without waking those who wait for it, hence the timeout.
            wait(running, timeout=1, return_when=FIRST_COMPLETED)
            done = [future for future in running if future.done()]
            for future in sorted(done, key=lambda own: own.cancelled() or own.exception() is not None):
                keep(running.pop(future), future.result())
    finally:
        for future in running:
            future.cancel()


@contextmanager
def dask_executor(address: str, notify: Callable[[str], None]) -> Iterator[Executor]:
    """The workers of a Dask scheduler, which reruns the cells of any that it loses."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: in the folder of labsim, run pip install ".[dask]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        if not client.nthreads():
            notify(f"The scheduler at {address} has no workers yet; waiting for some.")
        yield client.get_executor(pure=False)
    except (CancelledError, OSError, distributed.KilledWorker, ImportError) as error:
        cause = f"the cluster at {address} failed ({str(error) or type(error).__name__})"
        raise InputError(f"{cause}; the same sweep goes on from the cells that are stored") from None
    finally:
        client.close()


def _taken(shared: deque[tuple[int, Task]]) -> Iterator[tuple[int, Task]]:
    with suppress(IndexError):
        while True:
            yield shared.popleft()


class _Helper(threading.Thread):
    """Feeds one process. It is `busy` from taking a cell until that is kept or given back."""

    def __init__(
        self, shared: deque[tuple[int, Task]], keep: Keep, threads: int, stop: threading.Event
    ) -> None:
        super().__init__(daemon=True)
        self.busy = threading.Lock()
        self._shared, self._keep, self._threads, self._stopping = shared, keep, threads, stop
        self._starting = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def run(self) -> None:
        self._stopping.wait(HEAD_START)
        with suppress(Exception):  # Its cell goes back to the caller, who meets any error in turn.
            with self._starting:
                if self._stopping.is_set() or not self._shared:
                    return
                self._process = process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _SERVE],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
                )
            with process:
                self._feed(process)

    def end(self) -> None:
        with self._starting:
            if self._process:
                self._process.kill()
        if self.is_alive():
            self.join()

    def _feed(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin and process.stdout
        pickle.load(process.stdout)  # It is ready.
        with self.busy:
            for number, task in _taken(self._shared):
                try:
                    pickle.dump((task, self._threads), process.stdin)
                    process.stdin.flush()
                    self._keep(number, pickle.load(process.stdout))
                except Exception:
                    self._shared.appendleft((number, task))
                    raise


def serve() -> None:
    """A helper's process: tasks come on standard input, and outcomes leave on standard output."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    tasks: queue.SimpleQueue[tuple[Task, int]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # The parent is gone, so stop even in the middle of a cell.

    threading.Thread(target=listen, daemon=True).start()
    outcome: Outcome | None = None
    try:
        while True:
            pickle.dump(outcome, answers)
            answers.flush()
            outcome = evaluate(*tasks.get())
    finally:
        os._exit(1)
