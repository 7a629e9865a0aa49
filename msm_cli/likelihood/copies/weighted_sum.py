"""A sum over copies, taken a copy at a time so that only one copy's scores are held."""

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints

NEGLIGIBLE = -16.0  # the log of a share of a sum that nobody would miss: 1e-7
UNDERFLOW = -575.0  # the log of 1e-250: the fast kernel gives -inf for a chain that is less likely than that


class SumOverCopies:
    """L = Σ_k w_k L(k) for each subject, and its score Σ_k r_k score(k), where r_k = w_k L(k) / L (Louis 1982)."""

    def __init__(self, n_copies: int, n_subjects: int, n_scores: int) -> None:
        self.log_terms = np.full((n_copies, n_subjects), -np.inf)  # log w_k L(k)
        self._largest = np.full(n_subjects, np.finfo(float).min)  # of those so far
        self._largest_lost = np.full(n_subjects, -np.inf)  # the most that a term which underflowed can have been
        self._total = np.zeros(n_subjects)  # in units of the largest term
        self._scores = np.zeros((n_subjects, n_scores))  # likewise

    def add(self, copy: int, log_term: Floats, n_lost: Ints, scores: Floats) -> None:
        """`log_term` leaves out the subject's units that underflowed, which number `n_lost`. scores[subject, score]."""
        from msm_cli.kernels.copy_sums import add_weighted

        is_lost = n_lost > 0
        ceiling = np.where(is_lost, log_term + UNDERFLOW * n_lost, -np.inf)
        self._largest_lost = np.maximum(self._largest_lost, ceiling)
        log_term = np.where(is_lost, -np.inf, log_term)
        self.log_terms[copy] = log_term

        largest = np.maximum(self._largest, log_term)
        rescale = np.exp(self._largest - largest)
        term = np.exp(log_term - largest)
        self._largest = largest
        self._total = self._total * rescale + term
        add_weighted(rescale, term, scores, self._scores)

    def matters_beyond(self, inner: int, outer: int) -> Bools:
        """Whether the next node out may count, for each subject.

        The log of a posterior is near enough concave in its tails that it lies below the line through two nodes.
        """
        last = self.log_terms[outer]
        fall = np.fmax(self.log_terms[inner] - last, 0.0)
        return (last - fall > self._largest + NEGLIGIBLE) | (self._total == 0)

    @property
    def may_lack_a_term(self) -> Bools:
        """Whether a copy that underflowed may matter beside the others."""
        return self._largest_lost > self._largest + NEGLIGIBLE

    @property
    def loglik(self) -> Floats:
        return self._largest + np.log(self._total)

    @property
    def posterior(self) -> Floats:
        """r[copy, subject]."""
        return np.exp(self.log_terms - self.loglik)

    @property
    def scores(self) -> Floats:
        """[score, subject]."""
        return self._scores.T / self._total
