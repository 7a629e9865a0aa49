"""What estimation knows of a log-likelihood: nothing of specs, states or rows of data.

The optimiser, smoothing, the covariances, the bootstrap and Metropolis work on any `Objective`. `Likelihood` is one.
"""

from typing import Protocol, Self

from msm_cli.arrays import Floats
from msm_cli.likelihood.likelihood import Evaluation


class Objective(Protocol):
    """log L(θ) = Σ w_i log L_i(θ) over independent subjects, as a function of the free parameters θ.

    It may add a term that belongs to no subject, such as a log prior. `by_subject` then leaves that term out.
    It never changes: reweighting and refining return another. One that is computed exactly can subclass this, and
    so inherit all that is under "Refinement".
    """

    @property
    def weights(self) -> Floats:
        """w[subject]."""

    def value(self, free: Floats) -> float:
        """log L; -inf where it is not finite."""

    def evaluate(self, free: Floats, score_products: bool = False) -> Evaluation:
        """log L and its gradient. With `score_products`, also their sum M, which estimates the information."""

    def information(self, free: Floats, gradient: Floats, axes: Floats) -> Floats:
        """A'HA, for H minus the Hessian and A[parameter, axis]. `gradient` is that at `free`, for differencing."""

    def by_subject(self, free: Floats) -> tuple[Floats, Floats]:
        """log L_i as [subject], and its score as [subject, parameter]; both unweighted."""

    # Reweighting

    def resampled(self, multiplicity: Floats) -> "Objective":
        """The objective with each subject counted this many times."""

    def thinned(self, share: float) -> "Objective":
        """A cheaper objective, from about this share of the subjects, for starting values."""
        return self

    # Refinement, of a value that rests on a mesh or a quadrature

    @property
    def adapts(self) -> bool:
        """Whether there is anything to refine."""
        return False

    @property
    def tolerance(self) -> float:
        """The numerical error in -2 log L that is promised."""
        return 0.0

    @property
    def error(self) -> float:
        """The numerical error in -2 log L when it was last checked."""
        return 0.0

    @property
    def checked_at(self) -> Floats | None:
        """The parameters at which it was last found accurate."""
        return None

    def adapted(self, free: Floats, slack: float = 1.0) -> "Objective":
        """The objective refined until, at these parameters, its error is within `slack` times the tolerance."""
        return self

    def settled(self, free: Floats) -> "Objective":
        """Called at a maximum. An objective that rests on the estimates themselves, as in EM, gives its next form."""
        return self

    def same_as(self, other: Self) -> bool:
        """Whether adapting or settling the other into this one left the function as it was."""
        return self is other
