"""All the estimation that a spec asks for: the fit, then imputation, the bootstrap, Metropolis or profiles."""

import hashlib

from msm_cli.data.panel import Panel
from msm_cli.estimate.fit import Estimate, estimate
from msm_cli.estimate.refusals import check_analysis, why_no_profile
from msm_cli.estimate.settings import wants_imputation, wants_metropolis, wants_profiles
from msm_cli.estimate.uncertainty.bootstrap import bootstrap
from msm_cli.estimate.uncertainty.ceilings import with_ceilings
from msm_cli.estimate.uncertainty.impute import impute
from msm_cli.estimate.uncertainty.metropolis import metropolis
from msm_cli.estimate.uncertainty.profile import profile_intervals
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.parallel.backlog import one_blas_thread
from msm_cli.parallel.tasks import Workers
from msm_cli.spec.schema import Spec


def find_maximum(model: Model, panel: Panel, workers: Workers) -> Estimate:
    """The fit itself, before any resampling."""
    check_analysis(model, panel)
    with one_blas_thread():
        result = estimate(model, panel, workers.count)
        if result.converged and not why_no_profile(model.spec):
            result = with_ceilings(result)
    if resampling_wanted(model.spec) and not result.converged:
        text = f"The {_first_run(model.spec)} was skipped, since the fit did not converge."
        return result.with_caveats(Notice("resampling_skipped", text))
    return result


def _first_run(spec: Spec) -> str:
    """In words: the first of the runs that are to follow the fit."""
    if wants_imputation(spec):
        return "imputation"
    if spec.bootstrap.replicates:
        return "bootstrap"
    return "Metropolis run" if wants_metropolis(spec) else "search for profile intervals"


def resampling_wanted(spec: Spec) -> bool:
    """Whether any refitting is to follow the fit."""
    return _wants_draws(spec) or wants_profiles(spec)


def _wants_draws(spec: Spec) -> bool:
    return bool(spec.bootstrap.replicates) or wants_metropolis(spec) or wants_imputation(spec)


def with_resampling(result: Estimate, panel: Panel, workers: Workers) -> Estimate:
    """A converged estimate, with the draws that its spec asks for and a record of each run."""
    spec = result.fitted.spec
    # An interrupted run is resumed only for the same spec, data and estimates.
    key = hashlib.sha256(f"{spec.text} {panel.checksum} {result.fitted.free.tolist()}".encode()).hexdigest()
    with one_blas_thread():
        if wants_imputation(spec):
            result = impute(result, panel, workers, f"impute {key}")
        if spec.bootstrap.replicates:
            result = bootstrap(result, panel, workers, f"bootstrap {key}")
        if wants_metropolis(spec):
            result = metropolis(result, workers, f"metropolis {key}")
        if wants_profiles(spec):
            result = profile_intervals(result, workers, f"profile {key}")
    return result


def without_resampling(result: Estimate) -> Estimate:
    """The estimate, with a caveat that it lacks the resampling that its spec asks for."""
    spec = result.fitted.spec
    if not _wants_draws(spec):
        text = "The profile intervals did not finish, so coefficients have only Wald's."
        return result.with_warnings(Notice("resampling_unfinished", text))
    if wants_imputation(spec):
        text = "The imputation did not finish, so these estimates are those of `onset.method: integrate`."
    else:
        text = f"The {_first_run(spec)} did not finish, so any intervals rest on the normal approximation."
    return result.with_caveats(Notice("resampling_unfinished", text))
