"""What runs inside a worker process. It holds one task at a time, and runs batches of it."""

import logging
import os
import pickle
import signal
import threading
import time
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path

from msm_cli.parallel import cores
from msm_cli.parallel.backlog import Finished, Task, one_blas_thread, run_batch
from msm_cli.parallel.parcels import Parcel
from msm_cli.parallel.tuning import tune_process

WATCH_SECONDS = 0.2  # between looks at whether the parent is alive

_is_worker = False
_task_by_job: dict[str, Task] = {}  # one at most
_surroundings = ExitStack()  # of that task


def is_worker() -> bool:
    return _is_worker


def begin(parent_id: int) -> None:
    global _is_worker
    _is_worker = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends its workers
    threading.Thread(target=_end_with_parent, args=(parent_id,), daemon=True).start()
    # The terminal is the parent's. Whatever a user must hear is part of a task's result.
    warnings.simplefilter("ignore")
    logging.disable()
    os.chdir(Path.cwd().anchor)  # Windows would not let a folder be removed while an idle worker is in it
    tune_process()


def _end_with_parent(parent_id: int) -> None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_SECONDS)
    os._exit(1)


def load(parcel: Parcel) -> None:
    unload()
    _task_by_job[parcel.job] = parcel.unpack(_surroundings)
    _surroundings.enter_context(one_blas_thread())
    _surroundings.enter_context(cores.limited_to(1))


def unload() -> None:
    _task_by_job.clear()
    _surroundings.close()


def run(job: str, indices: list[int]) -> Finished | None:
    """None if the job's task is not here, as when loky has replaced the process that had it."""
    if job not in _task_by_job:
        return None
    try:
        return run_batch(_task_by_job[job], indices)
    except Exception as error:
        if _survives_pickling(error):
            raise
        raise RuntimeError(f"{type(error).__name__}: {error}") from error


def _survives_pickling(error: Exception) -> bool:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return False
    return True
