"""What one estimator's search has computed so far, so that it can go on after it was stopped.

A search is decided by its seed and its scores. So it resumes by running again, with the stored scores in their order.
"""

import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from socmc.array_types import JsonObject
from socmc.tune.scorer import Scorer


class Journal:
    """The file has a line for each result. If it is None, nothing is kept."""

    def __init__(self, file: Path | None = None) -> None:
        self._file = file
        self._unread = deque(_whole_lines(file) if file else ())
        self._bytes_read = 0

    def recalled(self, scorer: Scorer, thetas: np.ndarray, compute: Callable[[], list[np.ndarray]]) -> list[np.ndarray]:
        """The next stored result, if it is for these candidates; or else that of `compute`, which is then stored."""
        key = hashlib.sha256(thetas.tobytes()).hexdigest()
        if self._unread and self._unread[0][0].get("candidates") == key:
            entry, size = self._unread.popleft()
            self._bytes_read += size
            scorer.evaluations += entry["evaluations"]
            scorer.gradient_evaluations += entry["gradient_evaluations"]
            return list(map(np.array, entry["result"]))
        self._unread.clear()  # Another machine's rounding has led the search elsewhere.
        evaluations, gradient_evaluations = scorer.evaluations, scorer.gradient_evaluations
        result = compute()
        self._append(
            {
                "candidates": key,
                "evaluations": scorer.evaluations - evaluations,
                "gradient_evaluations": scorer.gradient_evaluations - gradient_evaluations,
                "result": [each.tolist() for each in result],
            }
        )
        return result

    def _append(self, entry: JsonObject) -> None:
        if self._file:
            with self._file.open("ab") as file:
                file.truncate(self._bytes_read)
                self._bytes_read += file.write(f"{json.dumps(entry)}\n".encode())


def _whole_lines(file: Path) -> Iterator[tuple[JsonObject, int]]:
    """Each entry with its size in bytes, up to the first that a kill has cut short."""
    with suppress(FileNotFoundError, ValueError, TypeError):
        for line in file.read_bytes().splitlines(keepends=True):
            if line.endswith(b"\n"):
                yield dict(json.loads(line)), len(line)
