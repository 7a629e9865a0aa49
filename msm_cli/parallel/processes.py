"""Worker processes, which loky starts afresh on every platform, and which are kept for the next job.

Unlike `multiprocessing`, loky does not run the user's script again in a worker, so a script needs no guard.
"""

import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from msm_cli.parallel import serving
from msm_cli.parallel.parcels import import_all

IDLE_SECONDS = 300  # after which a worker gives its memory back, as in a notebook that is left open
_ENVIRONMENT = {
    "PYTHONSAFEPATH": "1",  # a `random.py` in the working directory must not stand in for Python's own
    "PYTHONFAULTHANDLER": "",  # a crash is reported by the parent, in words
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # or loky would take a large data set for a leak
}


class WorkerProcess:
    """One process, started by the first call. It has an executor to itself, so that a task can be sent to it once."""

    def __init__(self) -> None:
        self._executor: Any = None
        self._is_stopped = False
        self._lock = threading.Lock()
        _all.add(self)

    @property
    def is_started(self) -> bool:
        return self._executor is not None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        """Calls run in the order in which they are submitted."""
        with self._lock:
            if self._is_stopped:
                raise RuntimeError("The worker has been stopped.")
            if self._executor is None:
                self._executor = _new_executor()
            with _holding_back_ctrl_c():
                future = self._executor.submit(function, *arguments)
            _stop_all_at_exit()
            return future

    def stop(self) -> None:
        """At once and for good, whatever it is doing."""
        with self._lock:
            self._is_stopped = True
            if self._executor is not None:
                self._executor.shutdown(kill_workers=True)
        _all.discard(self)

    def clear(self) -> bool:
        """Have it drop its task. False if it cannot be used again, as when it has died."""
        try:
            if self.is_started:
                self.submit(serving.unload)
        except RuntimeError:
            self.stop()
        return not self._is_stopped

    def give_back(self) -> None:
        if self.is_started and self.clear():
            _idle.append(self)
        else:
            self.stop()


_all: set[WorkerProcess] = set()
_idle: list[WorkerProcess] = []


def can_have_workers() -> bool:
    """Not in a worker, whether ours or one of the user's own pool: the cores are taken."""
    return not (serving.is_worker() or multiprocessing.current_process().daemon)


def borrow(count: int) -> list[WorkerProcess]:
    """Workers for one job alone: those that are idle, and then new ones."""
    workers: list[WorkerProcess] = []
    while len(workers) < count:
        try:
            worker = _idle.pop()
        except IndexError:
            worker = WorkerProcess()
        if worker.clear():
            workers.append(worker)
    return workers


def start_ahead(count: int, modules: Sequence[str]) -> None:
    """Have so many workers import these modules, while this process does something else."""
    if not can_have_workers():
        return
    for worker in borrow(count):
        with suppress(Exception):  # the job itself will try again, and say what is wrong
            worker.submit(import_all, modules)
        worker.give_back()


def stop_all() -> None:
    _idle.clear()
    for worker in list(_all):
        worker.stop()


def _new_executor() -> Any:
    from loky import ProcessPoolExecutor

    with _quiet_trackers():
        if sys.platform != "win32":
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # loky would start it later, which would let Ctrl-C through again
        return ProcessPoolExecutor(
            max_workers=1, timeout=IDLE_SECONDS, initializer=serving.begin, initargs=(os.getpid(),), env=_ENVIRONMENT
        )


@contextmanager
def _quiet_trackers() -> Iterator[None]:
    """A small process clears up the semaphores of a parent that is killed. It need not warn that it does so."""
    option = "ignore:resource_tracker"
    sys.warnoptions.append(option)  # which that process is started with
    try:
        yield
    finally:
        sys.warnoptions.remove(option)


@contextmanager
def _holding_back_ctrl_c() -> Iterator[None]:
    """A process that is started meanwhile is deaf to it from birth, and so prints no traceback."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@functools.cache
def _stop_all_at_exit() -> None:
    """loky would wait for a worker to finish its imports. Its hook runs before `atexit`'s, but after this later one."""
    threading._register_atexit(stop_all)  # type: ignore[attr-defined]


def _forget_all() -> None:
    """A copy of this process, made by the user's own fork, must leave the workers to the original."""
    _idle.clear()
    _all.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_all)
