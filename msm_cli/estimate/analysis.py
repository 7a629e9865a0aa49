"""All the estimation that a spec asks for: the fit, then imputation, the bootstrap or Metropolis."""

import hashlib
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from threadpoolctl import ThreadpoolController

from msm_cli.data.panel import Panel
from msm_cli.estimate.covariance import check_design, covariance_kind, has_design
from msm_cli.estimate.fit import Estimate, estimate
from msm_cli.estimate.uncertainty.bootstrap import bootstrap, bootstrap_sampling
from msm_cli.estimate.uncertainty.impute import impute
from msm_cli.estimate.uncertainty.metropolis import metropolis
from msm_cli.model.model import Model
from msm_cli.parallel.tasks import Workers
from msm_cli.spec.schema import Spec

_BLAS = ThreadpoolController()


def find_maximum(model: Model, panel: Panel, workers: Workers) -> Estimate:
    """The fit itself, before any resampling."""
    check_analysis(model, panel)
    with _one_blas_thread():
        result = estimate(model, panel, workers.count)
    if resampling_wanted(model.spec) and not result.converged:
        return _noted(result, ["Resampling and imputation were skipped, since the fit did not converge."])
    return result


def resampling_wanted(spec: Spec) -> bool:
    return bool(spec.bootstrap.replicates) or _wants_metropolis(spec) or spec.onset.method == "impute"


def _wants_metropolis(spec: Spec) -> bool:
    return spec.intervals.method == "metropolis" and spec.intervals.draws > 0


def resample(result: Estimate, panel: Panel, workers: Workers) -> tuple[Estimate, dict[str, Any]]:
    """A converged estimate with its draws, and a summary of each resampling run."""
    spec = result.fitted.spec
    key = hashlib.sha256(f"{spec.text} {panel.checksum} {result.fitted.free.tolist()}".encode()).hexdigest()
    runs: dict[str, Any] = {}
    with _one_blas_thread():
        if spec.onset.method == "impute":
            result = impute(result, workers, f"impute {key}")
        if spec.bootstrap.replicates:
            draws, runs["bootstrap"], warnings = bootstrap(result, workers, f"bootstrap {key}")
            result = _noted(replace(result, fitted=replace(result.fitted, bootstrap=draws)), warnings)
        if _wants_metropolis(spec):
            chain, runs["metropolis"], warnings = metropolis(result, workers, f"metropolis {key}")
            fitted = replace(result.fitted, metropolis=chain, caveats=(*result.fitted.caveats, *warnings))
            result = _noted(replace(result, fitted=fitted), warnings)
    return result, runs


def without_resampling(result: Estimate) -> Estimate:
    """The estimate, with a caveat that it lacks the resampling that its spec asks for."""
    spec = result.fitted.spec
    if spec.onset.method == "impute":
        caveat = "The imputation did not finish, so these estimates are those of `onset.method: integrate`."
    else:
        run = "bootstrap" if spec.bootstrap.replicates else "Metropolis run"
        caveat = f"The {run} did not finish, so any intervals rest on the normal approximation."
    fitted = replace(result.fitted, caveats=(*result.fitted.caveats, caveat))
    return _noted(replace(result, fitted=fitted), [caveat])


def _one_blas_thread() -> AbstractContextManager:
    """Our own threads use the cores. BLAS threads would fight them, and would make results depend on the machine."""
    return _BLAS.limit(limits=1, user_api="blas")


def _noted(result: Estimate, warnings: list[str]) -> Estimate:
    return replace(result, warnings=[*result.warnings, *warnings])


def check_analysis(model: Model, panel: Panel) -> None:
    """Refuse, before the fit, what could not be done after it."""
    check_resampling(spec := model.spec)
    check_design(spec, panel)
    if spec.bootstrap.replicates:
        bootstrap_sampling(spec, panel)
    resamples = spec.bootstrap.replicates or spec.intervals.method == "metropolis"
    if (resamples or covariance_kind(spec) == "sandwich") and spec.fit.max_iterations and not model.parameters.size:
        message = (
            "Every coefficient is fixed, so there is no variance to find. Free one, or say `fit: {max_iterations: 0}`."
        )
        raise spec.error(("constraints",), message)


def check_resampling(spec: Spec) -> None:
    """Refuse, before any work, what cannot be combined."""
    method, replicates = spec.intervals.method, spec.bootstrap.replicates
    if spec.fit.max_iterations == 0 and (replicates or method == "metropolis" or spec.onset.method == "impute"):
        raise spec.error(("fit", "max_iterations"), "A bootstrap, Metropolis or `impute` needs a fit. Remove this key.")
    if method == "bootstrap" and not replicates:
        raise spec.error(
            ("intervals", "method"), "There is no bootstrap. Give `bootstrap.replicates` or `--bootstrap`."
        )
    if replicates and spec.onset.method == "impute":
        message = "`onset.method: impute` takes its intervals from Rubin's rules. For a bootstrap use `integrate`."
        raise spec.error(("bootstrap", "replicates"), message)
    if method == "metropolis" and (has_design(spec) or spec.onset.method in ("em", "impute")):
        message = "Metropolis needs a true likelihood, and survey designs, `em` and `impute` have none. Use another."
        raise spec.error(("intervals", "method"), message)
