"""Recording one state as another, by a multinomial logit in each true state:

    log P(recorded r | true s) / P(recorded s | true s) = x'β_sr.

The true states are then those of a hidden Markov model (Satten and Longini 1996; Jackson and others 2003).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.model.covariates import points_at
from msm_cli.model.facts import DataFacts
from msm_cli.model.observations.multinomial import draw_category, multinomial_logit
from msm_cli.model.observations.observation import (
    Emission,
    Meaning,
    Observation,
    RecordedRows,
    TrueRows,
    regressed_on,
)
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec
from msm_cli.wording import joined_by_and


def _errors(spec: Spec) -> list[tuple[str, str]]:
    """Each true state, with a state that it may be wrongly recorded as."""
    assert spec.misclassification
    return [(true, wrong) for true, wrongs in spec.misclassification.states.items() for wrong in wrongs]


def _target(true: str, wrong: str) -> str:
    return f"{true} as {wrong}"


class MisclassificationModel(Observation):
    part = "misclassification"
    block = "misclassification"
    switch = ("misclassification",)
    title = "Misclassification"
    quantity = "misclassification"
    starting_intercept = -2.5  # starting with records mostly right keeps the states' labels from switching
    excuse_for_a_move = "misclassified"

    def __init__(self, spec: Spec, facts: DataFacts, first_coefficient: int) -> None:
        assert spec.misclassification
        self.settings = spec.misclassification
        names = spec.graph.states
        self.pairs = [(names.index(true), names.index(wrong)) for true, wrong in _errors(spec)]
        super().__init__(spec, facts, first_coefficient)

    @classmethod
    def is_wanted(cls, spec: Spec) -> bool:
        return spec.misclassification is not None

    @classmethod
    def predictor_counts(cls, spec: Spec, facts: DataFacts) -> Mapping[KeyPath, int]:
        return {(cls.block, "covariates"): len(_errors(spec))}

    def targets(self, facts: DataFacts) -> Mapping[str, Sequence[str]]:
        return {_target(true, wrong): self.settings.covariates for true, wrong in _errors(self.spec)}

    def probabilities(self, values: Floats, designs: Sequence[Floats]) -> dict[tuple[int, int], Floats]:
        """P(recorded | true) as [row], by (true, recorded), for each true state that can be misclassified."""
        log_odds = dict(zip(self.pairs, self.linear(values, designs), strict=True))
        probabilities: dict[tuple[int, int], Floats] = {}
        for state in dict.fromkeys(true for true, _ in self.pairs):
            errors = [(true, wrong) for true, wrong in self.pairs if true == state]
            by_record = multinomial_logit([log_odds[pair] for pair in errors])
            probabilities |= zip([(state, state), *errors], by_record, strict=True)
        return probabilities

    def applies_to(self, rows: RecordedRows) -> Bools:
        return ~rows.certain

    def emission(self, values: Floats, designs: Sequence[Floats], rows: RecordedRows) -> Emission:
        by_pair = self.probabilities(values, designs)
        probability = np.ones((self.n_states, len(rows.recorded)))
        for (true, recorded), chance in by_pair.items():
            probability[true] = np.where(rows.recorded == recorded, chance, probability[true])

        def scores(posterior: Floats) -> list[Floats]:
            # d log P(record | X) / d η_sr = [X = s] ([record = r] - p_sr)
            return [posterior[true] * ((rows.recorded == wrong) - by_pair[true, wrong]) for true, wrong in self.pairs]

        return Emission(probability, scores)

    def draw(self, values: Floats, truth: TrueRows, rows: RecordedRows, rng: np.random.Generator) -> RecordedRows:
        visits = np.flatnonzero(rows.at_visit & ~rows.certain)
        designs = self.designs(truth.covariates, points_at(self.spec, visits, truth.time[visits]))
        state = truth.state[visits]
        weights = np.eye(self.n_states)[:, state]  # [record, visit]: right, unless the state can be misclassified
        for (true, record), chance in self.probabilities(values, designs).items():
            weights[record] = np.where(state == true, chance, weights[record])
        recorded = rows.recorded.copy()
        recorded[visits] = draw_category(weights, rng)
        return replace(rows, recorded=recorded)

    @classmethod
    def sentences(cls, spec: Spec) -> Iterator[str]:
        if spec.misclassification:
            errors = joined_by_and(_target(true, wrong) for true, wrong in _errors(spec))
            covariates = regressed_on(spec.misclassification.covariates)
            yield f"Misclassification ({errors}) was modelled by multinomial logit {covariates}."

    def comparable_predictors(
        self, values: Floats, designs: Sequence[Floats], names: Sequence[str], smaller: Self | None
    ) -> dict[str, Floats]:
        targets = [_target(names[true], names[wrong]) for true, wrong in self.pairs]
        return dict(zip(targets, self.linear(values, designs), strict=True))

    def why_not_within(self, larger: Self | None, meaning: Meaning) -> str | None:
        if larger is None:
            return "only that has misclassification"
        same_first_rows = self.settings.first_state == larger.settings.first_state
        same_other_rows = meaning(self.spec, self.settings.certain) == meaning(larger.spec, larger.settings.certain)
        if not (same_first_rows and same_other_rows):
            return "they take different rows to be free of misclassification"
        return None

    @property
    def n_boundary_probabilities(self) -> int:
        return len(self.pairs)
