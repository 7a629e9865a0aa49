"""Run batches on this machine: in turn, in forked processes, or in threads.

The standard executors can neither stop a running task nor die with their parent, hence these small pools.
"""

import copy
import ctypes
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from msm_cli.callers import option
from msm_cli.parallel.backlog import Backlog, Finished, Task, WorkerLost, one_blas_thread, run_batch

_PR_SET_PDEATHSIG = 1  # asks Linux to signal a process when its parent dies
EXIT_SECONDS = 5  # to wait for a dying worker's exit status
WAIT_SECONDS = 0.2  # for a thread's answer: on Windows an endless wait is deaf to Ctrl-C


def run_locally(task: Task, backlog: Backlog, jobs: int) -> Generator[Finished, None, None]:
    with one_blas_thread():
        # The first task compiles or loads the kernels, once for all the workers.
        yield run_batch(task, backlog.take(1))
        jobs = min(jobs, len(backlog))
        if jobs > 1 and _can_fork():
            yield from _in_processes(task, backlog, jobs)
        elif jobs > 1:
            yield from _in_daemon_threads(task, backlog, jobs)
        while backlog:
            yield run_batch(task, backlog.take(1))


def _can_fork() -> bool:
    in_worker = multiprocessing.current_process().daemon or threading.current_thread() is not threading.main_thread()
    return sys.platform == "linux" and not in_worker


def _in_processes(task: Task, backlog: Backlog, jobs: int) -> Iterator[Finished]:
    with _forked(task, jobs) as processes:
        idle = list(processes)
        busy: list[Connection] = []
        while backlog or busy:
            while idle and backlog:
                pipe = idle.pop()
                busy.append(pipe)
                with suppress(OSError):  # A dead worker is reported when its answer is read.
                    pipe.send(backlog.take(jobs))
            ready = wait(busy)
            for pipe in [pipe for pipe in busy if pipe in ready]:
                busy.remove(pipe)
                idle.append(pipe)
                yield _receive(pipe, processes[pipe])


@contextmanager
def _forked(task: Task, jobs: int) -> Iterator[dict[Connection, BaseProcess]]:
    context = multiprocessing.get_context("fork")
    processes: dict[Connection, BaseProcess] = {}
    try:
        # Ctrl-C is held back until each child has chosen to ignore it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            for _ in range(jobs):
                ours, theirs = context.Pipe()
                child = context.Process(target=_serve, args=(task, theirs, os.getpid()), daemon=True)
                child.start()
                processes[ours] = child
                theirs.close()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield processes
    finally:
        for process in processes.values():
            process.kill()
        for pipe, process in processes.items():
            process.join()
            pipe.close()


def _serve(task: Task, pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:  # It died before the request above.
        return
    # The parent's streams may be wrappers, as a notebook's are, whose threads did not survive the fork.
    sys.stdout = sys.__stdout__
    sys.stderr = sys.__stderr__
    with suppress(EOFError, OSError):
        while True:
            indices = pipe.recv()
            try:
                answer: Finished | BaseException = run_batch(task, indices)
            except BaseException as error:
                answer = _portable(error)
            pipe.send(answer)


def _portable(error: BaseException) -> BaseException:
    """The error in a form that survives pickling, with the traceback that pickling would lose."""
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.__dict__["worker_traceback"] = trace
    return error


def _receive(pipe: Connection, process: BaseProcess) -> Finished:
    try:
        answer = pipe.recv()
    except (EOFError, OSError):
        process.join(EXIT_SECONDS)
        code = process.exitcode or 0
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        raise WorkerLost(
            f"A worker process died ({cause}). The usual cause is lack of memory: "
            f"run again with fewer {option('--jobs')}."
        ) from None
    if isinstance(answer, BaseException):
        raise answer from RuntimeError(f"In the worker:\n{answer.__dict__.pop('worker_traceback')}")
    return answer


def _in_daemon_threads(task: Task, backlog: Backlog, jobs: int) -> Iterator[Finished]:
    requests: queue.SimpleQueue[list[int]] = queue.SimpleQueue()
    answers: queue.SimpleQueue[Finished | BaseException] = queue.SimpleQueue()

    def serve() -> None:
        try:
            private_task = copy.deepcopy(task)  # As in a process, a task may keep scratch space.
            for indices in iter(requests.get, []):  # An empty batch ends the thread.
                answers.put(run_batch(private_task, indices))
        except BaseException as error:
            answers.put(error)

    running = 0
    try:
        for _ in range(jobs):
            threading.Thread(target=serve, daemon=True).start()  # Daemons, so that Ctrl-C need not wait for them.
        while backlog or running:
            while backlog and running < jobs:
                requests.put(backlog.take(jobs))
                running += 1
            try:
                answer = answers.get(timeout=WAIT_SECONDS)
            except queue.Empty:
                continue
            if isinstance(answer, BaseException):
                raise answer
            running -= 1
            yield answer
    finally:
        for _ in range(jobs):
            requests.put([])
