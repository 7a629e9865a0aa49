"""Named streams of random numbers, so that no two uses of a seed share draws, and no result depends on `--jobs`."""

import enum

import numpy as np


class Stream(enum.IntEnum):
    """The numbers are part of what a seed means: a saved spec must keep its draws, so none may change."""

    STARTS = 1
    NORMAL_DRAWS = 2
    BOOTSTRAP = 3
    METROPOLIS = 4
    IMPUTATION = 5
    SIMULATION = 7
    STUDY = 8
    PILOT = 9
    INPUTS = 18
    CHECK_SURVIVAL = 20
    CHECK_SURVIVAL_BY = 21
    CHECK_COX = 22
    CHECK_SAMPLE = 23
    CHECK_COHORTS = 24
    CHECK_REFITS = 25
    CHECK_HELD_OUT = 29
    CHECK_OUTCOMES = 37
    COMPARISON = 41

    def generator(self, seed: int, *task: int) -> np.random.Generator:
        """`task` numbers a replicate, chain or imputation."""
        return np.random.default_rng([seed, int(self), *task])
