"""The log-hazards as one list of terms: log q of a transition is the sum, over its terms, of factor * column.

The kernels know only this list. A transition that `equals` defines repeats the terms of others, times their powers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.spec.schema import Spec

ONES = 0  # the design's first column, which intercepts multiply


@dataclass(frozen=True)
class Term:
    """Of a transition with coefficients of its own."""

    column: int
    coefficient: int | None  # the one whose score it gives
    known_factor: float | None = None  # if its factor is not that coefficient's
    sign: float = 1.0  # with which that coefficient acts


@dataclass(frozen=True)
class HazardTerms:
    transition: Ints  # [term]: its arrow, which but for further arrows has the number of its transition
    column: Ints  # [term]: of the design; those past its end are remade by curved families
    factor_map: Floats  # [term, coefficient]: factors = factor_map @ the families' factors + factor_offset
    factor_offset: Floats  # [term]
    score_map: Floats  # [term, coefficient]: carries scores by term to scores by the families' factors

    @classmethod
    def listed(
        cls,
        spec: Spec,
        own_terms: Mapping[str, Sequence[Term]],
        further_arrows: Mapping[int, Sequence[Term]],
        n_coefficients: int,
    ) -> "HazardTerms":
        """From the terms of the transitions that have their own, by label, and those of the further arrows."""
        entries: list[tuple[int, Term, float]] = []  # transition, term, power
        for transition, label in enumerate(spec.transitions):
            log_constant, powers = spec.equalities.get(label, (0.0, {label: 1.0}))
            if log_constant:
                entries.append((transition, Term(ONES, None, known_factor=log_constant), 1.0))
            for base, power in powers.items():
                entries += [(transition, term, power) for term in own_terms[base]]
        entries += [(arrow, term, 1.0) for arrow, its_terms in further_arrows.items() for term in its_terms]

        terms = cls(
            transition=np.array([transition for transition, _, _ in entries], dtype=np.int64),
            column=np.array([term.column for _, term, _ in entries], dtype=np.int64),
            factor_map=np.zeros((len(entries), n_coefficients)),
            factor_offset=np.zeros(len(entries)),
            score_map=np.zeros((len(entries), n_coefficients)),
        )
        for index, (_, term, power) in enumerate(entries):
            if term.known_factor is None:
                terms.factor_map[index, term.coefficient] = power * term.sign
            else:
                terms.factor_offset[index] = power * term.known_factor
            if term.coefficient is not None:
                terms.score_map[index, term.coefficient] = power * term.sign
        return terms

    def __len__(self) -> int:
        return len(self.transition)

    def of(self, transition: int) -> Ints:
        """The terms of this transition."""
        return np.flatnonzero(self.transition == transition)

    def coefficients_of(self, term: int) -> Ints:
        return np.flatnonzero(self.score_map[term])

    def for_kernels(self, first_column: int, end_column: float = np.inf) -> Ints:
        """A row of (transition, column - first_column, term) for each term in this range of columns."""
        chosen = np.flatnonzero((first_column <= self.column) & (self.column < end_column))
        return np.column_stack([self.transition[chosen], self.column[chosen] - first_column, chosen]).astype(np.int64)
