"""The models of what is recorded at a row: the first state, whether a visit is missed, and misclassification.

Each is a few linear predictors. `values` may have a row for each draw; results have the points on the last axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.covariates import Covariates, Points
from msm_cli.model.design import Product, design, products
from msm_cli.model.facts import DataFacts
from msm_cli.model.parameters import Coefficient
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class Predictor:
    sets: tuple[Product, ...]
    span: slice  # its coefficients


class RecordModel:
    part: str
    block: str  # its key in the spec

    def __init__(self, facts: DataFacts, targets: dict[str, Sequence[str]], first: int) -> None:
        self.coefficients: list[Coefficient] = []
        self.predictors: list[Predictor] = []
        for target, covariates in targets.items():
            sets = (Product(), *(product for covariate in covariates for product in products(covariate, facts)))
            at = first + len(self.coefficients)
            self.predictors.append(Predictor(sets, slice(at, at + len(sets))))
            self.coefficients += [Coefficient(self.part, target, s.terms[0], ":".join(s.names)) for s in sets]

    def designs(self, covariates: Covariates, points: Points) -> list[Floats]:
        made = {sets: design(sets, covariates, points) for sets in {predictor.sets for predictor in self.predictors}}
        return [made[predictor.sets] for predictor in self.predictors]

    def linear(self, values: Floats, designs: Sequence[Floats]) -> list[Floats]:
        return [values[..., p.span] @ columns for p, columns in zip(self.predictors, designs, strict=True)]


def _softmax(linear: Sequence[Floats]) -> Floats:
    """The reference's probability, then each predictor's, on the first axis."""
    odds = np.stack([np.zeros_like(linear[0]), *linear])
    odds = np.exp(odds - odds.max(axis=0))
    return odds / odds.sum(axis=0)


class InitialState(RecordModel):
    part = block = "initial_state"

    def __init__(self, spec: Spec, facts: DataFacts, first: int) -> None:
        settings, names = spec.initial_state, spec.graph.states
        assert settings
        chosen = settings.states or facts.first_states
        reference = settings.reference or min(chosen, key=names.index, default="")
        if len(chosen) < 2:
            message = "A model of the first state needs two or more first states. List them in `states`, or remove it."
            raise spec.error(("initial_state",), message)
        if reference not in chosen:
            message = f"{reference} is not among the first states: {', '.join(chosen)}."
            raise spec.error(("initial_state", "reference"), message)
        others = [name for name in names if name in chosen and name != reference]
        self.states = [names.index(name) for name in (reference, *others)]
        self.n_states = len(names)
        super().__init__(facts, dict.fromkeys(others, settings.covariates), first)

    def probabilities(self, values: Floats, designs: Sequence[Floats]) -> Floats:
        """P(first state), with the states on the first axis."""
        chosen = _softmax(self.linear(values, designs))
        result = np.zeros((self.n_states, *chosen.shape[1:]))
        result[self.states] = chosen
        return result


class Selection(RecordModel):
    part, block = "observed", "missing"

    def __init__(self, spec: Spec, facts: DataFacts, first: int) -> None:
        settings, graph = spec.missing, spec.graph
        self.link = settings.link
        self.states = graph.members(graph.living)
        targets = {name: settings.states.get(name, settings).covariates for name in graph.names(graph.living)}
        super().__init__(facts, dict(targets), first)

    def probabilities(self, values: Floats, designs: Sequence[Floats]) -> tuple[Floats, Floats, Floats]:
        """For each living state: P(observed), P(missed), and the first one's derivative by its predictor."""
        linear = np.stack(self.linear(values, designs))
        if self.link == "probit":
            from scipy.special import ndtr

            return ndtr(linear), ndtr(-linear), np.exp(-0.5 * linear**2) / np.sqrt(2 * np.pi)
        odds = np.exp(np.minimum(linear, 700))
        if self.link == "cloglog":
            missed = np.exp(-odds)
            return -np.expm1(-odds), missed, odds * missed
        missed = 1 / (1 + odds)
        return odds * missed, missed, odds * missed * missed


class Misclassification(RecordModel):
    part = block = "misclassification"

    def __init__(self, spec: Spec, facts: DataFacts, first: int) -> None:
        settings, names = spec.misclassification, spec.graph.states
        assert settings
        pairs = [(true, wrong) for true, wrongs in settings.states.items() for wrong in wrongs]
        self.pairs = [(names.index(true), names.index(wrong)) for true, wrong in pairs]
        super().__init__(facts, {f"{true} as {wrong}": settings.covariates for true, wrong in pairs}, first)

    def probabilities(self, values: Floats, designs: Sequence[Floats]) -> dict[tuple[int, int], Floats]:
        """P(recorded, given true) by (true, recorded), for each true state that can be misclassified."""
        linear = dict(zip(self.pairs, self.linear(values, designs), strict=True))
        result: dict[tuple[int, int], Floats] = {}
        for true in dict.fromkeys(true for true, _ in self.pairs):
            errors = [pair for pair in self.pairs if pair[0] == true]
            result |= zip([(true, true), *errors], _softmax([linear[pair] for pair in errors]), strict=True)
        return result
