"""Latent classes: each but the first shifts some log-hazards, or class 2 is of stayers (Blumen and others 1955).

Membership is by multinomial logit:  log P(class c) / P(class 1) = x'γ_c,  with x taken on the first row.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.errors import require
from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.design import design, regression_columns
from msm_cli.model.facts import DataFacts
from msm_cli.model.hazards.log_hazards import Hazards
from msm_cli.model.heterogeneity.copies import Heterogeneity
from msm_cli.model.parameters import Parameters
from msm_cli.spec.schema import Spec

STARTING_GAP = 1.0  # between the log-hazards of one class and the next
STARTS_A_CLASS = 4  # further starts, for each class but the first
STARTING_STAYERS = -1.0  # their log odds
FURTHER_STAYERS = (-3.0, 0.5)
NOBODY_ODDS = -40.0  # the log odds of a class that is emptied
SAME_VALUE = 1e-9  # coefficients this close differ by rounding alone


class LatentClasses(Heterogeneity):
    """Its coefficients are the shifts, as [transition, class], and then those of membership, as [class, term]."""

    part = "class"
    block = "classes"
    titles = ("Class membership: odds ratios", "Class membership: log odds against class 1")

    def __init__(self, spec: Spec, facts: DataFacts, hazards: Hazards, first_coefficient: int) -> None:
        assert spec.classes
        self.stayers = spec.classes.stayers or ()
        self.number = spec.classes.number or 2
        default = () if self.stayers else [hazard.label for hazard in hazards.own]
        self.labels = list(spec.classes.transitions or default)  # of the transitions that are shifted
        self.sets = regression_columns(spec.classes.covariates, facts)
        super().__init__(spec, spec.classes, facts, hazards, first_coefficient)
        self.n_shifts = len(self.labels) * (self.number - 1)
        self._labels_to_arrows = self._to_arrows(self.labels)
        states = hazards.states
        self._never = np.zeros((self.number, states.n_arrows))  # [class, arrow]
        self._never[1, np.isin(states.transition, [spec.graph.labels.index(label) for label in self.stayers])] = -np.inf

    def _list_coefficients(self, facts: DataFacts) -> list[Coefficient]:
        later = range(2, self.number + 1)
        coefficients = [
            Coefficient("hazard", label, f"{self.part}({number})", self.part, Role.EFFECT)
            for label in self.labels
            for number in later
        ]
        for number in later:
            target = f"{self.part} {number}"
            coefficients += [product.coefficient(self.part, target) for product in self.sets]
            coefficients += self._first_state_coefficients(target)
        return coefficients

    def n_copies(self, level: int = 0) -> int:
        return self.number

    def class_shifts(self, values: Floats) -> Floats:
        """[..., class, shifted transition], with the zeros of class 1."""
        later = values[..., self.span][..., : self.n_shifts]
        by_label = later.reshape(*values.shape[:-1], len(self.labels), self.number - 1)
        return _after_zeros(np.swapaxes(by_label, -1, -2))

    def log_odds(self, values: Floats) -> Floats:
        """[..., class, term]: the coefficients of membership, with the zeros of class 1."""
        later = values[..., self.span][..., self.n_shifts :]
        return _after_zeros(later.reshape(*values.shape[:-1], self.number - 1, later.shape[-1] // (self.number - 1)))

    def shifts(self, values: Floats, first_state: int, level: int = 0) -> Floats:
        return self.class_shifts(values) @ self._labels_to_arrows + self._never

    def shifts_given(self, values: Floats, value: float) -> Floats:
        require(value in range(1, self.number + 1), f"The classes are numbered 1 to {self.number}, not {value:g}.")
        return self.shifts(values, self.spec.graph.origin)[..., int(value) - 1, :]

    def amounts(self, values: Floats, first_state: int, level: int = 0) -> Floats:
        return np.broadcast_to(np.arange(1.0, self.number + 1), (*values.shape[:-1], self.number))

    def shift_jacobian(self, values: Floats, first_state: int, level: int = 0) -> Floats:
        jacobian = np.zeros((self.number, self.hazards.states.n_arrows, len(self.coefficients)))
        places = itertools.product(self._labels_to_arrows, range(1, self.number))
        for coefficient, (to_arrows, copy) in enumerate(places):
            jacobian[copy, :, coefficient] = to_arrows
        return jacobian

    def membership(self, covariates: CovariateTable, points: Points, first_state: Ints) -> Floats:
        indicators = [first_state == state for state in self.first_states[1:]]
        return np.vstack([design(self.sets, covariates, points), *indicators])

    @property
    def membership_spans(self) -> list[slice]:
        edges = np.linspace(self.span.start + self.n_shifts, self.span.stop, self.number).round().astype(int)
        return [slice(low, high) for low, high in itertools.pairwise(edges.tolist())]

    def log_weights(self, values: Floats, membership: Floats, level: int = 0) -> Floats:
        log_odds = self.log_odds(values) @ membership
        return log_odds - np.logaddexp.reduce(log_odds, axis=-2, keepdims=True)

    def weight_scores(self, values: Floats, membership: Floats, posterior: Floats) -> Floats:
        # d log w_k / d γ_c = ([k = c] - w_c) x
        surprise = posterior - np.exp(self.log_weights(values, membership))
        scores = np.zeros((len(self.coefficients), posterior.shape[1]))
        scores[self.n_shifts :] = (surprise[1:, None] * membership).reshape(-1, posterior.shape[1])
        return scores

    # Fitting.

    def _own_values(self, class_shifts: Floats, log_odds: Floats) -> Floats:
        """The inverse of `class_shifts` and `log_odds`, measured from whichever class comes first."""
        return np.concatenate([(class_shifts[1:] - class_shifts[0]).T.ravel(), (log_odds[1:] - log_odds[0]).ravel()])

    def starting_values(self) -> Floats:
        """Classes of equal size that differ in every hazard. Equal classes would be a saddle point."""
        log_odds = np.zeros((self.number, len(self.sets) + len(self.first_states[1:])))
        if self.stayers:
            log_odds[1, 0] = STARTING_STAYERS
        class_shifts = np.outer(np.arange(self.number) * STARTING_GAP, np.ones(len(self.labels)))
        return self._own_values(class_shifts, log_odds)

    def further_starts(self, values: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        log_odds = np.zeros_like(self.log_odds(values))
        if self.stayers:
            for intercept in FURTHER_STAYERS:
                log_odds[1, 0] = intercept
                yield self._with_classes(values, self.class_shifts(values), log_odds)
            return
        middle = self.class_shifts(values).mean(axis=0)
        for _ in range(STARTS_A_CLASS * (self.number - 1)):
            scatter = STARTING_GAP * rng.standard_normal((self.number, len(self.labels)))
            log_odds[:, 0] = rng.standard_normal(self.number)
            yield self._with_classes(values, middle + scatter - scatter.mean(axis=0), log_odds)

    @property
    def last_class_coefficients(self) -> list[int]:
        """Its shifts, and its terms of membership, among all the model's coefficients."""
        shifts = np.arange(self.n_shifts).reshape(len(self.labels), self.number - 1)[:, -1] + self.span.start
        membership = self.membership_spans[-1]
        return [*shifts.tolist(), *range(membership.start, membership.stop)]

    @property
    def shifted_intercepts(self) -> list[int]:
        """These are class 1's own, as the shifts are the other classes'."""
        return [intercept for intercept in map(self._intercept_of, self.labels) if intercept is not None]

    def with_last_class_empty(self, values: Floats) -> Floats:
        """The same coefficients, in a model that has in effect one class fewer."""
        log_odds = self.log_odds(values)
        log_odds[-1] = 0.0
        log_odds[-1, 0] = NOBODY_ODDS
        class_shifts = self.class_shifts(values)
        class_shifts[-1] = 0.0
        return self._with_classes(values, class_shifts, log_odds)

    def _with_classes(self, values: Floats, class_shifts: Floats, log_odds: Floats) -> Floats:
        """The shift of the class that comes first goes into the intercepts, of the hazards that have one."""
        changed = values.copy()
        changed[self.span] = self._own_values(class_shifts, log_odds)
        for label, shift in zip(self.labels, class_shifts[0], strict=True):
            intercept = self._intercept_of(label)
            if intercept is not None:
                changed[intercept] += shift
        return changed

    def _intercept_of(self, label: str) -> int | None:
        """The coefficient that adds to this log-hazard. A lognormal, for one, has none."""
        hazard = next(hazard for hazard in self.hazards.own if hazard.label == label)
        is_additive = self.hazards.coefficients[hazard.span.start].is_intercept and not hazard.family.curved
        return hazard.span.start if is_additive else None

    def relabelled(self, parameters: Parameters, free: Floats, like: Floats | None = None) -> Floats:
        return self.numberings(parameters, free, like)[0]

    def numberings(self, parameters: Parameters, free: Floats, like: Floats | None = None) -> list[Floats]:
        """The same model under every order of its classes, from the nearest to the standard one or to `like`."""
        if self.stayers:
            return [free]
        values = parameters.expand(free)
        orders = itertools.permutations(range(self.number))
        candidates = [self._reordered(parameters, values, order) for order in orders]
        possible = [candidate for candidate in candidates if candidate is not None]

        def disorder(candidate: Floats) -> float:
            """The standard order has the first shifted hazard rising with the number of the class."""
            shifts = self.class_shifts(candidate)
            if like is None:
                return -float(np.arange(self.number) @ (shifts[:, 0] - shifts[:, 0].mean()))
            wanted = self.class_shifts(parameters.expand(like))
            return float(np.abs((shifts - shifts.mean(axis=0)) - (wanted - wanted.mean(axis=0))).sum())

        as_given = possible[0]  # the first permutation changes nothing, and is spared the rounding of `reduce`
        by_disorder = sorted(possible, key=disorder)
        return [free if candidate is as_given else parameters.reduce(candidate) for candidate in by_disorder]

    def _reordered(self, parameters: Parameters, values: Floats, order: Sequence[int]) -> Floats | None:
        """None if that is another model: the constraints forbid it, or a baseline cannot take in class 1's shift."""
        class_shifts = self.class_shifts(values)[list(order)]
        if order[0] != 0 and any(self._intercept_of(label) is None for label in self.labels):
            return None
        changed = self._with_classes(values, class_shifts, self.log_odds(values)[list(order)])
        is_unchanged = list(order) == sorted(order)
        is_allowed = np.allclose(parameters.expand(parameters.reduce(changed)), changed, rtol=0, atol=SAME_VALUE)
        return changed if is_unchanged or is_allowed else None


def _after_zeros(later: Floats) -> Floats:
    """[..., class, column] from the rows of the classes after the first."""
    first = np.zeros((*later.shape[:-2], 1, later.shape[-1]))
    return np.concatenate([first, later], axis=-2)
