"""Tasks for the tests of `run_tasks`, in a module that other processes can import."""

import os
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
            os._exit(1)
        time.sleep(self.pause)
        return {"x": np.random.default_rng(index).normal(size=2).tolist(), "odd": [np.nan, -np.inf, None]}


@dataclass
class Hang:
    folder: Path

    def __call__(self, index):
        (self.folder / f"{os.getpid()}.pid").touch()
        time.sleep(600)


@dataclass
class Meet:
    """Its tasks end only when two processes have each taken one."""

    folder: Path

    def __call__(self, index):
        (self.folder / f"{os.getpid()}.pid").touch()
        while len(list(self.folder.glob("*.pid"))) < 2:
            time.sleep(0.01)
        return index


class CountsItsArrivals:
    """Says how many times its process has unpacked it."""

    arrivals = 0

    def __init__(self):
        self.state = "something to unpack"

    def __setstate__(self, state):
        CountsItsArrivals.arrivals += 1

    def __call__(self, index):
        return CountsItsArrivals.arrivals


class AwkwardError(Exception):
    """Pickle cannot make it again."""

    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def raise_awkwardly(index):
    if index:
        raise AwkwardError("this", "that")


def where(index):
    return os.getpid(), max(pool["num_threads"] for pool in threadpool_info())


def nested(index):
    return run_tasks(Draw(), 5, Workers(jobs=2), "inner", "inner")[index]
