"""Worker processes. Those in a script run as a user's do; the others as conftest.py arranges."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import task_examples
from task_examples import CountsItsArrivals, Draw, raise_awkwardly, where
from threadpoolctl import threadpool_limits

from msm_cli.callers import on_the_command_line, option
from msm_cli.parallel import pools, processes, serving
from msm_cli.parallel.backlog import WorkerLost
from msm_cli.parallel.parcels import Parcel
from msm_cli.parallel.tasks import Workers, run_tasks

PREAMBLE = """
import pathlib, signal, sys, task_examples as examples
from msm_cli.parallel import cores, pools, processes
from msm_cli.parallel.tasks import Workers, run_tasks
cores.usable = lambda: 2
pools.WORTH_SECONDS = 0.5
signal.signal(signal.SIGINT, signal.default_int_handler)
"""


def run(task, count):
    return run_tasks(task, count, Workers(jobs=2), "Bootstrap", "key")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def script(folder, text):
    """It has no guard against being run again by a worker."""
    (folder / "script.py").write_text(PREAMBLE + text, encoding="utf-8")
    environment = {**os.environ, "PYTHONPATH": str(Path(task_examples.__file__).parent)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    command = [sys.executable, "script.py"]
    with subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_worker_has_one_blas_thread_and_is_kept_for_the_next_job():
    with threadpool_limits(2):  # the suite's own limit would leave nothing to prove
        ids, threads = zip(*run(where, 9), strict=True)
    assert ids[0] == os.getpid()
    assert set(threads) == {1}
    assert run(where, 2)[1][0] == ids[1] != os.getpid()


def test_a_blas_that_is_loaded_in_the_middle_of_a_fit_has_one_thread(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    text = """
import threadpoolctl
from msm_cli.estimate.analysis import one_blas_thread
with one_blas_thread():
    import scipy.linalg
    print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
    with script(tmp_path, text) as process:
        assert process.stdout.read() == "{1}\n"


def test_a_task_is_sent_once():
    assert set(run(CountsItsArrivals(), 200)[1:]) == {1}


def test_a_worker_that_lacks_the_task_is_sent_it_again():
    [worker] = processes.borrow(1)
    worker.submit(serving.load, Parcel.of(str)).result()
    assert pools._run_in(worker, Parcel.of(abs), [-3]).texts == {-3: "3"}
    worker.give_back()


def test_a_worker_follows_the_callers_folder_and_way_of_naming_options(tmp_path, monkeypatch):
    def surroundings(index):
        return [os.getcwd(), option("--jobs")]

    assert run(surroundings, 2)[1] == [os.getcwd(), "jobs"]
    monkeypatch.chdir(tmp_path)
    with on_the_command_line():
        assert run(surroundings, 2)[1] == [os.getcwd(), "--jobs"]


def test_an_error_that_cannot_be_pickled_keeps_its_words():
    with pytest.raises(RuntimeError, match="^AwkwardError: this and that$"):
        run(raise_awkwardly, 3)


def test_dead_worker_is_reported():
    with on_the_command_line(), pytest.raises(WorkerLost, match="fewer --jobs"):
        run(Draw(die=5), 20)


def test_a_worker_that_died_while_idle_is_replaced():
    [worker] = processes.borrow(1)
    worker.submit(os.getpid).result()
    worker.give_back()
    assert worker.submit(os._exit, 1).exception()
    assert run(where, 2)[1][0] != os.getpid()


SHORT_AND_LONG = """
import logging, psutil, threading
logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message).11s")
print(run_tasks(abs, 2, Workers(), "", ""), psutil.Process().children())

lock = threading.Lock()  # which cannot be sent
print(run_tasks(lambda index: lock.locked(), 2, Workers(), "", ""))

from msm_cli.model.hazards.registry import FAMILIES, Gompertz, registered
class Mine(Gompertz):
    name = "mine"
meet = examples.Meet(pathlib.Path.cwd())
with registered(Mine):
    print(run_tasks(lambda index: [meet(index), FAMILIES["mine"] is Mine], 2, Workers(), "", ""))
"""


def test_a_script_starts_a_worker_only_for_a_long_job_and_sends_it_its_own_classes(tmp_path):
    with script(tmp_path, SHORT_AND_LONG) as process:
        out, err = process.communicate(timeout=60)
    assert err == ""
    assert out.splitlines() == [
        "[0, 1] []",
        "Carrying on",
        "[False, False]",
        "[[0, True], [1, True]]",
    ]


HANGING = """
try:
    run_tasks(examples.Hang(pathlib.Path.cwd()), 9, Workers(), "", "")
except KeyboardInterrupt:
    sys.exit(130)
"""
STARTING = """
try:
    processes.start_ahead(1, ["numba"])
    pathlib.Path("0.pid").touch()
    examples.Hang(pathlib.Path.cwd())(0)
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.parametrize(
    ("text", "how"), [(HANGING, "kill"), (HANGING, "ctrl-c"), (STARTING, "ctrl-c")], ids=["kill", "busy", "starting"]
)
def test_workers_end_quietly_with_their_parent(tmp_path, text, how):
    if how == "ctrl-c" and sys.platform == "win32":
        pytest.skip("Windows would send Ctrl-C to the tests too.")
    with script(tmp_path, text) as parent:
        wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        children = psutil.Process(parent.pid).children(recursive=True)
        if how == "kill":
            parent.kill()
        else:
            os.killpg(parent.pid, signal.SIGINT)
        assert parent.communicate(timeout=60)[1] == ""
    assert how == "kill" or parent.returncode == 130
    assert children
    wait_until(lambda: not any(map(is_running, children)))
