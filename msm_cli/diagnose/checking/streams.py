"""The checks' streams of random numbers, which take the numbers 20 to 25 from those of `parallel.streams`."""

import enum

import numpy as np


class CheckStream(enum.IntEnum):
    """The numbers are part of what a seed means, so none may change."""

    SURVIVAL = 20
    SURVIVAL_BY = 21
    COX = 22
    SAMPLE = 23  # of the subjects, for the checks by simulation
    COHORTS = 24
    REFITS = 25

    def generator(self, seed: int, *task: int) -> np.random.Generator:
        return np.random.default_rng([seed, int(self), *task])
