"""All the estimation that a spec asks for: the fit, then imputation, the bootstrap, Metropolis or profiles."""

import hashlib
from contextlib import AbstractContextManager

import numpy as np
from threadpoolctl import ThreadpoolController

from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.estimate.fit import Estimate, estimate
from msm_cli.estimate.settings import bootstrap_sampling, covariance_kind, has_survey_design
from msm_cli.estimate.uncertainty.bootstrap import bootstrap
from msm_cli.estimate.uncertainty.ceilings import with_ceilings
from msm_cli.estimate.uncertainty.impute import impute
from msm_cli.estimate.uncertainty.metropolis import metropolis
from msm_cli.estimate.uncertainty.profile import profile_intervals
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.parallel.tasks import Workers
from msm_cli.spec.schema import Spec

_BLAS = ThreadpoolController()


def find_maximum(model: Model, panel: Panel, workers: Workers) -> Estimate:
    """The fit itself, before any resampling."""
    check_analysis(model, panel)
    with _one_blas_thread():
        result = estimate(model, panel, workers.count)
        if result.converged and not _why_no_profile(model.spec):
            result = with_ceilings(result)
    if resampling_wanted(model.spec) and not result.converged:
        text = f"The {_first_run(model.spec)} was skipped, since the fit did not converge."
        return result.with_caveats(Notice("resampling_skipped", text))
    return result


def _first_run(spec: Spec) -> str:
    """In words: the first of the runs that are to follow the fit."""
    if _wants_imputation(spec):
        return "imputation"
    if spec.bootstrap.replicates:
        return "bootstrap"
    return "Metropolis run" if _wants_metropolis(spec) else "search for profile intervals"


def resampling_wanted(spec: Spec) -> bool:
    """Whether any refitting is to follow the fit."""
    return _wants_draws(spec) or _wants_profiles(spec)


def _wants_profiles(spec: Spec) -> bool:
    return spec.intervals.coefficients == "profile"


def _wants_draws(spec: Spec) -> bool:
    return bool(spec.bootstrap.replicates) or _wants_metropolis(spec) or _wants_imputation(spec)


def _wants_metropolis(spec: Spec) -> bool:
    return spec.intervals.method == "metropolis" and spec.intervals.draws > 0


def _wants_imputation(spec: Spec) -> bool:
    return onset_method(spec).imputes


def with_resampling(result: Estimate, panel: Panel, workers: Workers) -> Estimate:
    """A converged estimate, with the draws that its spec asks for and a record of each run."""
    spec = result.fitted.spec
    # An interrupted run is resumed only for the same spec, data and estimates.
    key = hashlib.sha256(f"{spec.text} {panel.checksum} {result.fitted.free.tolist()}".encode()).hexdigest()
    with _one_blas_thread():
        if _wants_imputation(spec):
            result = impute(result, panel, workers, f"impute {key}")
        if spec.bootstrap.replicates:
            result = bootstrap(result, panel, workers, f"bootstrap {key}")
        if _wants_metropolis(spec):
            result = metropolis(result, workers, f"metropolis {key}")
        if _wants_profiles(spec):
            result = profile_intervals(result, workers, f"profile {key}")
    return result


def without_resampling(result: Estimate) -> Estimate:
    """The estimate, with a caveat that it lacks the resampling that its spec asks for."""
    spec = result.fitted.spec
    if not _wants_draws(spec):
        text = "The profile intervals did not finish, so coefficients have only Wald's."
        return result.with_warnings(Notice("resampling_unfinished", text))
    if _wants_imputation(spec):
        text = "The imputation did not finish, so these estimates are those of `onset.method: integrate`."
    else:
        text = f"The {_first_run(spec)} did not finish, so any intervals rest on the normal approximation."
    return result.with_caveats(Notice("resampling_unfinished", text))


def _one_blas_thread() -> AbstractContextManager:
    """Our own threads use the cores. BLAS threads would fight them, and would make results depend on the machine."""
    return _BLAS.limit(limits=1, user_api="blas")


