import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
import task_examples
from kinds import KINDS
from task_examples import Draw, nested, where

from msm_cli import api
from msm_cli.callers import on_the_command_line
from msm_cli.errors import InputError
from msm_cli.estimate.uncertainty import metropolis
from msm_cli.parallel import cluster, cores
from msm_cli.parallel.backlog import Backlog, Finished, WorkerLost
from msm_cli.parallel.tasks import Workers, run_tasks


def run(task, count, key="key", **settings):
    return run_tasks(task, count, Workers(**settings), "Bootstrap", key)


def assert_draws(results, count):
    assert repr(results) == repr([Draw()(index) for index in range(count)])


@contextmanager
def python(*arguments, **options):
    environment = {**os.environ, "PYTHONPATH": str(Path(task_examples.__file__).parent)}
    with subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(params=[1, 3])
def jobs(request, monkeypatch):
    monkeypatch.setattr(cores, "usable", lambda: 3)
    return request.param


@pytest.mark.parametrize("count", [0, 1, 2, 3, 200])
def test_results_are_in_order_whatever_the_workers(jobs, count):
    heard = []
    assert_draws(run(Draw(), count, jobs=jobs, progress=lambda *news: heard.append(news)), count)
    assert heard == sorted(heard)
    assert (heard[0], heard[-1]) == (("Bootstrap", 0, count), ("Bootstrap", count, count))


def test_input_error_arrives_as_such(jobs):
    with pytest.raises(InputError, match="^replicate 7 is bad$"):
        run(Draw(refuse=7), 20, jobs=jobs)


def test_tasks_may_run_tasks():
    assert_draws(run(nested, 5, jobs=2), 5)


def test_no_jobs_is_refused():
    with pytest.raises(InputError, match="^jobs must"):
        Workers(jobs=0)
    with on_the_command_line(), pytest.raises(InputError, match="--jobs"):
        Workers(jobs=0)


@pytest.mark.parametrize(("seconds", "size"), [(0.003 * 50, 66), (60.0 * 50, 1)])
def test_batches_suit_the_length_of_a_task(seconds, size):
    backlog = Backlog(range(1000))
    backlog.learn(Finished(dict.fromkeys(range(50), "0"), seconds))
    assert len(backlog.take(2)) == size


def interrupted(folder, at):
    with pytest.raises(InputError):
        run(Draw(refuse=at), 40, jobs=1, checkpoints=folder)


def test_resumes_past_torn_and_foreign_lines(tmp_path):
    interrupted(tmp_path, 10)
    [file] = tmp_path.iterdir()
    with file.open("ab") as stream:
        stream.write(b'\n\xff\x00\n[1]\n{"index": 99, "result": 1}\n{"index": 39, "result": 0.12')
    interrupted(tmp_path, 38)
    assert_draws(run(Draw(refuse=30), 40, jobs=2, checkpoints=tmp_path), 40)
    assert not file.exists()


def test_another_job_does_not_resume(tmp_path):
    interrupted(tmp_path, 30)
    assert run(abs, 40, key="../other", jobs=1, checkpoints=tmp_path) == list(range(40))
    assert len(list(tmp_path.iterdir())) == 1


def test_two_runs_share_a_checkpoint(tmp_path):
    with ThreadPoolExecutor() as threads:
        list(threads.map(interrupted, [tmp_path] * 2, [39, 39]))
    assert_draws(run(Draw(refuse=35), 40, jobs=1, checkpoints=tmp_path), 40)


def test_carries_on_without_a_writable_folder(tmp_path):
    (tmp_path / "file").touch()
    assert_draws(run(Draw(), 5, jobs=1, checkpoints=tmp_path / "file" / "resume"), 5)


def test_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[dask\]"):
        run(Draw(), 5, scheduler="tcp://127.0.0.1:0")


@pytest.mark.parametrize("form", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}", "tcp://127.0.0.1:x{}"])
@pytest.mark.parametrize("listens", [False, True])
def test_unreachable_scheduler(monkeypatch, form, listens):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf, pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
        deaf.bind(("127.0.0.1", 0))
        if listens:
            deaf.listen()
        run(Draw(), 5, scheduler=form.format(deaf.getsockname()[1]))


WORKER = """
import asyncio, sys, distributed
async def main():
    async with distributed.Worker(sys.argv[1], nthreads=1, host="127.0.0.1", dashboard=False,
                                  dashboard_address="127.0.0.1:0", local_directory=sys.argv[2]) as worker:
        await worker.finished()
asyncio.run(main())
"""
SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard=False,
                                     dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""


def killing(process, after):
    return lambda label, done, total: process.kill() if done >= after else None


def test_dask_cluster_that_loses_a_worker_and_then_its_scheduler(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with python("-c", SCHEDULER, stdout=subprocess.PIPE, text=True) as scheduler:
        address = scheduler.stdout.readline().strip()
        with monkeypatch.context() as patch, pytest.raises(InputError, match="has no workers"):
            patch.setattr(cluster, "NO_WORKERS_SECONDS", 0)
            run(Draw(), 5, scheduler=address)
        with python("-c", WORKER, address, tmp_path) as first, python("-c", WORKER, address, tmp_path) as second:
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=60)
            assert {process for process, _ in run(where, 20, scheduler=address)} <= {first.pid, second.pid}
            with pytest.raises(InputError, match="replicate 3 is bad"):
                run(Draw(refuse=3), 10, scheduler=address)
            assert_draws(run(Draw(pause=0.01), 150, scheduler=address, progress=killing(first, 40)), 150)
            assert first.wait(10) != 0
            with pytest.raises(WorkerLost, match="Lost the Dask scheduler"):
                run(Draw(pause=0.01), 500, scheduler=address, progress=killing(scheduler, 5))


@pytest.mark.filterwarnings("ignore::msm_cli.api.MsmWarning")
def test_real_replicates_on_a_cluster_equal_those_at_home(tmp_path, short_chains):
    distributed = pytest.importorskip("distributed")
    spec = KINDS["semi_markov"]
    data = api.simulate(spec)

    def tables(**where):
        resampled = api.fit(spec, data, bootstrap=6, overrides=["intervals.method=metropolis"], **where).estimates
        swept = api.sweep(spec, data, {"fit.method": ["auto", "bfgs"]}, **where)
        return [table.to_csv() for table in (resampled, swept, api.study(spec, replicates=2, **where))]

    lengths = {name: getattr(metropolis, name) for name in ("WARM_UP", "WARM_UP_PER_PARAMETER")}
    same_chains = f"import {metropolis.__name__} as metropolis; vars(metropolis).update({lengths})"
    with python("-c", SCHEDULER, stdout=subprocess.PIPE, text=True) as scheduler:
        address = scheduler.stdout.readline().strip()
        with python("-c", same_chains + WORKER, address, tmp_path):
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(1, timeout=60)
            assert tables(scheduler=address) == tables(jobs=1)
