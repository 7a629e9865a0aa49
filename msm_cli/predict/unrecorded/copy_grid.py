"""The copies of a person over which a prediction is averaged: the classes, or an even grid of frailties.

A finer grid is also wider. A mean hazard grows as exp(frailty), and so rests on the far tail as no likelihood does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.errors import require
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.heterogeneity.frailty import Frailty
from msm_cli.model.model import Model


class _Spacing(NamedTuple):
    step: float  # in standard deviations
    each_side: int  # the number of steps


SPACINGS = tuple(_Spacing(*pair) for pair in [(1, 5), (0.7, 8), (0.5, 12), (0.35, 19), (0.25, 28), (0.125, 64)])
N_LEVELS = len(SPACINGS)
# On the scale of the log-hazards, a step h leaves an error of about exp(-π² / h) in a probability: here 5e-5.
ROUGH_STEP = 1.0


class CopyGrid:
    """Under `first_state: shift` a frailty has a grid about the mean of each first state, one after another.

    `values` are the model's coefficients, as [coefficient] or [draw, coefficient].
    """

    def __init__(self, model: Model, level: int = 0) -> None:
        assert model.heterogeneity
        self.model = model
        self.heterogeneity = model.heterogeneity
        self.frailty = model.heterogeneity if isinstance(model.heterogeneity, Frailty) else None
        spacing = SPACINGS[level]
        self.nodes = spacing.step * np.arange(-spacing.each_side, spacing.each_side + 1.0)
        self.centres = self.heterogeneity.first_states or [model.graph.origin]

    @classmethod
    def rough(cls, model: Model, values: Floats) -> "CopyGrid":
        """Fine enough for a check of fit or a simulation, at these coefficients."""
        frailty = model.heterogeneity
        if not isinstance(frailty, Frailty):
            return cls(model)
        spread = frailty.sd(values) * np.abs(frailty.arrow_loadings(values)).max()
        suitable = (level for level in range(1, N_LEVELS) if SPACINGS[level].step * spread <= ROUGH_STEP)
        return cls(model, next(suitable, N_LEVELS - 1))

    def __len__(self) -> int:
        return len(self.centres) * len(self.nodes) if self.frailty else self.heterogeneity.n_copies()

    def amounts(self, values: Floats) -> Floats:
        """[..., copy]: each one's frailty, or the number of its class."""
        if self.frailty is None:
            return self.heterogeneity.amounts(values, self.model.graph.origin)
        about_mean = self.frailty.sd(values)[..., None] * self.nodes
        grids = [self.frailty.mean(values, state)[..., None] + about_mean for state in self.centres]
        return np.concatenate(grids, axis=-1)

    def shifts(self, values: Floats) -> Floats:
        """[..., copy, arrow]: to be added to the log-hazards."""
        if self.frailty is None:
            return self.heterogeneity.shifts(values, self.model.graph.origin)
        return self.amounts(values)[..., None] * self.frailty.arrow_loadings(values)[..., None, :]

    def prior(self, covariates: CovariateTable, points: Points) -> Callable[[Floats], Floats]:
        """From values to weights[..., point, state, copy], for someone who is first seen then and in that state.

        Under `healthy_at` they are the weights at that time, before any selection.
        """
        n_states = len(self.model.graph.states)
        if self.frailty:
            by_state = self._normal_weights(n_states)
            return lambda values: np.broadcast_to(by_state, (*values.shape[:-1], len(points), *by_state.shape))

        classes = self.heterogeneity
        designs = [classes.membership(covariates, points, np.full(len(points), state)) for state in range(n_states)]
        require(
            bool(np.isfinite(designs).all()),
            f"A covariate of `{classes.block}` is not finite, or is at a level that the model lacks.",
        )
        return lambda values: np.stack([np.exp(classes.log_weights(values, one)).mT for one in designs], axis=-2)

    def _normal_weights(self, n_states: int) -> Floats:
        """[state, copy]. A state with no mean of its own has the reference's."""
        density = np.exp(-0.5 * self.nodes**2)
        weights = np.zeros((n_states, len(self.centres), len(self.nodes)))
        for state in range(n_states):
            centre = self.centres.index(state) if state in self.centres else 0
            weights[state, centre] = density / density.sum()
        return weights.reshape(n_states, -1)


def given_each_state(joint: Floats, before: Floats) -> Floats:
    """P(copy | state) from P(state and copy), both [..., state, copy].

    A state in which nobody can be says nothing of the copy, and keeps the weights `before`.
    """
    in_state = joint.sum(axis=-1, keepdims=True)
    return np.where(in_state > 0, joint / np.where(in_state > 0, in_state, 1.0), before)
