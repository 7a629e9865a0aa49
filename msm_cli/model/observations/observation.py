"""What every model of the records provides.

Given the true state X at a row, the observations are independent, so their probabilities multiply:

    P(record | X) = product, over the observations that apply to the row, of P_k(record | X).

Each P_k depends on its coefficients through a few linear predictors. `values` holds all the model's coefficients, and
may have a row for each draw. `designs` holds a matrix [term, row] for each predictor.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.expressions.expression import Expression
from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.design import Product, design, regression_columns
from msm_cli.model.facts import DataFacts
from msm_cli.model.outcomes.outcome_family import Measured
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec
from msm_cli.wording import joined_by_and

# What an expression of a spec means: equal for two that compute the same thing under different names.
Meaning = Callable[[Spec, Expression | None], object]


@dataclass(frozen=True)
class RecordedRows:
    """What an observation may know of some rows. Every array is [row]."""

    recorded: Ints  # the state's index, where a state was recorded
    first: Bools  # the subject's first row
    at_visit: Bools  # a living state was found at a visit, rather than seen as it was entered
    missed: Bools  # a visit with no state
    certain: Bools  # the record is known to be right
    outcomes: Mapping[str, Measured] = field(default_factory=dict)


@dataclass(frozen=True)
class TrueRows:
    """Simulated rows whose records are yet to be drawn. Every array is [row]."""

    state: Ints
    time: Floats
    previous_visit: Ints  # the subject's last earlier visit, attended or missed; or else their first row
    covariates: CovariateTable  # a table with these rows


@dataclass(frozen=True)
class Emission:
    """One observation's factor in the likelihood of some rows."""

    probability: Floats  # [state, row]: P(record | state), for the states that the record allows
    # From P(state | all the subject's records), as [state, row], to the score by each linear predictor, as [row].
    # By Fisher's identity it is the posterior mean of d log P(record | state) / d predictor.
    scores: Callable[[Floats], list[Floats]]
    in_logs: bool = False  # `probability` holds logs, as it must for a density, which an outlier would make 0


@dataclass(frozen=True)
class LinearPredictor:
    sets: tuple[Product, ...]  # its design columns, the intercept first
    span: slice  # its place among the model's coefficients


