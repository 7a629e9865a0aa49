"""Whether fits can be ranked by their likelihoods at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from msm_cli.diagnose.comparing.fingerprint import Fingerprint
from msm_cli.estimate.settings import has_aic
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class ComparedFit:
    """What a comparison needs to know of a fit. A number that the fit does not have is NaN."""

    name: str
    spec: Spec
    was_fitted: bool  # and not only evaluated at the spec's values
    converged: bool
    n_subjects: int
    n_rows: int
    n_parameters: int
    edf: float  # effective degrees of freedom: fewer than the parameters, under a penalty
    minus2loglik: float
    aic: float
    has_splines: bool
    fingerprint: Fingerprint | None


def why_not_ranked(fits: Sequence[ComparedFit]) -> str | None:
    """The first reason that these fits' -2 log L cannot be set against each other, or None."""
    for fit in fits:
        reason = _why_no_maximum(fit)
        if reason:
            return reason
    for one, other in combinations(fits, 2):
        difference = _first_difference(one, other)
        if difference:
            return f"{one.name} and {other.name} cannot be compared: {difference}"
    return None


def _why_no_maximum(fit: ComparedFit) -> str | None:
    """Why this fit's -2 log L is not the maximum of a known likelihood of independent subjects."""
    spec = fit.spec
    if spec.data.imputation:
        return (
            f"{fit.name} pools the fits to several completed data sets (`data.imputation`), so it has no -2 log L. "
            "Use the p-values and intervals in estimates.csv."
        )
    if not has_aic(spec):
        return (
            f"{fit.name} has survey {'weights' if spec.data.weight else 'clusters'}, under which AIC, BIC and the "
            "likelihood-ratio test do not hold. Use the p-values and intervals in estimates.csv."
        )
    method = onset_method(spec)
    if not method.maximises_likelihood:
        return f"{fit.name} uses `onset.method: {method.name}`, which maximises no likelihood. Use `integrate`."
    if not fit.was_fitted:
        return f"{fit.name} was evaluated at its `values`, not fitted. Remove `fit.max_iterations: 0`."
    if not fit.converged:
        return f"{fit.name} did not converge, so its -2 log L is no maximum. See its warnings, and fit it again."
    if fit.fingerprint is None:
        return f"The summary of {fit.name} does not say what its likelihood is of. Fit it again."
    return None


def _first_difference(one: ComparedFit, other: ComparedFit) -> str | None:
    if _size_in_words(one) != _size_in_words(other):
        return (
            f"they were fitted to different rows ({_size_in_words(one)}, and {_size_in_words(other)}). "
            "A covariate with blanks, `data.where` or `missing.model` may drop rows from one. "
            "Give both the same, as with `where: not missing(x)`."
        )
    assert one.fingerprint and other.fingerprint
    return next(one.fingerprint.differences(other.fingerprint), None)


def _size_in_words(fit: ComparedFit) -> str:
    return f"{fit.n_rows:,} rows of {fit.n_subjects:,} subjects"
