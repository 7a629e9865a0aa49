"""Handing fits to `diagnose.comparing`, which knows nothing of results or their folders."""

import math
from collections.abc import Sequence

import pandas as pd

from msm_cli.callers import option, spelt
from msm_cli.diagnose.comparing.comparable import ComparedFit
from msm_cli.diagnose.comparing.comparison import compare_fits
from msm_cli.diagnose.comparing.overlay import Candidate, Overlay, overlay
from msm_cli.errors import InputError
from msm_cli.notices import Notice
from msm_cli.results.fitted_data import DataSource, panel_for, was_fitted_to
from msm_cli.results.results import Results
from msm_cli.results.summary import Summary
from msm_cli.spec.schema import Spec


def compare_results(fits: Sequence[Results]) -> tuple[pd.DataFrame, list[Notice]]:
    """A row for each fit; and the fits' own caveats, followed by those of the comparison."""
    compared = []
    caveats = []
    for name, fit in zip(_distinct_names(fits), fits, strict=True):
        compared.append(as_compared(name, fit.typed_summary, fit.fitted.spec))
        caveats += [caveat.about(name) for caveat in fit.fitted.caveats]
    table, cautions = compare_fits(compared, [fit.fitted.model for fit in fits])
    return table, [*caveats, *cautions]


def overlay_results(fits: Sequence[Results], data: DataSource | None, until: float | None, by: str | None) -> Overlay:
    """The curves of fits that `compare_results` has accepted."""
    candidates = []
    for name, fit in zip(_distinct_names(fits), fits, strict=True):
        try:
            panel = panel_for(fit, data, [by] if by else (), argument=option("--data"))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if not was_fitted_to(fit, panel):
            raise InputError(
                f"{name} was not fitted to the data in {option('--data')}. To check a fit on other data, use "
                f"{spelt('msm diagnose', '`diagnose`')}."
            )
        candidates.append(Candidate(name, _or_nan(fit.typed_summary.aic), fit.fitted, panel))
    return overlay(candidates, until, by)


def as_compared(name: str, summary: Summary, spec: Spec) -> ComparedFit:
    return ComparedFit(
        name=name,
        spec=spec,
        was_fitted=summary.fitted,
        converged=summary.converged,
        n_subjects=summary.n_subjects,
        n_rows=summary.n_rows,
        n_parameters=summary.n_parameters,
        edf=_or_nan(summary.edf),
        minus2loglik=_or_nan(summary.minus2loglik),
        aic=_or_nan(summary.aic),
        has_splines=bool(summary.splines),
        fingerprint=summary.likelihood,
    )


def _distinct_names(fits: Sequence[Results]) -> list[str]:
    names = [str(fit.folder or fit.typed_summary.title) for fit in fits]
    return [f"{name} ({number})" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]


def _or_nan(number: float | None) -> float:
    return math.nan if number is None else number