class Observation(ABC):
    """A model of one aspect of the records, given the true state. `registry.OBSERVATIONS` lists the kinds."""

    part: ClassVar[str]  # of its coefficients, in estimates.csv
    switch: ClassVar[KeyPath]  # the key of the spec that asks for it
    block: ClassVar[str]  # the block of the spec with its covariates and `values`
    title: ClassVar[str]  # of its tables in the report
    quantity: ClassVar[str]  # what a message calls the thing that its predictors predict

    starting_intercept: ClassVar[float] = 0.0
    has_ratios: bool = True  # whether the exponentials of its coefficients mean anything
    first_rows_only: ClassVar[bool] = False
    explains_missed_visits: ClassVar[bool] = False
    # What it may take an apparent move for, as in "the fit explains that as ...".
    excuse_for_a_move: ClassVar[str | None] = None
    # If it makes the likelihood one of more data: its key in a fit's fingerprint, and why fits with and without it
    # cannot be compared.
    fingerprint_key: ClassVar[str | None] = None
    why_incomparable: ClassVar[str] = ""

    def __init__(self, spec: Spec, facts: DataFacts, first_coefficient: int) -> None:
        self.spec = spec
        self.n_states = len(spec.graph.states)
        self.coefficients: list[Coefficient] = []
        self.predictors: list[LinearPredictor] = []
        for target, covariates in self.targets(facts).items():
            sets = regression_columns(covariates, facts)
            start = first_coefficient + len(self.coefficients)
            self.predictors.append(LinearPredictor(sets, slice(start, start + len(sets))))
            self.coefficients += [product.coefficient(self.part, target) for product in sets]
            term = self.further_term(target)
            if term:
                self.predictors.append(LinearPredictor((Product(),), slice(start + len(sets), start + len(sets) + 1)))
                self.coefficients.append(Coefficient(self.part, target, term, term, Role.BASELINE))
        self.span = slice(first_coefficient, first_coefficient + len(self.coefficients))

    # The spec.

    @classmethod
    @abstractmethod
    def is_wanted(cls, spec: Spec) -> bool:
        """Whether the spec asks for it."""

    @classmethod
    @abstractmethod
    def predictor_counts(cls, spec: Spec, facts: DataFacts) -> Mapping[KeyPath, int]:
        """How many linear predictors each of its lists of covariates enters, before any is built."""

    @classmethod
    def given_values(cls, spec: Spec) -> Mapping[str, Mapping[str, float]]:
        """The coefficients that the spec gives as `values`, by target and term."""
        settings = getattr(spec, cls.block)
        if settings is None or settings.values is None:
            return {}
        return settings.values

    @classmethod
    def value_blocks(cls, spec: Spec) -> Iterator[tuple[KeyPath, Mapping[str, Mapping[str, float]]]]:
        """Those `values`, with the key that holds them."""
        yield (cls.block, "values"), cls.given_values(spec)

    def place_of(self, target: str) -> KeyPath:
        """The block of the spec with this target's covariates and `values`."""
        return (self.block,)

    def further_term(self, target: str) -> str | None:
        """The name of a coefficient, such as a spread, that is a predictor by itself after this target's."""
        return None

    @abstractmethod
    def targets(self, facts: DataFacts) -> Mapping[str, Sequence[str]]:
        """The covariates of each linear predictor, by its `target` in estimates.csv."""

    # The likelihood.

    def starting_values(self) -> Floats:
        """For the coefficients in `span`."""
        is_intercept = [coefficient.is_intercept for coefficient in self.coefficients]
        return np.where(is_intercept, self.starting_intercept, 0.0)

    def designs(self, covariates: CovariateTable, points: Points) -> list[Floats]:
        """[term, row] for each predictor. Those with the same covariates share one array."""
        distinct = {predictor.sets for predictor in self.predictors}
        matrices = {sets: design(sets, covariates, points) for sets in distinct}
        return [matrices[predictor.sets] for predictor in self.predictors]

    def linear(self, values: Floats, designs: Sequence[Floats]) -> list[Floats]:
        """Each predictor's value, as [row] or [draw, row]."""
        pairs = zip(self.predictors, designs, strict=True)
        return [values[..., predictor.span] @ columns for predictor, columns in pairs]

    @abstractmethod
    def applies_to(self, rows: RecordedRows) -> Bools:
        """The rows for which it has a factor in the likelihood."""

    def rows_of_predictors(self, rows: RecordedRows) -> list[Bools]:
        """For each predictor, those on which it counts."""
        return [self.applies_to(rows)] * len(self.predictors)

    def units(self, rows: RecordedRows) -> Floats:
        """For each predictor, a change that is large, as 1 is in a log-odds."""
        return np.ones(len(self.predictors))

    @abstractmethod
    def emission(self, values: Floats, designs: Sequence[Floats], rows: RecordedRows) -> Emission:
        """P(record | state) and its scores. Only the rows that it applies to are used."""

    # Simulation.

    @abstractmethod
    def draw(self, values: Floats, truth: TrueRows, rows: RecordedRows, rng: np.random.Generator) -> RecordedRows:
        """The rows, with its aspect of their records drawn given the true states."""

    # The report.

    @classmethod
    @abstractmethod
    def sentences(cls, spec: Spec) -> Iterator[str]:
        """For the methods section. It is asked of every kind, since going without one may need saying too."""

    def has_ratio(self, coefficient: Coefficient) -> bool:
        return self.has_ratios

    @property
    def effect_measure(self) -> str:
        return "odds ratios"

    @property
    def titles(self) -> tuple[str, str]:
        """Of the table of its covariates' effects, and of the table of its intercepts."""
        return f"{self.title}: {self.effect_measure}", f"{self.title}: intercepts"

    # Comparing fits. `smaller` and `larger` are the other model's observation of the same kind, if it has one.

    @abstractmethod
    def comparable_predictors(
        self, values: Floats, designs: Sequence[Floats], names: Sequence[str], smaller: Self | None
    ) -> dict[str, Floats]:
        """The predictors, as [row], by their targets in the smaller model, which calls the states `names`."""

    def why_not_within(self, larger: Self | None, meaning: Meaning) -> str | None:
        """Why it is no special case of `larger`, even if their predictors can be made equal."""
        return None

    @property
    def n_boundary_probabilities(self) -> int:
        """How many of its probabilities a smaller model may set to 0, where a likelihood ratio is not chi-squared."""
        return 0


def regressed_on(covariates: Iterable[str]) -> str:
    """The end of a sentence that names a regression."""
    names = list(dict.fromkeys(covariates))
    return f"on {joined_by_and(names)}" if names else "with intercepts only"
