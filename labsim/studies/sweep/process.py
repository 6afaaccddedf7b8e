"""The start of a sweep's worker process. It imports little, so that it takes effect at once."""

import gc
import os
import signal
import threading
import time
from contextlib import suppress
from importlib import import_module

_POLL_SECONDS = 0.2


def prepare_worker(parent_id: int) -> None:
    """Make the process silent and tie it to its parent's life, then load what a cell needs."""
    # The parent answers Ctrl-C, and works out again any cell that fails here.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):
        os.dup2(nowhere, descriptor)
    threading.Thread(target=_exit_with_parent, args=(parent_id,), daemon=True).start()
    gc.set_threshold(50_000)
    import_module("labsim.studies.sweep.cells")


def _exit_with_parent(parent_id: int) -> None:
    """Loky's workers would outlive a parent that is killed."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    os._exit(0)
