"""The information at a maximum, the directions in which there is none, and the three kinds of covariance."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.estimate.optimise import Iterate, Maximum, Problem
from msm_cli.spec.schema import Spec

FLAT = 1e-3  # less information than this is a standard error of over 30 on the scale of the log-hazard


def observed_information(problem: Problem, at: Iterate) -> Floats:
    """Penalised and whitened."""
    unpenalised = problem.likelihood.information(at.free, at.found.gradient, problem.whitening)
    return unpenalised + problem.whiten(problem.penalty)


@dataclass(frozen=True)
class Information:
    """A whitened information matrix, split into the directions that the data determine and the flat ones."""

    values: Floats
    vectors: Floats
    is_flat: np.ndarray

    @classmethod
    def of(cls, matrix: Floats, outer: Floats | None = None) -> "Information":
        """`outer` is exact, so it can tell a flat direction from the noise of differencing on a large data set."""
        values, vectors = np.linalg.eigh(matrix)
        flat = values < FLAT
        if outer is not None:
            flat |= (np.einsum("ij,ij->j", vectors, outer @ vectors) < 1e-3 * values) & (
                values < 1e-5 * outer.max(initial=0)
            )
        return cls(values, vectors, flat)

    @property
    def inverse(self) -> Floats:
        """With the flat directions held where they are."""
        kept = self.vectors[:, ~self.is_flat]
        return kept / self.values[~self.is_flat] @ kept.T

    @property
    def flat(self) -> Floats:
        return self.vectors[:, self.is_flat]

    @property
    def positive(self) -> Floats:
        return self.vectors * np.abs(self.values) @ self.vectors.T


@dataclass(frozen=True)
class Sampling:
    """How subjects were sampled: in units (clusters, or singly), within strata."""

    unit: Ints  # of each subject
    stratum: Ints  # of each unit

    @classmethod
    def of(cls, panel: Panel, strata: Ints | None) -> "Sampling":
        unit = np.arange(panel.n_subjects) if panel.cluster is None else panel.cluster
        stratum = np.zeros(unit.max() + 1, np.int64)
        if strata is not None:
            stratum[unit] = strata
        return cls(unit, stratum)

    @property
    def is_alone(self) -> Bools:
        """For each unit, whether it is the only one in its stratum."""
        return np.bincount(self.stratum)[self.stratum] == 1

    @property
    def degrees_of_freedom(self) -> int:
        """Units less strata."""
        return len(self.stratum) - len(np.unique(self.stratum))

    def totals(self, weighted_scores: Floats, multiplicity: Floats | None = None) -> Floats:
        """The units' scores about their stratum's mean, scaled so that their outer products sum to the meat.

        A unit drawn m times counts m times, not m squared. One that is alone in its stratum is taken about 0.
        """
        totals = weighted_scores
        if len(self.stratum) < len(self.unit) or (self.unit != np.arange(len(self.unit))).any():
            totals = np.column_stack([np.bincount(self.unit, column) for column in weighted_scores.T])
        count = np.ones(len(totals)) if multiplicity is None else multiplicity
        sizes = np.bincount(self.stratum)
        sums = np.column_stack([np.bincount(self.stratum, column * count) for column in totals.T])
        means = sums / np.maximum(np.bincount(self.stratum, count), 1)[:, None] * (sizes > 1)[:, None]
        factor = sizes / np.maximum(sizes - 1, 1)
        return (totals - means[self.stratum]) * np.sqrt(factor[self.stratum] * count)[:, None]


def score_totals(problem: Problem, free: Floats, sampling: Sampling, multiplicity: Floats | None = None) -> Floats:
    """Whitened."""
    _, scores = problem.likelihood.by_subject(free)
    scores = np.nan_to_num(scores @ problem.whitening, copy=False)
    scores *= problem.likelihood.panel.weight[:, None]
    return sampling.totals(scores, multiplicity)


def has_design(spec: Spec) -> bool:
    return bool(spec.data.weight or spec.data.cluster or spec.data.strata)


def has_aic(spec: Spec) -> bool:
    """Weights make a pseudo-likelihood and clusters make subjects dependent: 2 edf is then the wrong penalty."""
    return not (spec.data.weight or spec.data.cluster)


def covariance_kind(spec: Spec) -> str:
    return spec.fit.covariance or ("sandwich" if has_design(spec) else "observed")


def check_design(spec: Spec, panel: Panel) -> None:
    """Refuse a variance between sampling units if there is only one: its score is 0, and so is every standard error."""
    needs_units = covariance_kind(spec) == "sandwich" or spec.bootstrap.replicates > 0
    if not needs_units or spec.fit.max_iterations == 0:
        return
    if panel.n_subjects == 1:
        raise spec.error(
            ("bootstrap", "replicates") if spec.bootstrap.replicates else ("fit", "covariance"),
            "The sandwich and the bootstrap measure how subjects or clusters differ, and there is only one subject. "
            "Use `fit.covariance: observed`, with no bootstrap.",
        )
    if panel.cluster is not None and np.ptp(panel.cluster) == 0:
        raise spec.error(
            ("data", "cluster"),
            f"All {panel.n_subjects:,} subjects in use have the same {spec.data.cluster}, and one cluster gives no "
            "variance. Name the column of the sampling units, or remove this key to take subjects as independent.",
        )


def covariance_at(maximum: Maximum, information: Information) -> Floats:
    problem, at = maximum.problem, maximum.at
    panel, kind = problem.likelihood.panel, covariance_kind(problem.likelihood.model.spec)
    whitened = information.inverse
    if kind == "scoring":
        assert at.found.outer is not None
        kept, outer = information.vectors[:, ~information.is_flat], problem.whiten(at.found.outer + problem.penalty)
        whitened = kept @ np.linalg.pinv(kept.T @ outer @ kept, hermitian=True) @ kept.T
    elif kind == "sandwich":
        # The penalty is in the meat as well, so that a spline's bands allow for its smoothing bias.
        totals = score_totals(problem, at.free, Sampling.of(panel, panel.strata))
        whitened = whitened @ (totals.T @ totals + problem.whiten(problem.penalty)) @ whitened
    return problem.whitening @ whitened @ problem.whitening.T
