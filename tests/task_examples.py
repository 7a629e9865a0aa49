"""Tasks for the tests of `run_tasks`, in a module that other processes can import."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from msm_cli.errors import InputError
from msm_cli.parallel.tasks import Workers, run_tasks


@dataclass
class Draw:
    pause: float = 0.0
    refuse: int | None = None
    die: int | None = None

    def __call__(self, index):
        if index == self.refuse:
            raise InputError(f"replicate {index} is bad")
        if index == self.die:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(self.pause)
        return {"x": np.random.default_rng(index).normal(size=2).tolist(), "odd": [np.nan, -np.inf, None]}


@dataclass
class Hang:
    folder: Path

    def __call__(self, index):
        if index:
            (self.folder / f"{os.getpid()}.pid").touch()
            time.sleep(600)


def where(index):
    return os.getpid(), max(pool["num_threads"] for pool in threadpool_info())


def nested(index):
    return run_tasks(Draw(), 5, Workers(jobs=2), "inner", "inner")[index]
