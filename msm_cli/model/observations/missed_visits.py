"""Whether a visit finds a state or is missed, by a binary regression in each living state:

    link(P(observed | true state s)) = x'β_s.

It is a selection model, so missing states need not be ignorable (van den Hout and Matthews 2010).
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.model.covariates import points_at
from msm_cli.model.facts import DataFacts
from msm_cli.model.observations.observation import Emission, Meaning, Observation, RecordedRows, TrueRows, regressed_on
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec

LARGEST_EXPONENT = 700  # exp overflows a little above this
LEAST_PROBABILITY = 1e-300  # to divide by, in place of one that underflowed to 0
EFFECT_MEASURES = {"logit": "odds ratios", "cloglog": "ratios on the cloglog scale", "probit": "probit coefficients"}


@dataclass(frozen=True)
class Attendance:
    """Every array is [living state, row]."""

    observed: Floats  # P(observed)
    missed: Floats  # 1 - P(observed), computed so that it stays accurate when it is small
    slope: Floats  # d P(observed) / d predictor


def _inverse_logit(linear: Floats) -> Attendance:
    odds = np.exp(np.minimum(linear, LARGEST_EXPONENT))
    missed = 1 / (1 + odds)
    observed = odds * missed
    return Attendance(observed, missed, slope=observed * missed)


def _inverse_probit(linear: Floats) -> Attendance:
    from scipy.special import ndtr

    density = np.exp(-0.5 * linear**2) / np.sqrt(2 * np.pi)
    return Attendance(observed=ndtr(linear), missed=ndtr(-linear), slope=density)


def _inverse_cloglog(linear: Floats) -> Attendance:
    rate = np.exp(np.minimum(linear, LARGEST_EXPONENT))
    missed = np.exp(-rate)
    return Attendance(observed=-np.expm1(-rate), missed=missed, slope=rate * missed)


INVERSE_LINKS = {"logit": _inverse_logit, "probit": _inverse_probit, "cloglog": _inverse_cloglog}


def _covariates_by_state(spec: Spec) -> dict[str, Sequence[str]]:
    living = spec.graph.names(spec.graph.living)
    return {state: spec.missing.states.get(state, spec.missing).covariates for state in living}


class MissedVisitsModel(Observation):
    part = "observed"
    block = "missing"
    switch = ("missing", "model")
    title = "Being observed"
    quantity = "chance of being observed"
    explains_missed_visits = True
    fingerprint_key = "selection"
    why_incomparable = (
        "only one has the probability of being observed in its likelihood. Give both `missing.model: selection`."
    )

    def __init__(self, spec: Spec, facts: DataFacts, first_coefficient: int) -> None:
        self.link = spec.missing.link
        self.has_ratios = self.link != "probit"
        self.states = spec.graph.members(spec.graph.living)
        super().__init__(spec, facts, first_coefficient)

    @classmethod
    def is_wanted(cls, spec: Spec) -> bool:
        return spec.missing.model == "selection"

    @classmethod
    def predictor_counts(cls, spec: Spec, facts: DataFacts) -> Mapping[KeyPath, int]:
        counts: Counter[KeyPath] = Counter()
        for state in spec.graph.names(spec.graph.living):
            if state in spec.missing.states:
                counts[cls.block, "states", state, "covariates"] += 1
            else:
                counts[cls.block, "covariates"] += 1
        return counts

    def targets(self, facts: DataFacts) -> Mapping[str, Sequence[str]]:
        return _covariates_by_state(self.spec)

    def attendance(self, values: Floats, designs: Sequence[Floats]) -> Attendance:
        return INVERSE_LINKS[self.link](np.stack(self.linear(values, designs)))

    def applies_to(self, rows: RecordedRows) -> Bools:
        return ~rows.first & (rows.missed | rows.at_visit)

    def emission(self, values: Floats, designs: Sequence[Floats], rows: RecordedRows) -> Emission:
        attendance = self.attendance(values, designs)
        if_alive = np.where(rows.missed, attendance.missed, attendance.observed)
        probability = np.ones((self.n_states, len(rows.missed)))
        probability[self.states] = if_alive
        slope = np.where(rows.missed, -attendance.slope, attendance.slope)
        slope_of_log = slope / np.maximum(if_alive, LEAST_PROBABILITY)

        def scores(posterior: Floats) -> list[Floats]:
            return list(posterior[self.states] * slope_of_log)

        return Emission(probability, scores)

    def draw(self, values: Floats, truth: TrueRows, rows: RecordedRows, rng: np.random.Generator) -> RecordedRows:
        """Missing a visit may depend on having missed the last, so one uniform number decides it for both cases."""
        visits = np.flatnonzero(rows.at_visit & ~rows.first)
        uniform = rng.random(len(visits))
        after_attending = uniform < self._chance_of_missing(values, truth, visits, previous_missing=0.0)
        after_missing = uniform < self._chance_of_missing(values, truth, visits, previous_missing=1.0)
        previous = truth.previous_visit[visits]
        missed = rows.missed.copy()
        while True:  # each pass settles at least one more visit of every subject
            updated = np.where(missed[previous], after_missing, after_attending)
            if np.array_equal(updated, missed[visits]):
                return replace(rows, missed=missed, at_visit=rows.at_visit & ~missed)
            missed[visits] = updated

    def _chance_of_missing(self, values: Floats, truth: TrueRows, visits: Ints, previous_missing: float) -> Floats:
        """[visit]: in the true state."""
        table = {**truth.covariates.table, "previous_missing": np.full(len(truth.state), previous_missing)}
        covariates = replace(truth.covariates, table=table)
        designs = self.designs(covariates, points_at(self.spec, visits, truth.time[visits]))
        living_state = np.searchsorted(self.states, truth.state[visits])
        return self.attendance(values, designs).missed[living_state, np.arange(len(visits))]

    @classmethod
    def sentences(cls, spec: Spec) -> Iterator[str]:
        if cls.is_wanted(spec):
            names = [name for covariates in _covariates_by_state(spec).values() for name in covariates]
            yield (
                "Missing states were not taken to be ignorable: the probability of being observed in each living state "
                f"was modelled jointly, by {spec.missing.link} regression {regressed_on(names)}."
            )
        elif spec.missing.model == "at_random":
            yield "At a visit with no state the subject was taken to be alive, with the state missing at random."

    @property
    def effect_measure(self) -> str:
        return EFFECT_MEASURES[self.link]

    def comparable_predictors(
        self, values: Floats, designs: Sequence[Floats], names: Sequence[str], smaller: Self | None
    ) -> dict[str, Floats]:
        targets = [names[state] for state in self.states]
        return dict(zip(targets, self.linear(values, designs), strict=True))

    def why_not_within(self, larger: Self | None, meaning: Meaning) -> str | None:
        """With intercepts alone, every link can give the same probabilities."""
        has_covariates = any(len(predictor.sets) > 1 for predictor in self.predictors)
        if has_covariates and larger is not None and self.link != larger.link:
            return "their links differ"
        return None
