"""Drawing the frailty or the class of people who are first seen at a given time, and in a given state."""

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.fitted import Fitted
from msm_cli.model.observations.multinomial import draw_category
from msm_cli.predict.unrecorded.copy_grid import CopyGrid
from msm_cli.predict.unrecorded.entrants_copies import entry_weights


class UnrecordedDraws:
    """What repeated draws for the same people share. The model must have a frailty or classes."""

    def __init__(self, fitted: Fitted, covariates: CovariateTable, rows: Ints, times: Floats) -> None:
        self.values = fitted.values
        self.n_states = len(fitted.model.graph.states)
        self.grid = CopyGrid.rough(fitted.model, fitted.values)
        healthy_at = self.grid.heterogeneity.healthy_at
        are_selected = healthy_at is not None and bool((times > healthy_at).any())
        is_normal = self.grid.frailty is not None and not are_selected
        self.weights = None if is_normal else entry_weights(fitted, self.grid, covariates, rows, times)

    def draw(self, state: Ints, rng: np.random.Generator) -> Floats:
        """[person]. The frailty of selected survivors is no longer normal, and is drawn from the grid's nodes."""
        if self.weights is not None:
            copy = draw_category(self.weights[np.arange(len(state)), state].T, rng)
            return self.grid.amounts(self.values)[copy]
        frailty = self.grid.frailty
        assert frailty
        means = np.array([frailty.mean(self.values, first_state) for first_state in range(self.n_states)])
        return rng.normal(means[state], frailty.sd(self.values))
