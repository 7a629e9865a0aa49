"""One normal effect for each subject:  log q = the model's + loading * u,  u ~ N(mean of the first state, sd^2).

The integral over u is a sum on an even grid with normal weights. That is the trapezoidal rule, whose error for a
smooth integrand that dies away falls faster than any power of the spacing (Trefethen and Weideman 2014).
"""

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.model.facts import DataFacts
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.model.heterogeneity.copies import Heterogeneity
from msm_cli.spec.heterogeneity_blocks import ESTIMATE
from msm_cli.spec.schema import Spec

SUBJECT = "subject"  # the target of its sd and its means
LOG_SD = "log_sd"
LOADING = "loading"
REACH = 5.0  # standard deviations either side
FIRST_STEPS = 20  # between the nodes of level 0
STARTING_SD = 0.7
STARTING_LOADING = 0.5  # halfway between no effect and the usual one


class Frailty(Heterogeneity):
    """Its coefficients are log sd, the mean for each first state but the reference, and the estimated loadings."""

    part = "frailty"
    block = "frailty"
    is_quadrature = True
    titles = ("Frailty: its typical hazard ratio, by first state", "Frailty")

    def __init__(self, spec: Spec, facts: DataFacts, hazards: Hazards, first_coefficient: int) -> None:
        assert spec.frailty
        listed = spec.frailty.transitions
        default = [hazard.label for hazard in hazards.own]
        self.loadings = listed if isinstance(listed, dict) else dict.fromkeys(listed or default, 1.0)
        self.estimated = [label for label, loading in self.loadings.items() if loading == ESTIMATE]
        super().__init__(spec, spec.frailty, facts, hazards, first_coefficient)
        known = {label: loading for label, loading in self.loadings.items() if loading != ESTIMATE}
        self._known_loadings = np.array(list(known.values())) @ self._to_arrows(list(known))  # [arrow]
        self._estimated_to_arrows = self._to_arrows(self.estimated)
        self._first_loading = len(self.coefficients) - len(self.estimated)
        if spec.frailty.first_state is None and facts.time_range is not None and len(facts.first_states) > 1:
            raise spec.error(
                (self.block,),
                f"Subjects start in different states ({', '.join(facts.first_states)}), and those who start further on "
                "may be the frailer. Add 'first_state: shift' to estimate by how much; 'first_state: {healthy_at: "
                "TIME}' if all were healthy at a known time; or 'first_state: independent' if it says nothing of them.",
            )

    def _list_coefficients(self, facts: DataFacts) -> list[Coefficient]:
        log_sd = Coefficient(self.part, SUBJECT, LOG_SD, LOG_SD, Role.BASELINE)
        loadings = [Coefficient(self.part, label, LOADING, LOADING, Role.BASELINE) for label in self.estimated]
        return [log_sd, *self._first_state_coefficients(SUBJECT), *loadings]

    def n_copies(self, level: int = 0) -> int:
        return FIRST_STEPS * 2**level + 1

    def nodes(self, level: int = 0) -> Floats:
        """[copy]: in standard deviations."""
        return np.linspace(-REACH, REACH, self.n_copies(level))

    def sd(self, values: Floats) -> Floats:
        return np.exp(values[..., self.span.start])

    def arrow_loadings(self, values: Floats) -> Floats:
        """[..., arrow]."""
        estimated = values[..., self.span][..., self._first_loading :]
        return self._known_loadings + estimated @ self._estimated_to_arrows

    @property
    def largest_given_loading(self) -> float:
        return float(np.abs(self._known_loadings).max())

    def _place_of_mean(self, first_state: int) -> int | None:
        """Among its own coefficients. None if the mean is 0."""
        return self.first_states.index(first_state) if first_state in self.first_states[1:] else None

    def mean(self, values: Floats, first_state: int) -> Floats:
        place = self._place_of_mean(first_state)
        return np.zeros(values.shape[:-1]) if place is None else values[..., self.span.start + place]

    def amounts(self, values: Floats, first_state: int, level: int = 0) -> Floats:
        return self.mean(values, first_state)[..., None] + self.sd(values)[..., None] * self.nodes(level)

    def shifts(self, values: Floats, first_state: int, level: int = 0) -> Floats:
        return self.amounts(values, first_state, level)[..., None] * self.arrow_loadings(values)[..., None, :]

    def shifts_given(self, values: Floats, value: float) -> Floats:
        return value * self.arrow_loadings(values)

    def shift_jacobian(self, values: Floats, first_state: int, level: int = 0) -> Floats:
        loadings = self.arrow_loadings(values)
        jacobian = np.zeros((self.n_copies(level), len(loadings), len(self.coefficients)))
        jacobian[:, :, 0] = np.outer(self.sd(values) * self.nodes(level), loadings)
        place = self._place_of_mean(first_state)
        if place is not None:
            jacobian[:, :, place] = loadings
        amounts = self.amounts(values, first_state, level)
        jacobian[:, :, self._first_loading :] = amounts[:, None, None] * self._estimated_to_arrows.T
        return jacobian

    def log_weights(self, values: Floats, membership: Floats, level: int = 0) -> Floats:
        log_density = -0.5 * self.nodes(level) ** 2
        log_weights = log_density - np.log(np.exp(log_density).sum())
        return np.broadcast_to(log_weights[:, None], (*values.shape[:-1], len(log_weights), membership.shape[1]))

    def has_ratio(self, coefficient: Coefficient) -> bool:
        """That of log sd is the sd itself."""
        return coefficient.term != LOADING

    def starting_values(self) -> Floats:
        values = np.zeros(len(self.coefficients))
        values[0] = np.log(STARTING_SD)
        values[self._first_loading :] = STARTING_LOADING
        return values
