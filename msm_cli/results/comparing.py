"""Handing fits to `diagnose.comparing`, which knows nothing of results or their folders."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

from msm_cli import limits
from msm_cli.callers import option, spelt
from msm_cli.data.panel import Panel
from msm_cli.diagnose.comparing.comparable import ComparedFit
from msm_cli.diagnose.comparing.comparison import FitComparison, compare_fits
from msm_cli.diagnose.comparing.overlay import Candidate, Overlay, overlay
from msm_cli.diagnose.comparing.simulated_tests import NullDistribution, NullSimulation, Pair
from msm_cli.errors import InputError, require
from msm_cli.parallel import cores
from msm_cli.parallel.tasks import Workers
from msm_cli.results.fitted_data import DataSource, panel_for, was_fitted_to
from msm_cli.results.results import Results
from msm_cli.results.summary import Summary
from msm_cli.results.swap import CHECKPOINTS
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class SimulationWanted:
    replicates: int
    data: DataSource | None
    seed: int | None
    workers: Workers

    def __post_init__(self) -> None:
        is_count = isinstance(self.replicates, Integral) and 1 <= self.replicates <= limits.MAX_REPLICATES
        require(is_count, f"{option('--bootstrap')} must be a whole number from 1 to {limits.MAX_REPLICATES:,}.")
        is_seed = self.seed is None or (isinstance(self.seed, Integral) and 0 <= self.seed <= limits.MAX_SEED)
        require(is_seed, f"{option('--seed')} must be from 0 to {limits.MAX_SEED}.")


def compare_results(fits: Sequence[Results], wanted: SimulationWanted | None = None) -> FitComparison:
    """Its notices are the fits' own caveats, followed by those of the comparison."""
    compared = []
    caveats = []
    for name, fit in zip(_distinct_names(fits), fits, strict=True):
        compared.append(as_compared(name, fit.typed_summary, fit.fitted.spec))
        caveats += [caveat.about(name) for caveat in fit.fitted.caveats]
    simulate = partial(simulate_nulls, fits, wanted) if wanted else None
    comparison = compare_fits(compared, [fit.fitted.model for fit in fits], simulate)
    return replace(comparison, notices=[*caveats, *comparison.notices])


def simulate_nulls(
    fits: Sequence[Results], wanted: SimulationWanted, pairs: Sequence[Pair]
) -> dict[Pair, NullDistribution]:
    """Finished replicates are kept in the first folder among the fits, if it can be written."""
    named = dict(zip(_distinct_names(fits), fits, strict=True))
    with cores.limited_to(wanted.workers.count):
        panels = {name: _fitted_panel(name, fit, wanted.data) for name, fit in named.items()}
    checkpoints = next((fit.folder / CHECKPOINTS for fit in fits if fit.folder), None)
    workers = replace(wanted.workers, checkpoints=checkpoints)
    fitted = {name: fit.fitted for name, fit in named.items()}
    return NullSimulation(fitted, panels, wanted.replicates, wanted.seed, workers).run(pairs)


def overlay_results(fits: Sequence[Results], data: DataSource | None, until: float | None, by: str | None) -> Overlay:
    """The curves of fits that `compare_results` has accepted."""
    candidates = []
    for name, fit in zip(_distinct_names(fits), fits, strict=True):
        panel = _fitted_panel(name, fit, data, [by] if by else ())
        candidates.append(Candidate(name, _or_nan(fit.typed_summary.aic), fit.fitted, panel))
    return overlay(candidates, until, by)


def _fitted_panel(name: str, fit: Results, data: DataSource | None, extra_columns: Sequence[str] = ()) -> Panel:
    try:
        panel = panel_for(fit, data, extra_columns, argument=option("--data"))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not was_fitted_to(fit, panel):
        raise InputError(
            f"{name} was not fitted to the data in {option('--data')}. To check a fit on other data, use "
            f"{spelt('msm diagnose', '`diagnose`')}."
        )
    return panel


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
