"""Measurements whose distribution depends on the true state, and which are independent given it:

    P(outcomes | true state s) = product, over the outcomes that are not blank, of f(y; x'β_s, further term_s).

This is a hidden Markov model in continuous time (Satten and Longini 1996; Jackson and Sharples 2002).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.model.covariates import points_at
from msm_cli.model.facts import DataFacts
from msm_cli.model.observations.observation import (
    Emission,
    Meaning,
    Observation,
    RecordedRows,
    TrueRows,
)
from msm_cli.model.outcomes.measure import OUTCOME_FAMILIES, Measurement
from msm_cli.model.outcomes.outcome_family import Measured
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec
from msm_cli.wording import joined_by_and


class OutcomesModel(Observation):
    part = "outcome"
    block = "outcomes"
    switch = ("outcomes",)
    title = "Outcomes"
    quantity = "distribution of an outcome"

    def __init__(self, spec: Spec, facts: DataFacts, first_coefficient: int) -> None:
        self.states = spec.graph.members(spec.graph.living)
        self.measures: list[Measurement] = []
        for name in spec.outcomes:
            first_predictor = sum(measure.predictors.size for measure in self.measures)
            self.measures.append(Measurement(spec, facts, name, first_predictor))
        self.measure_of = {target: measure for measure in self.measures for target in measure.targets}
        super().__init__(spec, facts, first_coefficient)

    # The spec.

    @classmethod
    def is_wanted(cls, spec: Spec) -> bool:
        return bool(spec.outcomes)

    @classmethod
    def predictor_counts(cls, spec: Spec, facts: DataFacts) -> Mapping[KeyPath, int]:
        return {
            (cls.block, name, "covariates"): len(Measurement(spec, facts, name, 0).targets) for name in spec.outcomes
        }

    @classmethod
    def value_blocks(cls, spec: Spec) -> Iterator[tuple[KeyPath, Mapping[str, Mapping[str, float]]]]:
        for name, outcome in spec.outcomes.items():
            yield (cls.block, name, "values"), outcome.values or {}

    def targets(self, facts: DataFacts) -> Mapping[str, Sequence[str]]:
        return {target: measure.settings.covariates for target, measure in self.measure_of.items()}

    def further_term(self, target: str) -> str | None:
        return self.measure_of[target].settings.further_term

    def place_of(self, target: str) -> KeyPath:
        return (self.block, self.measure_of[target].name)

    def intercepts_of(self, measure: Measurement) -> Ints:
        """[η, living state]: the place among the model's coefficients of each predictor's first."""
        return np.array([predictor.span.start for predictor in self.predictors])[measure.predictors]

    def coefficients_in(self, living_state: int) -> Ints:
        """The places of all the outcomes' coefficients in one state."""
        numbers = np.concatenate([measure.predictors[:, living_state] for measure in self.measures])
        return np.concatenate([np.arange(self.span.stop)[self.predictors[number].span] for number in numbers])

    # The likelihood.

    def measured(self, panel: Panel, rows: Ints) -> dict[str, Measured]:
        return {measure.name: measure.measured(panel, rows) for measure in self.measures}

    def applies_to(self, rows: RecordedRows) -> Bools:
        return np.logical_or.reduce([measured.given for measured in rows.outcomes.values()])

    def rows_of_predictors(self, rows: RecordedRows) -> list[Bools]:
        masks = []
        for measure in self.measures:
            masks += [rows.outcomes[measure.name].given] * measure.predictors.size
        return masks

    def units(self, rows: RecordedRows) -> Floats:
        units = np.ones(len(self.predictors))
        for measure in self.measures:
            measured = rows.outcomes[measure.name]
            if measured.given.any():
                units[measure.predictors[0]] = measure.family.unit(measured.take(measured.given))
        return units

    def eta(self, measure: Measurement, values: Floats, designs: Sequence[Floats]) -> list[Floats]:
        """The predictors of its family, each as [living state, row]; or as [living state, 1] if no row differs."""
        eta = []
        for numbers in measure.predictors:
            coefficients = np.array([values[self.predictors[number].span] for number in numbers])  # [state, term]
            has_covariates = coefficients.shape[1] > 1
            eta.append(coefficients @ designs[numbers[0]] if has_covariates else coefficients)
        return eta

    def emission(self, values: Floats, designs: Sequence[Floats], rows: RecordedRows) -> Emission:
        etas = [self.eta(measure, values, designs) for measure in self.measures]
        log_probability = np.zeros((self.n_states, len(rows.first)))
        for measure, eta in zip(self.measures, etas, strict=True):
            measured = rows.outcomes[measure.name]
            log_probability[self.states] += np.where(measured.given, measure.family.log_density(measured, eta), 0.0)

        def scores(posterior: Floats) -> list[Floats]:
            # d log f(y | X) / d η_s = [X = s] d log f_s / d η
            by_predictor: list[Floats] = []
            if_alive = posterior[self.states]
            for measure, eta in zip(self.measures, etas, strict=True):
                measured = rows.outcomes[measure.name]
                counts = measured.given & (if_alive > 0)
                by_eta = [np.where(counts, if_alive * score, 0.0) for score in measure.family.scores(measured, eta)]
                by_predictor += [score[state] for state in range(len(self.states)) for score in by_eta]
            return by_predictor

        return Emission(log_probability, scores, in_logs=True)

    # Simulation.

    def draw(self, values: Floats, truth: TrueRows, rows: RecordedRows, rng: np.random.Generator) -> RecordedRows:
        """Every outcome at every living row that is no missed visit. The caller blanks those that were not planned."""
        n_rows = len(truth.state)
        points = points_at(self.spec, np.arange(n_rows), truth.time)
        designs = self.designs(truth.covariates, points)
        is_seen = np.isin(truth.state, self.states) & ~rows.missed
        living_state = np.searchsorted(self.states, truth.state).clip(max=len(self.states) - 1)
        outcomes = {}
        for measure in self.measures:
            trials = measure.trials(truth.covariates.lookup(points), n_rows)
            self._check_trials(measure, trials)
            by_state = [np.broadcast_to(eta, (len(self.states), n_rows)) for eta in self.eta(measure, values, designs)]
            eta = np.array([each[living_state, np.arange(n_rows)] for each in by_state])
            drawn = is_seen & np.isfinite(eta).all(axis=0) & ~np.isnan(trials)
            value = np.full(n_rows, np.nan)
            value[drawn] = measure.family.draw(list(eta[:, drawn]), trials[drawn], rng)
            outcomes[measure.name] = Measured(value, trials)
        return replace(rows, outcomes=outcomes)

    def _check_trials(self, measure: Measurement, trials: Floats) -> None:
        wrong = trials[(trials < 0) | (trials % 1 > 0)]
        if len(wrong):
            message = f"Trials must be whole numbers, 0 or more, but {measure.settings.trials} is {wrong[0]:g}."
            raise self.spec.error((self.block, measure.name, "trials"), message)

    # The report.

    @classmethod
    def sentences(cls, spec: Spec) -> Iterator[str]:
        for name, outcome in spec.outcomes.items():
            family = OUTCOME_FAMILIES[outcome.family]
            sentence = f"In each living state, {name} had a {family.title} distribution of its own"
            if outcome.trials:
                sentence += f", out of {outcome.trials} trials"
            if outcome.covariates:
                sentence += f", with the {family.location} linear in {joined_by_and(outcome.covariates)}"
            yield f"{sentence}."
        if spec.outcomes:
            yield (
                "Measurements were taken to be independent given the true states, as in a hidden Markov model, and "
                "blank ones to be missing at random."
            )

    def has_ratio(self, coefficient: Coefficient) -> bool:
        return coefficient.role is Role.BASELINE or self.measure_of[coefficient.target].family.has_ratios

    @property
    def titles(self) -> tuple[str, str]:
        return f"{self.title}: effects of covariates", f"{self.title}: distribution in each state"

    # Comparing fits.

    def comparable_predictors(
        self, values: Floats, designs: Sequence[Floats], names: Sequence[str], smaller: Self | None
    ) -> dict[str, Floats]:
        """A categorical's log odds are against the smaller model's reference, since the choice changes no fit."""
        linear = self.linear(values, designs)
        references = {measure.name: measure.levels[0] for measure in (smaller or self).measures if measure.levels}
        predictors: dict[str, Floats] = {}
        for measure in self.measures:
            for state, numbers in zip(self.states, measure.predictors.T, strict=True):
                eta = [linear[number] for number in numbers]
                terms = [measure.name, f"{measure.settings.further_term} of {measure.name}"]
                if measure.levels:
                    log_odds = dict(zip(measure.levels, [np.zeros_like(eta[0]), *eta], strict=True))
                    reference = log_odds.get(references.get(measure.name, ""), 0.0)
                    terms = [f"{measure.name} is {level}" for level in measure.levels]
                    eta = [each - reference for each in log_odds.values()]
                predictors |= {f"{term} in {names[state]}": each for term, each in zip(terms, eta, strict=False)}
        return predictors

    def why_not_within(self, larger: Self | None, meaning: Meaning) -> str | None:
        if larger is None:
            return "only that has outcomes"
        for name, outcome in self.spec.outcomes.items():
            other = larger.spec.outcomes.get(name)
            if other is None or (other.family, other.trials) != (outcome.family, outcome.trials):
                return f"they give {name} different distributions"
        return None
