"""What a spec asks of estimation, as the plain settings that the numerical code is handed."""

import math

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.penalties import Roughness, weighted_penalty
from msm_cli.estimate.sampling import Sampling
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.model import Model
from msm_cli.model.random_effects import RandomTerm
from msm_cli.spec.schema import Spec


def wants_profiles(spec: Spec) -> bool:
    return spec.intervals.coefficients == "profile"


def wants_metropolis(spec: Spec) -> bool:
    return spec.intervals.method == "metropolis" and spec.intervals.draws > 0


def wants_imputation(spec: Spec) -> bool:
    """Of times of onset. `data.imputation` brings its completed sets with it."""
    return onset_method(spec).imputes


def has_survey_design(spec: Spec) -> bool:
    return bool(spec.data.weight) or has_clusters_or_strata(spec)


def has_clusters_or_strata(spec: Spec) -> bool:
    return bool(spec.data.cluster or spec.data.strata)


def has_aic(spec: Spec) -> bool:
    """Weights make a pseudo-likelihood and clusters make subjects dependent: 2 edf is then the wrong penalty."""
    return not (spec.data.weight or spec.data.cluster)


def covariance_kind(spec: Spec) -> str:
    return spec.fit.covariance or ("sandwich" if has_survey_design(spec) else "observed")


def survey_sampling(panel: Panel) -> Sampling:
    return Sampling.of(panel.weight, panel.cluster, panel.strata)


def tests_by_design(spec: Spec) -> bool:
    """Whether the variance of a score is taken from how the sampling units differ, and not from the model."""
    return has_survey_design(spec) or covariance_kind(spec) == "sandwich"


def design_df(spec: Spec, panel: Panel) -> int | None:
    """The degrees of freedom of such a variance. None if it is the model's."""
    return survey_sampling(panel).degrees_of_freedom if tests_by_design(spec) else None


def bootstrap_sampling(spec: Spec, panel: Panel) -> Sampling:
    """A cluster is drawn whole, so it must lie within one stratum."""
    strata = panel.bootstrap_strata
    sampling = Sampling.of(panel.weight, panel.cluster, strata)
    if strata is None:
        return sampling
    is_astray = sampling.stratum[sampling.unit] != strata
    if is_astray.any():
        subject = np.argmax(is_astray)
        fellow = np.argmax((sampling.unit == sampling.unit[subject]) & (strata != strata[subject]))
        raise spec.error(
            ("bootstrap", "strata"),
            f"Clusters are resampled whole, but {panel.place(panel.starts[subject])} and "
            f"{panel.place(panel.starts[fellow])} share a cluster and differ in {spec.bootstrap.strata}. "
            "Remove this key, or name a column that is the same throughout each cluster.",
        )
    return sampling


def roughness_penalties(model: Model) -> list[Roughness]:
    """Of the splines and the random effects, in the order of `model.penalties`."""
    penalties = []
    for penalty in model.penalties:
        term = penalty.terms[0]  # any others share its coefficients
        if isinstance(term, RandomTerm):
            penalties.append(Roughness(penalty.matrix, len(penalty.free), penalty.free, (math.nan,), is_random=True))
            continue
        penalties.append(
            Roughness(
                penalty.matrix,
                term.spline.rank,
                penalty.free,
                _candidates(term.smoothing),
                may_spike=term.spline.fitted_from_zero,
            )
        )
    return penalties


def _candidates(setting: str | float | tuple[float, ...]) -> tuple[float, ...]:
    if isinstance(setting, tuple):
        return setting
    return (math.nan,) if isinstance(setting, str) else (setting,)


def given_lambdas(model: Model) -> Floats:
    """[penalty], for a likelihood that is only evaluated."""
    settings = [penalty.terms[0].smoothing for penalty in model.penalties]
    if any(isinstance(setting, str | tuple) for setting in settings):
        message = "No λ can be chosen without iterating. Give `lambda` a number."
        raise model.spec.error(("fit", "max_iterations"), message)
    return np.array(settings, dtype=float)


def total_penalty(model: Model, lambdas: Floats) -> Floats:
    """S[parameter, parameter] = Σ λ_j S_j."""
    return weighted_penalty(roughness_penalties(model), lambdas, model.parameters.size)
