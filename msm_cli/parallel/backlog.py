"""What every way of running tasks shares: the queue of indices, and how one batch of them is run."""

import json
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from msm_cli.errors import InputError
from msm_cli.parallel.tuning import BLAS_THREAD_VARIABLES

Task = Callable[[int], Any]

# Long enough to hide the cost of a message, short enough for smooth progress and little lost work.
BATCH_SECONDS = 0.2
MOST_GROWTH = 4  # from one batch's size to the next: one quick task says little about the others


class WorkerLost(RuntimeError):
    """A worker process, or the cluster, went away before the work was done."""


def fault_text(error: Exception) -> str:
    """For a warning about a step that failed, in a run that goes on."""
    if isinstance(error, InputError | OSError | WorkerLost):
        return str(error)
    if isinstance(error, MemoryError):
        return "Memory ran out."
    return f"{type(error).__name__}: {error}"


@dataclass(frozen=True)
class Finished:
    """One batch's results by index. They travel as JSON, so that fresh and resumed ones cannot differ."""

    texts: dict[int, str]
    seconds: float


class Backlog:
    """Indices still to run, handed out in batches sized by how long the latest tasks took."""

    def __init__(self, indices: Iterable[int]) -> None:
        self._waiting = deque(indices)
        self._size = 1
        self._lock = threading.Lock()
        self.seconds_each: float | None = None  # of the latest tasks

    def __len__(self) -> int:
        return len(self._waiting)

    def take(self, workers: int) -> list[int]:
        """The next batch. Batches shrink towards the end, so that the workers finish together."""
        with self._lock:
            size = max(1, min(self._size, len(self) // (2 * workers)))
            return [self._waiting.popleft() for _ in range(min(size, len(self)))]

    def learn(self, finished: Finished) -> None:
        """Size the next batches by how long this one took."""
        count = len(finished.texts)
        self.seconds_each = finished.seconds / count
        count_in_time = int(BATCH_SECONDS * count / max(finished.seconds, 1e-9))
        self._size = max(1, min(count_in_time, MOST_GROWTH * count))


def run_batch(task: Task, indices: list[int]) -> Finished:
    started = time.perf_counter()
    texts = {index: json.dumps(task(index), default=_plain) for index in indices}
    return Finished(texts, time.perf_counter() - started)


def one_blas_thread() -> AbstractContextManager:
    """Limit BLAS from now on, or for a `with` block: its threads would crowd the cores and change the rounding."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> ThreadpoolController:
    """Found once, since the search takes milliseconds."""
    if any(os.environ.get(variable) != "1" for variable in BLAS_THREAD_VARIABLES):
        import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, and only a loaded one can be limited)

    return ThreadpoolController()


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"A task returned a {type(value).__name__}, which JSON cannot hold")
    return value.tolist()
