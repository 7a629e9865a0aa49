"""What a frailty and latent classes share: each subject is one of several *copies*, and nobody knows which.

Copy k has the model's log-hazards plus a shift for each arrow, for life, and a prior weight w_k:

    L_i = Σ_k w_ik L_i(k).

A frailty's copies are the nodes of a quadrature, and the copies of `classes` are the classes.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.design import Product
from msm_cli.model.facts import DataFacts
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.model.parameters import Parameters
from msm_cli.spec.heterogeneity_blocks import HeterogeneitySettings
from msm_cli.spec.schema import Spec

FIRST_STATE = "first_state"  # the stem of the terms of `first_state: shift`


class Heterogeneity(ABC):
    """`values` are always all the model's coefficients, as [coefficient] or [draw, coefficient].

    Derivatives are by its own coefficients, those in `span`. Each `level` of a quadrature halves the spacing of the
    one before, and keeps its nodes at the even places.
    """

    part: ClassVar[str]  # of its coefficients in estimates.csv; also the name by which a prediction conditions on it
    block: ClassVar[str]  # of the spec
    is_quadrature: ClassVar[bool] = False
    titles: ClassVar[tuple[str, str]]  # in the report, of the table of its effects and of that of the rest
    sets: tuple[Product, ...] = (Product(),)  # the first columns of `membership`

    def __init__(
        self, spec: Spec, settings: HeterogeneitySettings, facts: DataFacts, hazards: Hazards, first_coefficient: int
    ) -> None:
        self.spec = spec
        self.settings = settings
        self.hazards = hazards
        self.healthy_at = settings.healthy_at
        # Under `first_state: shift`: the first states that the model knows, the reference first. Otherwise empty.
        self.first_states = self._first_states(facts) if settings.first_state == "shift" else []
        self.coefficients = self._list_coefficients(facts)
        self.span = slice(first_coefficient, first_coefficient + len(self.coefficients))

    def _first_states(self, facts: DataFacts) -> list[int]:
        """Those of the data. Without data, those that `values` name, and as reference the earliest other."""
        graph = self.spec.graph
        living = graph.members(graph.living)
        if facts.time_range is None:
            terms = {term for by_term in (self.settings.values or {}).values() for term in by_term}
            named = [state for state in living if self._first_state_term(state) in terms]
            references = [state for state in living if state not in named]
            return [*references[:1], *named]
        states = [state for state in living if graph.states[state] in facts.first_states]
        if len(states) < 2:
            message = "Everyone starts in one state, so there is nothing to shift. Remove this key."
            raise self.spec.error((self.block, "first_state"), message)
        return states

    def _first_state_term(self, state: int) -> str:
        return f"{FIRST_STATE}({self.spec.graph.states[state]})"

    def _first_state_coefficients(self, target: str) -> list[Coefficient]:
        terms = map(self._first_state_term, self.first_states[1:])
        return [Coefficient(self.part, target, term, FIRST_STATE, Role.EFFECT) for term in terms]

    def _to_arrows(self, labels: Sequence[str]) -> Floats:
        """[label, arrow]: what a unit shift of each does to the arrows. `equals` passes it on, to a power."""
        matrix = np.zeros((len(labels), self.hazards.states.n_arrows))
        for arrow, label in enumerate(self.spec.transitions):
            _, powers = self.spec.equalities.get(label, (0.0, {label: 1.0}))
            matrix[:, arrow] = [powers.get(shifted, 0.0) for shifted in labels]
        return matrix

    @abstractmethod
    def _list_coefficients(self, facts: DataFacts) -> list[Coefficient]:
        """In the order in which they stand in `span`."""

    # The copies.

    @abstractmethod
    def n_copies(self, level: int = 0) -> int:
        """At this level of the quadrature."""

    @abstractmethod
    def shifts(self, values: Floats, first_state: int, level: int = 0) -> Floats:
        """[..., copy, arrow]: added to the log-hazards of one who began in this state. -inf is a move never made."""

    @abstractmethod
    def shift_jacobian(self, values: Floats, first_state: int, level: int = 0) -> Floats:
        """[copy, arrow, own coefficient]: the derivatives of `shifts`."""

    @abstractmethod
    def shifts_given(self, values: Floats, value: float) -> Floats:
        """[..., arrow]: for one whose frailty, or the number of whose class, is known to be this."""

    @abstractmethod
    def amounts(self, values: Floats, first_state: int, level: int = 0) -> Floats:
        """[..., copy]: each copy's frailty, or the number of its class."""

    def membership(self, covariates: CovariateTable, points: Points, first_state: Ints) -> Floats:
        """[term, row]: what the weights depend on, for subjects who begin at these points, in first_state[row]."""
        return np.ones((1, len(points)))

    @property
    def membership_spans(self) -> list[slice]:
        """The runs of the model's coefficients that multiply the columns of `membership`."""
        return []

    @abstractmethod
    def log_weights(self, values: Floats, membership: Floats, level: int = 0) -> Floats:
        """[..., copy, row]: log w. Under `healthy_at` they hold at that time, before any selection."""

    def weight_scores(self, values: Floats, membership: Floats, posterior: Floats) -> Floats:
        """[own coefficient, row]: Σ_k posterior[k, row] d log w_k."""
        return np.zeros((len(self.coefficients), posterior.shape[1]))

    def has_ratio(self, coefficient: Coefficient) -> bool:
        """Whether its exponential means anything."""
        return True

    # Fitting.

    @abstractmethod
    def starting_values(self) -> Floats:
        """For the coefficients in `span`."""

    def further_starts(self, values: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """Coefficients from which to look for other maxima, given those of the usual start."""
        return iter(())

    def relabelled(self, parameters: Parameters, free: Floats, like: Floats | None = None) -> Floats:
        """The same model with its copies in their standard order, or in the order that is nearest to `like`."""
        return free
