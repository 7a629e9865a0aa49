"""Run many numbered tasks, on all cores or a cluster, with progress and the means to resume."""

import json
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from msm_cli.callers import option
from msm_cli.errors import InputError
from msm_cli.parallel import cores
from msm_cli.parallel.backlog import Backlog, Finished, Task
from msm_cli.parallel.checkpoint import Checkpoint
from msm_cli.parallel.cluster import run_on_cluster
from msm_cli.parallel.pools import run_locally
from msm_cli.progress import long_step

T = TypeVar("T")
# Called with a label, the number of tasks done and their total.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and who hears of it. None of this changes a result."""

    jobs: int | None = None  # None: all usable cores
    scheduler: str | None = None  # address of an existing Dask cluster
    progress: Progress | None = None
    checkpoints: Path | None = None  # folder for finished results, for resuming

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"{option('--jobs')} must be at least 1, not {self.jobs}. Leave it out to use all cores.")
        if self.scheduler is not None and not self.scheduler.strip():
            remedy = "Give an address such as tcp://HOST:PORT, or leave it out."
            raise InputError(f"{option('--scheduler')} is empty. {remedy}")

    @cached_property
    def count(self) -> int:
        """How many tasks run at once on this machine. More than it has cores would only cost memory."""
        usable = cores.usable()
        return min(self.jobs or usable, usable)


def run_tasks(task: Callable[[int], T], count: int, workers: Workers, label: str, key: str) -> list[T]:
    """`[task(0), ..., task(count - 1)]`, each as JSON gives it back: tuples and arrays become lists.

    The task must be picklable and depend on its index alone. `key` must identify the job, since a later call
    with the same key and count takes up whatever results this one leaves in `workers.checkpoints`.
    """
    checkpoint = Checkpoint(workers.checkpoints, key, count)
    results = checkpoint.load()
    backlog = Backlog(index for index in range(count) if index not in results)
    progress = workers.progress or (lambda label, done, total: None)
    progress(label, len(results), count)
    if backlog:
        with (
            long_step(label, count, resumed=len(results)) as step,
            closing(_batches(task, backlog, workers)) as batches,
        ):
            for finished in batches:
                checkpoint.append(finished.texts)
                backlog.learn(finished)
                results.update((index, json.loads(text)) for index, text in finished.texts.items())
                step.done = len(results)
                progress(label, len(results), count)
    checkpoint.remove()
    return [results[index] for index in range(count)]


def _batches(task: Task, backlog: Backlog, workers: Workers) -> Generator[Finished, None, None]:
    if workers.scheduler is not None:
        return run_on_cluster(task, backlog, workers.scheduler)
    return run_locally(task, backlog, workers.count)