def check_analysis(model: Model, panel: Panel) -> None:
    """Refuse, before the fit, what could not be done after it."""
    spec = model.spec
    check_resampling(spec)
    if spec.fit.max_iterations == 0:
        return
    compares_units = covariance_kind(spec) == "sandwich" or spec.bootstrap.replicates > 0
    if compares_units:
        _check_several_units(spec, panel)
    if spec.bootstrap.replicates:
        bootstrap_sampling(spec, panel)
    if (compares_units or spec.intervals.method == "metropolis") and not model.parameters.size:
        raise spec.error(
            ("constraints",),
            "Every coefficient is fixed, so there is no variance to find. Free one, or say `fit: {max_iterations: 0}`.",
        )


def _check_several_units(spec: Spec, panel: Panel) -> None:
    """The score of a lone sampling unit is 0, and so would every standard error be."""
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


def check_resampling(spec: Spec) -> None:
    """Refuse, before any work, what cannot be combined."""
    _check_pooling(spec)
    obstacle = _why_no_profile(spec) if _wants_profiles(spec) else None
    if obstacle:
        raise spec.error(("intervals", "coefficients"), f"Profile intervals {obstacle} Remove this key.")
    method = spec.intervals.method
    replicates = spec.bootstrap.replicates
    if spec.fit.max_iterations == 0 and (replicates or method == "metropolis" or _wants_imputation(spec)):
        raise spec.error(("fit", "max_iterations"), "A bootstrap, Metropolis or `impute` needs a fit. Remove this key.")
    if method == "bootstrap" and not replicates:
        message = f"There is no bootstrap. Give `bootstrap.replicates` or `{option('--bootstrap')}`."
        raise spec.error(("intervals", "method"), message)
    if replicates and _wants_imputation(spec):
        message = "`onset.method: impute` takes its intervals from Rubin's rules. For a bootstrap use `integrate`."
        raise spec.error(("bootstrap", "replicates"), message)
    if method == "metropolis" and (has_survey_design(spec) or not onset_method(spec).maximises_likelihood):
        message = "Metropolis needs a true likelihood, and survey designs, `em` and `impute` have none. Use another."
        raise spec.error(("intervals", "method"), message)


def _why_no_profile(spec: Spec) -> str | None:
    if spec.fit.max_iterations == 0:
        return "need a fit, and `fit.max_iterations` is 0."
    if has_survey_design(spec):
        return (
            "need a true likelihood. Under weights, clusters or strata its fall is not chi-square, so use the "
            "sandwich's intervals or a bootstrap."
        )
    if spec.data.imputation:
        return "need one likelihood, and `data.imputation` pools several fits by Rubin's rules."
    if not onset_method(spec).maximises_likelihood:
        return f"need a true likelihood, which `onset.method: {spec.onset.method}` lacks and `integrate` has."
    return None


def _check_pooling(spec: Spec) -> None:
    """Rubin's rules need an estimate and a covariance from each completed data set, and give the only intervals."""
    if not spec.data.imputation:
        return
    if spec.fit.max_iterations == 0:
        raise spec.error(("fit", "max_iterations"), "`data.imputation` pools fits, so it needs them. Remove this key.")
    pools_otherwise = "`data.imputation` takes its intervals from Rubin's rules and from each fit's own covariance"
    if spec.bootstrap.replicates:
        raise spec.error(("bootstrap", "replicates"), f"{pools_otherwise}. Leave out the bootstrap.")
    if spec.intervals.method == "metropolis":
        raise spec.error(("intervals", "method"), f"{pools_otherwise}. Remove this key.")
    if not onset_method(spec).maximises_likelihood:
        message = "`data.imputation` needs a covariance from each set's own likelihood, which this method lacks."
        raise spec.error(("onset", "method"), f"{message} Use `integrate`.")


def check_several_sets(spec: Spec, panel: Panel) -> None:
    """One completed data set can be checked, decoded or copied, but its fit would claim to allow for imputation."""
    if spec.data.imputation and not panel.later_sets:
        raise spec.error(
            ("data", "imputation"),
            f"{panel.source} has only one completed data set, {panel.set_name}, and Rubin's rules need two or more. "
            "Stack them all in one file; or remove this key, and any rows of set 0, to fit this one as if observed.",
        )
