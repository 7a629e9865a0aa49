"""A factor with many levels as one column, so that a pass over the data costs the same however many there are.

A subject who stays at one level has a 0 in the columns of all the others. So the kernels are given the sum of the
factor's columns, and each lane's own coefficient. The score that they return belongs to the subject's level.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msm_cli.arrays import Floats, Ints, sum_by
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.design import FactorColumns, design, runs_of
from msm_cli.model.hazards.log_hazards import Hazards

MANY_COLUMNS = 16  # with fewer, folding costs more than it saves
ARROW, COLUMN, TERM = range(3)  # the columns of a table of terms


@dataclass(frozen=True)
class Folding:
    """A *folded term* stands for one factor's terms on one arrow, and goes by the number of the first of them."""

    held_terms: Ints  # as `Hazards.held_terms`, for the folded columns
    folded: Ints  # the rows of that table that are folded terms
    width: Ints  # [folded term]: how many terms it stands for
    own_term: Ints  # [folded term, subject of the panel]: the one at the subject's level

    @cached_property
    def firsts(self) -> Ints:
        return self.folded[:, TERM]

    @cached_property
    def spans(self) -> list[slice]:
        """The terms for which each folded one stands."""
        return [slice(first, first + width) for first, width in zip(self.firsts, self.width, strict=True)]

    def other_scores(self, n_scores: int) -> Ints:
        """Those that belong to no folded factor."""
        is_other = np.ones(n_scores, bool)
        for span in self.spans:
            is_other[span] = False
        return np.flatnonzero(is_other)

    def for_hazards(self, held: Floats, subject: Ints, factors: Floats) -> tuple[Floats, Ints, Floats]:
        """The held columns, their terms and the factors that give the hazards of these subject[stage, lane].

        Each folded term gains a column that holds its whole effect, with a factor of 1, and its own factor is 0.
        """
        own_factors = factors[self.own_term[:, subject]].transpose(1, 0, 2)  # [stage, folded term, lane]
        effects = held[:, self.folded[:, COLUMN]] * own_factors
        of_effects = self.folded.copy()
        of_effects[:, COLUMN] = held.shape[1] + np.arange(len(of_effects))
        of_effects[:, TERM] = len(factors)
        extended = np.append(factors, 1.0)
        extended[self.firsts] = 0.0
        return np.concatenate([held, effects], axis=1), np.vstack([self.held_terms, of_effects]), extended

    def compact(self, scores: Floats) -> Floats:
        """Of the kernels' scores[score, lane], the rows that they filled: the folded terms', and then the others."""
        return scores[np.concatenate([self.firsts, self.other_scores(len(scores))])]

    def unfold(self, scores: Floats, subject: Ints) -> None:
        """Move each of the kernels' scores[score, lane] to the row of its own level, in place."""
        of_folded = scores[self.firsts]
        scores[self.firsts] = 0.0
        scores[self.own_term[:, subject], np.arange(len(subject))] = of_folded

    def total(self, compact: Floats, subject: Ints, weight: Floats, n_scores: int) -> Floats:
        """[score]: the weighted sum of the `compact` scores of units that belong to these subjects."""
        of_folded, of_others = np.split(compact, [len(self.folded)])
        total = sum_by(self.own_term[:, subject].ravel(), (of_folded * weight).ravel(), n_scores)
        total[self.other_scores(n_scores)] = of_others @ weight
        return total

    def products(self, compact: Floats, subject: Ints, weight: Floats, n_scores: int) -> Floats:
        """[score, score]: likewise the weighted sum of score * score'."""
        of_folded, of_others = np.split(compact, [len(self.folded)])
        own_term = self.own_term[:, subject]
        products = np.zeros((n_scores, n_scores))
        for term, scores in zip(own_term, of_folded, strict=True):
            np.add.at(products.ravel(), (term * n_scores + own_term).ravel(), (scores * weight * of_folded).ravel())
        for other, scores in zip(self.other_scores(n_scores), of_others, strict=True):
            products[other] = self.total(compact, subject, weight * scores, n_scores)
            products[:, other] = products[other]
        return products


def folded_columns(
    hazards: Hazards, covariates: CovariateTable, points: Points, subject_of_row: Ints
) -> tuple[Folding, Floats] | None:
    """With the held columns as [column, point]. None if no factor can be folded, or a column is not finite."""
    if hazards.n_held < MANY_COLUMNS:
        return None
    subject = subject_of_row[points.row]
    lookup = covariates.lookup(points)
    columns: list[Floats] = []
    tables = []
    folded = []
    widths = []
    own_terms = []
    first_column = 0
    for run in runs_of(hazards.held):
        width = len(run.terms)
        terms = hazards.terms.for_kernels(first_column, first_column + width)
        first_column += width
        if isinstance(run, FactorColumns) and width >= MANY_COLUMNS:
            place, value = run.nonzero(lookup, points)
            of_subject = np.zeros(subject_of_row[-1] + 1, np.int64)
            of_subject[subject] = place
            if (of_subject[subject] == place).all():
                terms = terms[terms[:, COLUMN] == 0]
                terms[:, COLUMN] = len(columns)
                tables.append(terms)
                folded.append(terms)
                widths += [width] * len(terms)
                own_terms.append(terms[:, [TERM]] + of_subject)
                columns.append(value)
                continue
        terms[:, COLUMN] += len(columns)
        tables.append(terms)
        columns += list(design([run], covariates, points))
    if not folded or not np.isfinite(columns).all():
        return None
    return Folding(np.vstack(tables), np.vstack(folded), np.array(widths), np.vstack(own_terms)), np.array(columns)
