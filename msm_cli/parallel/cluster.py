"""Run batches on an existing Dask cluster, which itself reruns those of a worker that dies."""

import asyncio
import importlib.metadata
import pickle
import queue
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from msm_cli.callers import option
from msm_cli.errors import InputError
from msm_cli.parallel.backlog import Backlog, Finished, Task, WorkerLost, one_blas_thread, run_batch

CONNECT_SECONDS = 4
NO_WORKERS_SECONDS = 60
WAIT_SECONDS = 0.5  # for an answer, before looking again at how many workers there are
BATCHES_PER_THREAD = 2  # one at work and one waiting, to hide the latency
_PACKAGE = "msm-cli"


class _PickledTask:
    """Dask moves it to each worker once, and each thread there unpacks a copy of its own.

    Unlike a `Parcel` it brings no settings, since those would change the process under its other threads.
    """

    def __init__(self, payload: bytes) -> None:
        self._payload = payload
        self._unpacked = threading.local()

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return _PickledTask, (self._payload,)

    def __sizeof__(self) -> int:
        return len(self._payload)

    def run(self, indices: list[int]) -> Finished | Exception:
        """A task's error is returned, to tell it from the cluster's own."""
        try:
            if not hasattr(self._unpacked, "task"):
                self._unpacked.task = pickle.loads(self._payload)
                one_blas_thread()
            return run_batch(self._unpacked.task, indices)
        except Exception as error:
            return error


def run_on_cluster(task: Task, backlog: Backlog, address: str) -> Generator[Finished, None, None]:
    with _connect(address) as client:
        _check_installed(client, address)
        for answer in _answers(client, pickle.dumps(task), backlog, address):
            if isinstance(answer, Exception):
                raise answer
            yield answer


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        message = 'run pip install ".[dask]" in a clone of msm, or anywhere pip install "dask[distributed]"'
        raise InputError(f"{option('--scheduler')} needs the extra `dask`: {message}.") from None
    try:
        with ThreadPoolExecutor(1) as thread:  # This thread may have an event loop already, as in a notebook.
            thread.submit(asyncio.run, _greet(address)).result()
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {str(error) or 'no answer'}. Check that it is running "
            "and that the address has the form tcp://HOST:PORT, "
            f"or leave out {option('--scheduler')} to use this machine."
        ) from None


async def _greet(address: str) -> None:
    """Dask's client waits for ever on a port that takes the call and says nothing, so try the handshake first."""
    from distributed import Security
    from distributed.comm import connect

    async with asyncio.timeout(CONNECT_SECONDS):
        connection = await connect(address, **Security().get_connection_args("client"))
        await connection.close()


def _check_installed(client: Any, address: str) -> None:
    """Another version on the cluster could give other numbers in silence."""
    ours = importlib.metadata.version(_PACKAGE)
    versions = client.run(importlib.metadata.version, _PACKAGE, on_error="return")
    try:
        versions[address] = client.run_on_scheduler(importlib.metadata.version, _PACKAGE)
    except ImportError as error:
        versions[address] = error
    for machine, version in versions.items():
        if version != ours:
            installed = f"version {version}" if isinstance(version, str) else "no installation"
            raise InputError(
                f"The Dask node at {machine} has {installed} of {_PACKAGE}. "
                f"Install version {ours} for the scheduler and every worker."
            )


def _answers(client: Any, payload: bytes, backlog: Backlog, address: str) -> Iterator[Finished | Exception]:
    from distributed import KilledWorker

    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: set[Any] = set()
    staffed_at = time.monotonic()
    try:
        with warnings.catch_warnings():
            # Submitted rather than scattered, so that the scheduler can restore it if its holders die.
            warnings.filterwarnings("ignore", "Sending large graph")
            pickled_task = client.submit(_PickledTask, payload, pure=False)
        while backlog or running:
            threads = sum(client.nthreads().values())
            if threads:
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > NO_WORKERS_SECONDS:
                raise InputError(f"The Dask scheduler at {address} has no workers. Start some, then run this again.")
            slots = max(threads, 1)
            while backlog and len(running) < BATCHES_PER_THREAD * slots:
                future = client.submit(_PickledTask.run, pickled_task, backlog.take(slots), pure=False)
                future.add_done_callback(done.put)
                running.add(future)
            for future in _drain(done):
                running.remove(future)
                yield future.result()
    except KilledWorker:
        raise WorkerLost("One task killed several Dask workers in turn. The usual cause is lack of memory.") from None
    except (CancelledError, OSError):
        raise WorkerLost(f"Lost the Dask scheduler at {address}. Run this again when it is back.") from None


def _drain(done: queue.SimpleQueue[Any]) -> list[Any]:
    """All that is in the queue, after a short wait for the first."""
    try:
        first = done.get(timeout=WAIT_SECONDS)
    except queue.Empty:
        return []
    return [first, *(done.get() for _ in range(done.qsize()))]
