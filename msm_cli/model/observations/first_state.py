"""The state at a subject's first row, by multinomial logit:

    log P(first state = s) / P(first state = reference) = x'β_s.

If the shares are known, or all start in one state, it has no coefficients.
Without it, the likelihood is conditional on the first state.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.model.facts import DataFacts
from msm_cli.model.observations.multinomial import multinomial_logit
from msm_cli.model.observations.observation import (
    Emission,
    Observation,
    RecordedRows,
    TrueRows,
    regressed_on,
)
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec, covariate_names
from msm_cli.wording import joined_by_and


class FirstStateModel(Observation):
    part = "initial_state"
    block = "initial_state"
    switch = ("initial_state",)
    title = "First state"
    quantity = "first state"
    first_rows_only = True
    fingerprint_key = "first_state"
    why_incomparable = "only one has the probability of the first states in its likelihood. Give both `initial_state`."

    def __init__(self, spec: Spec, facts: DataFacts, first_coefficient: int) -> None:
        assert spec.initial_state
        self.settings = spec.initial_state
        names = spec.graph.states
        self.known = self.settings.known_shares
        possible = self.settings.possible or facts.first_states
        if len(possible) < 2 and self.known is None:
            message = "A model of the first state needs two or more first states. List them in `states`, or remove it."
            raise spec.error((self.block,), message)
        self.reference = self.settings.reference or min(possible, key=names.index)
        if self.reference not in possible:
            message = f"{self.reference} is not among the first states: {', '.join(possible)}."
            raise spec.error((self.block, "reference"), message)
        self.others = [name for name in names if name in possible and name != self.reference]
        self.states = [names.index(name) for name in (self.reference, *self.others)]
        super().__init__(spec, facts, first_coefficient)

    @classmethod
    def is_wanted(cls, spec: Spec) -> bool:
        return spec.initial_state is not None

    @classmethod
    def predictor_counts(cls, spec: Spec, facts: DataFacts) -> Mapping[KeyPath, int]:
        assert spec.initial_state
        if spec.initial_state.known_shares:
            return {}
        possible = spec.initial_state.states or facts.first_states
        return {(cls.block, "covariates"): max(len(possible) - 1, 0)}

    @classmethod
    def states_in_values(cls, spec: Spec) -> tuple[str, ...]:
        """The first states, as far as `values` tell them when there are no data."""
        settings = spec.initial_state
        if settings is None or not settings.values:
            return ()
        reference = settings.reference or spec.graph.names(spec.graph.living)[0]
        return tuple({reference, *settings.values})

    @classmethod
    def covariate_names(cls, spec: Spec) -> tuple[str, ...]:
        return covariate_names(spec.initial_state.covariates) if spec.initial_state else ()

    def targets(self, facts: DataFacts) -> Mapping[str, Sequence[str]]:
        return {} if self.known else dict.fromkeys(self.others, self.settings.covariates)

    def _log_odds(self, values: Floats, designs: Sequence[Floats]) -> list[Floats]:
        """Of each first state against the reference, which comes first."""
        if self.known is None:
            linear = self.linear(values, designs)
            return [np.zeros_like(linear[0]), *linear]
        one_row = (*values.shape[:-1], 1)
        odds = [self.known[name] / self.known[self.reference] for name in (self.reference, *self.others)]
        return [np.full(one_row, log_odds) for log_odds in np.log(odds)]

    def probabilities(self, values: Floats, designs: Sequence[Floats]) -> Floats:
        """P(first state), as [state, row] or [state, draw, row]. Known shares have one row, for everyone."""
        of_reference, *of_others = self._log_odds(values, designs)
        of_first_states = multinomial_logit(of_others) if of_others else np.ones((1, *of_reference.shape))
        of_all_states = np.zeros((self.n_states, *of_first_states.shape[1:]))
        of_all_states[self.states] = of_first_states
        return of_all_states

    def applies_to(self, rows: RecordedRows) -> Bools:
        return rows.first

    def emission(self, values: Floats, designs: Sequence[Floats], rows: RecordedRows) -> Emission:
        prior = np.broadcast_to(self.probabilities(values, designs), (self.n_states, len(rows.first)))
        estimated = [] if self.known else self.states[1:]

        def scores(posterior: Floats) -> list[Floats]:
            # d log p_X / d η_s = [X = s] - p_s
            return [posterior[state] - prior[state] for state in estimated]

        return Emission(prior, scores)

    def draw(self, values: Floats, truth: TrueRows, rows: RecordedRows, rng: np.random.Generator) -> RecordedRows:
        """Nothing is left to draw: the first state was drawn from `probabilities` before the life that follows it."""
        return rows

    @classmethod
    def sentences(cls, spec: Spec) -> Iterator[str]:
        known = spec.initial_state.known_shares if spec.initial_state else None
        if known and len(known) == 1:
            yield f"Every subject was taken to start in {joined_by_and(known)}."
        elif known:
            shares = joined_by_and(f"{share:g} in {state}" for state, share in known.items())
            yield f"The shares of the first states were taken as known: {shares}."
        elif spec.initial_state:
            covariates = regressed_on(spec.initial_state.covariates)
            yield f"The first state was modelled jointly, by multinomial logit {covariates}."

    def comparable_predictors(
        self, values: Floats, designs: Sequence[Floats], names: Sequence[str], smaller: Self | None
    ) -> dict[str, Floats]:
        """The log odds are taken against the smaller model's reference, since the choice of one changes no fit."""
        first_states = [names[state] for state in self.states]
        log_odds = dict(zip(first_states, self._log_odds(values, designs), strict=True))
        reference = first_states[0]
        if smaller is not None and smaller.reference in log_odds:
            reference = smaller.reference
        return {name: log_odds[name] - log_odds[reference] for name in first_states}

    @property
    def n_boundary_probabilities(self) -> int:
        return len(self.others)
