"""Run batches on this machine: in the calling process, and in workers once there is enough to do.

A worker spends about a second on imports. The caller works meanwhile, and never waits for one that is not ready.
"""

import logging
import math
import queue
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress

from msm_cli.callers import option
from msm_cli.parallel import processes, serving
from msm_cli.parallel.backlog import Backlog, Finished, Task, WorkerLost, fault_text, one_blas_thread, run_batch
from msm_cli.parallel.parcels import Parcel
from msm_cli.parallel.processes import WorkerProcess

WORTH_SECONDS = 1.5  # a further worker is started if the job would last this much longer without it
LOOK_SECONDS = 0.2  # between looks at how much is left; nor is any wait longer, as Windows would be deaf to Ctrl-C


def run_locally(task: Task, backlog: Backlog, jobs: int) -> Generator[Finished, None, None]:
    jobs = min(jobs, len(backlog)) if processes.can_have_workers() else 1
    team = Team(backlog, jobs)
    indices = backlog.take(jobs)
    with one_blas_thread(), team.working_on(task):
        while indices:
            yield team.counted(run_batch(task, indices))
            yield from team.answers_so_far()
            indices = backlog.take(jobs)
        yield from team.all_answers()


class Team:
    """The workers of one job. A thread feeds each, so that none is idle while the caller is busy with a batch."""

    def __init__(self, backlog: Backlog, jobs: int) -> None:
        self._backlog = backlog
        self._jobs = jobs  # with the caller
        self._unfinished = len(backlog)
        self._answers: queue.SimpleQueue[Finished | BaseException] = queue.SimpleQueue()
        self._has_ended = threading.Event()
        self._began = time.perf_counter()

    @contextmanager
    def working_on(self, task: Task) -> Iterator[None]:
        """If the block is interrupted or fails, the workers are ended. Otherwise they are kept for the next job."""
        workers = []
        try:
            parcel = self._packed(task) if self._jobs > 1 else None
            if parcel:
                workers = processes.borrow(self._jobs - 1)
                for n_before, worker in enumerate(workers, start=1):
                    threading.Thread(target=self._feed, args=(worker, parcel, n_before), daemon=True).start()
            yield
        except BaseException:
            self._has_ended.set()
            for worker in workers:
                worker.stop()
            raise
        self._has_ended.set()
        for worker in workers:
            worker.give_back()

    def answers_so_far(self) -> Iterator[Finished]:
        while not self._answers.empty():
            yield self.counted(self._answers.get())

    def all_answers(self) -> Iterator[Finished]:
        while self._unfinished:
            with suppress(queue.Empty):
                yield self.counted(self._answers.get(timeout=LOOK_SECONDS))

    def counted(self, answer: Finished | BaseException) -> Finished:
        """Note that a batch is done, or raise its error."""
        if isinstance(answer, BaseException):
            raise answer
        self._unfinished -= len(answer.texts)
        return answer

    def _feed(self, worker: WorkerProcess, parcel: Parcel, n_before: int) -> None:
        """`n_before` processes, with the caller, are put to work sooner than this one."""
        is_wanted = worker.is_started
        while not is_wanted:
            if self._has_ended.wait(LOOK_SECONDS) or not self._backlog:
                return
            is_wanted = self._seconds_left(n_before) >= WORTH_SECONDS
        try:
            worker.submit(serving.load, parcel).result()
        except Exception as error:
            self._do_without_worker(error)
            return
        try:
            while not self._has_ended.is_set():
                indices = self._backlog.take(self._jobs)
                if not indices:
                    return
                self._answers.put(_run_in(worker, parcel, indices))
        except BaseException as error:
            self._answers.put(error)

    def _seconds_left(self, n_processes: int) -> float:
        """Until a task has ended, each is taken to last as long as the first has so far."""
        seconds_each = self._backlog.seconds_each or time.perf_counter() - self._began
        return seconds_each * math.ceil(len(self._backlog) / n_processes)

    def _packed(self, task: Task) -> Parcel | None:
        """It is packed before it runs, since running may change what it has cached."""
        try:
            return Parcel.of(task)
        except Exception as error:
            self._do_without_worker(error)
            return None

    def _do_without_worker(self, error: Exception) -> None:
        """Only time is lost, as where a system forbids new processes: the caller does the work."""
        if not self._has_ended.is_set():
            message = f"Carrying on with fewer cores, as a worker could not start. {fault_text(error)}"
            logging.getLogger("msm_cli").info(message)


def _run_in(worker: WorkerProcess, parcel: Parcel, indices: list[int]) -> Finished:
    try:
        while True:
            finished = worker.submit(serving.run, parcel.job, indices).result()
            if finished is not None:
                return finished
            worker.submit(serving.load, parcel).result()
    except BrokenExecutor as error:
        raise WorkerLost(
            f"A worker process died. The usual cause is lack of memory: run again with fewer {option('--jobs')}."
        ) from error
