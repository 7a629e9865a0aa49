import gc
from dataclasses import replace
from unittest import mock

import pytest
import scipy.linalg  # noqa: F401  (only a BLAS that is loaded can be limited)
from threadpoolctl import threadpool_limits

from msm_cli.estimate.uncertainty import metropolis
from msm_cli.parallel import cores, pools, processes, tasks
from msm_cli.parallel.parcels import also_in_workers
from msm_cli.parallel.tuning import tune_process
from msm_cli.report.plots import canvas


@pytest.fixture(autouse=True, scope="session")
def tuned_as_the_command_is():
    """As in `main`. Idle BLAS threads spin on the other worker's core, and each collection would visit every test."""
    tune_process()
    gc.freeze()
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def at_least_two_cores():
    """`jobs` is capped at the cores, and tests of parallel work must run in parallel on a machine with one."""
    count = max(2, cores.usable())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cores, "usable", lambda: count)
        yield


@pytest.fixture(autouse=True, scope="session")
def workers_whatever_the_clock_says():
    """Whether a worker gets a task depends on timing, and it would not see what a test has patched.

    So where a test asks for several jobs, workers run every task but the first, and one that cannot is an error.
    Where it names no number, the caller runs them all.
    """
    batches = tasks._batches

    def chosen_batches(task, backlog, workers):
        return batches(task, backlog, workers if workers.jobs else replace(workers, jobs=1))

    def all_answers(team):
        return team.all_answers() if team._jobs > 1 else iter(())

    def refuse(team, error):
        team._answers.put(error)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tasks, "_batches", chosen_batches)
        patch.setattr(processes, "start_ahead", lambda count, modules: None)
        patch.setattr(pools, "WORTH_SECONDS", 0)
        patch.setattr(pools.Team, "answers_so_far", all_answers)
        patch.setattr(pools.Team, "_do_without_worker", refuse)
        yield


@pytest.fixture
def short_chains():
    """For tests that Metropolis chains run, and not of what they draw: nearly all their steps are the warm-up."""

    def shortened():
        return mock.patch.multiple(metropolis, WARM_UP=20, WARM_UP_PER_PARAMETER=0, LEAST_LENGTH=10)

    with shortened(), also_in_workers(shortened):
        yield


@pytest.fixture
def without_pngs(monkeypatch):
    """For tests that read the page, which holds each figure as SVG. Its PNG would be a second rendering of the same."""
    save = canvas._saved
    monkeypatch.setattr(canvas, "_saved", lambda figure, format: b"" if format == "png" else save(figure, format))
