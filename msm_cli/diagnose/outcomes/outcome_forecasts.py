"""Each measurement's distribution, given the subject's rows before it.

    F(y) = the sum over living states s of P(s at this row | the earlier rows, and all but this row's outcomes) F_s(y)

Under the model, the values u = F(y) of one outcome are independent and uniform (Rosenblatt 1952), so Φ⁻¹(u) is a
normal *pseudo-residual* (Zucchini, MacDonald and Langrock 2016, 6.2). For a discrete outcome u is drawn between
F(y - 1) and F(y) (Dunn and Smyth 1996).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.data.rows import is_blank
from msm_cli.diagnose.checking.lives import time_since_entry
from msm_cli.errors import require
from msm_cli.likelihood.decode import state_probabilities
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.fitted import Fitted
from msm_cli.model.outcomes.measure import Measurement
from msm_cli.model.outcomes.outcome_family import Measured

FURTHEST_TAIL = 1e-12  # a residual stops at about 7, where F can no longer be told from 1
MESH_SLACK = 100.0  # a forecast needs far fewer figures than a comparison of likelihoods does


@dataclass(frozen=True)
class OutcomeForecast:
    """One outcome, at the rows of a panel where it was measured."""

    measure: Measurement
    panel: Panel
    rows: Ints
    measured: Measured
    eta: list[Floats]  # each [living state, row], or [living state, 1]
    chances: Floats  # [living state, row]
    within_step: Floats  # [row]: uniform draws, for a discrete outcome

    @property
    def subject(self) -> Ints:
        return self.panel.subject[self.rows]

    @property
    def weight(self) -> Floats:
        return self.panel.weight[self.subject]

    @property
    def time(self) -> Floats:
        return time_since_entry(self.panel)[self.rows]

    def at_most(self, value: Floats) -> Floats:
        """[living state, row]: the chance of that state, and of an outcome no greater than value[row]."""
        return self.chances * self.measure.family.cdf(replace(self.measured, value=value), self.eta)

    @cached_property
    def uniform(self) -> Floats:
        share_below = self.at_most(self.measured.value).sum(axis=0)
        if self.measure.family.is_discrete:
            foot_of_step = self.at_most(self.measured.value - 1).sum(axis=0)
            share_below = foot_of_step + self.within_step * (share_below - foot_of_step)
        return share_below.clip(FURTHEST_TAIL, 1 - FURTHEST_TAIL)

    @cached_property
    def residual(self) -> Floats:
        from scipy.special import ndtri

        return ndtri(self.uniform)

    def log_density(self) -> Floats:
        with np.errstate(divide="ignore"):
            by_state = np.log(self.chances) + self.measure.family.log_density(self.measured, self.eta)
        return np.logaddexp.reduce(by_state, axis=0)

    def having_earlier(self, lag: int) -> Ints:
        """The places of the values whose subject has at least `lag` before them."""
        return lag + np.flatnonzero(self.subject[lag:] == self.subject[:-lag])


def has_any_outcome(panel: Panel) -> Bools:
    return np.logical_or.reduce([~is_blank(column) for column in panel.outcomes.values()])


class OutcomeForecaster:
    """Decodes the last row of each history that ends at a measurement, with that row's outcomes left blank.

    So whatever the likelihood allows for (recorded states, prompted visits, a frailty), a forecast does too.
    """

    def __init__(self, fitted: Fitted, panel: Panel, rng: np.random.Generator) -> None:
        self.model = fitted.model
        self.panel = panel
        self.rows = np.flatnonzero(has_any_outcome(panel))
        require(len(self.rows) > 0, f"{panel.source} has no value of any outcome.")
        histories = panel.up_to(self.rows)
        for column in histories.outcomes.values():
            column[histories.last_rows] = np.nan
        likelihood = onset_method(fitted.spec).exact_likelihood(self.model, histories)
        self.likelihood = likelihood.adapted(fitted.free, MESH_SLACK)
        self.within_step = {name: rng.random(len(self.rows)) for name in fitted.spec.outcomes}

    def __call__(self, free: Floats) -> list[OutcomeForecast]:
        """For each outcome that has any value."""
        outcomes = self.model.outcomes
        assert outcomes
        spec = self.model.spec
        with np.errstate(all="ignore"):
            decoded = state_probabilities(self.likelihood, free)
        chances = decoded[self.likelihood.panel.last_rows][:, outcomes.states].T
        values = self.likelihood.point(free).values
        forecasts = []
        for measure in outcomes.measures:
            given = measure.measured(self.panel, self.rows).given
            rows = self.rows[given]
            if not len(rows):
                continue
            points = points_at(spec, rows, self.panel.time[rows])
            designs = outcomes.designs(CovariateTable(spec, self.panel.columns), points)
            forecast = OutcomeForecast(
                measure=measure,
                panel=self.panel,
                rows=rows,
                measured=measure.measured(self.panel, rows),
                eta=outcomes.eta(measure, values, designs),
                chances=chances[:, given],
                within_step=self.within_step[measure.name][given],
            )
            forecasts.append(forecast)
        return forecasts
