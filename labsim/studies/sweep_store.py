"""Finished cells on disk: a JSON file each, named by a digest of all that determines it.

A file appears whole or not at all, and two runs that write the same one write the same bytes, so
there is no lock to be left behind.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from labsim.errors import InputError
from labsim.files import FilePath, check_writable, write_text
from labsim.studies.sweep_cells import Outcome, Task

FORMAT = 1


class Store:
    def __init__(self, folder: FilePath) -> None:
        self._cells = Path(folder) / f"v{FORMAT}"
        try:
            self._cells.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot be the folder of a store: {error.strerror}", file=folder) from None

    def check_writable(self) -> None:
        try:
            check_writable(self._cells / "cell.json")
        except InputError as error:
            error.file = self._cells
            raise

    def get(self, task: Task) -> Outcome | None:
        """The stored outcome. A file that is damaged counts as none, and so is worked out again."""
        try:
            document = json.loads(self._path(task).read_bytes())
            outcome = {name: document[name] for name in ("status", "reason", "result")}
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None
        return outcome if document == _document(task, outcome) else None

    def put(self, task: Task, outcome: Outcome) -> None:
        try:
            write_text(self._path(task), json.dumps(_document(task, outcome)) + "\n", backup=False)
        except InputError as error:
            error.cause += "; the cells stored so far are kept, and the same sweep goes on from them"
            raise

    def _path(self, task: Task) -> Path:
        return self._cells / f"{task.key}.json"


def _document(task: Task, outcome: Outcome) -> dict[str, Any]:
    checksum = hashlib.sha256(json.dumps(outcome, sort_keys=True).encode()).hexdigest()[:16]
    return {"format": FORMAT, **task.inputs, **outcome, "checksum": checksum}
