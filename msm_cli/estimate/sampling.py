"""How subjects were sampled, and the two things that follow: the variance of a total, and how to resample."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sampling:
    """Subjects are drawn in units (clusters, or singly), with replacement, within strata."""

    weight: Floats  # of each subject
    unit: Ints  # of each subject
    stratum: Ints  # of each unit

    @classmethod
    def of(cls, weight: Floats, cluster: Ints | None = None, strata: Ints | None = None) -> "Sampling":
        """Each argument is by subject. Clusters and strata are numbered from 0."""
        unit = np.arange(len(weight)) if cluster is None else cluster
        stratum = np.zeros(unit.max() + 1, np.int64)
        if strata is not None:
            stratum[unit] = strata
        return cls(weight, unit, stratum)

    @property
    def is_alone(self) -> Bools:
        """For each unit, whether it is the only one in its stratum."""
        return np.bincount(self.stratum)[self.stratum] == 1

    @property
    def degrees_of_freedom(self) -> int:
        """Units less strata."""
        return len(self.stratum) - len(np.unique(self.stratum))

    def centred_totals(self, weighted_scores: Floats, multiplicity: Floats | None = None) -> Floats:
        """U[unit, parameter], such that U'U estimates the variance of the total score (Binder 1983):

            U'U = Σ_h n_h / (n_h - 1) Σ_c (z_hc - mean_h)(z_hc - mean_h)',

        where z_hc sums weighted_scores[subject, parameter] over unit c of the n_h in stratum h.
        A unit drawn m times counts m times, not m squared. One that is alone in its stratum is taken about 0.
        """
        is_by_subject = np.array_equal(self.unit, np.arange(len(self.unit)))
        totals = weighted_scores if is_by_subject else _sums_by(self.unit, weighted_scores)
        count = np.ones(len(totals)) if multiplicity is None else multiplicity
        sizes = np.bincount(self.stratum)
        sums = np.column_stack([np.bincount(self.stratum, column * count) for column in totals.T])
        means = sums / np.maximum(np.bincount(self.stratum, count), 1)[:, None]
        means[sizes == 1] = 0.0
        correction = sizes / np.maximum(sizes - 1, 1)
        return (totals - means[self.stratum]) * np.sqrt(correction[self.stratum] * count)[:, None]

    def multiplicities(self, rng: np.random.Generator, rescaled: bool) -> Floats:
        """How many times each unit counts in one bootstrap replicate.

        A unit that is alone in its stratum would always be drawn, and add no variance. It counts a Poisson(1) number
        of times instead, as a unit of a large stratum does. That has mean 1 and variance 1, so it adds the square of
        its score about 0, which is what the sandwich gives it.
        """
        multiplicity = self._drawn_within_strata(rng, rescaled)
        alone = self.is_alone
        while True:
            multiplicity[alone] = rng.poisson(1.0, alone.sum())
            if multiplicity.any():  # if every unit is alone, all may have been left out
                return multiplicity

    def _drawn_within_strata(self, rng: np.random.Generator, rescaled: bool) -> Floats:
        """The times that each unit is drawn, in n draws from its stratum's n.

        That gives only (n - 1) / n of the variance, which matters in a survey's small strata. So if `rescaled`,
        there are n - 1 draws, and each counts n / (n - 1) (Rao and Wu 1988; Rao, Wu and Yue 1992).
        """
        sizes = np.bincount(self.stratum)
        n_drawn = np.where(sizes > 1, sizes - 1, sizes) if rescaled else sizes
        units_by_stratum = np.argsort(self.stratum, kind="stable")
        first_of_stratum = np.cumsum(sizes) - sizes
        stratum_of_draw = np.repeat(np.arange(len(sizes)), n_drawn)
        place_in_stratum = (rng.random(len(stratum_of_draw)) * sizes[stratum_of_draw]).astype(np.int64)
        drawn = units_by_stratum[first_of_stratum[stratum_of_draw] + place_in_stratum]
        scale = sizes / np.maximum(n_drawn, 1)
        return np.bincount(drawn, minlength=len(self.stratum)) * scale[self.stratum]


def _sums_by(group: Ints, table: Floats) -> Floats:
    return np.column_stack([np.bincount(group, column) for column in table.T])
