"""Fitting each completed data set of `data.imputation`, and pooling the fits.

All share one model, and so their knots and levels. Each is fitted as it would be alone, with its own choice of λ.
"""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.data.imputations import notices_across_sets
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.estimate.analysis import find_maximum
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.uncertainty.pooling import Pooled, pool
from msm_cli.model.fitted import Fitted, ImputationFits
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.wording import listed

NARROW = 0.95  # of Rubin's standard error: pooled draws that spread less than this are worth a warning
SETS_NAMED = 5


class SetFit(TypedDict):
    """What pooling needs of an `Estimate`. It travels as JSON."""

    free: list[float]
    covariance: list[list[float]]
    lambdas: list[float]
    lost: list[float]
    lost_to_priors: float
    undetermined: list[bool]
    flat_directions: Sequence[Sequence[float]]
    too_fast: Sequence[str]
    converged: bool
    iterations: int
    warnings: list[dict[str, str]]
    caveats: list[dict[str, str]]


def _set_fit(estimate: Estimate) -> SetFit:
    fitted = estimate.fitted
    assert fitted.covariance is not None
    return SetFit(
        free=fitted.free.tolist(),
        covariance=fitted.covariance.tolist(),
        lambdas=fitted.lambdas.tolist(),
        lost=estimate.lost.tolist(),
        lost_to_priors=estimate.lost_to_priors,
        undetermined=estimate.undetermined.tolist(),
        flat_directions=fitted.model.facts.flat_directions,
        too_fast=fitted.model.facts.too_fast,
        converged=bool(estimate.converged),
        iterations=int(estimate.iterations),
        warnings=[notice.as_dict() for notice in estimate.warnings if notice not in fitted.caveats],
        caveats=[notice.as_dict() for notice in fitted.caveats],
    )


@contextmanager
def naming_the_set(panel: Panel) -> Iterator[None]:
    """An error says which completed set it is about, if the panel is one."""
    try:
        yield
    except InputError as error:
        if panel.imputation is None:
            raise
        raise InputError(f"In {panel.set_name}: {error}") from None


@dataclass(frozen=True)
class _SetTask:
    model: Model
    panels: tuple[Panel, ...]

    def __call__(self, index: int) -> Any:
        """A `SetFit`, or the words of the error that stopped it."""
        panel = self.panels[index]
        try:
            with naming_the_set(panel):
                return _set_fit(find_maximum(self.model, panel, Workers(jobs=1)))
        except InputError as error:
            return str(error)


def _require_same_classes(model: Model, each: ImputationFits) -> None:
    """Each set numbers its classes by their shift of one transition, and that must give them all the same numbers."""
    part = model.heterogeneity
    if part and any(part.relabelled(model.parameters, free, like=each.free[0]) is not free for free in each.free):
        raise model.spec.error(
            (part.block, "transitions"),
            "The classes come out in different orders in the completed data sets, so they cannot be pooled. They are "
            "numbered by the first of `classes.transitions`: list first one on which they differ clearly.",
        )


def pooled_estimate(model: Model, panel: Panel, workers: Workers) -> Estimate:
    """It has no likelihood. If one set does not converge nor does the whole, since leaving it out would bias it."""
    sets = panel.completed_sets
    # The first is fitted here, so that a model that cannot be fitted is refused at once.
    with naming_the_set(panel):
        first = find_maximum(model, sets[0], workers)
    key = hashlib.sha256(f"{model.spec.text} {panel.checksum}{model.facts.life_table or ''}".encode()).hexdigest()
    later = run_tasks(_SetTask(model, sets[1:]), len(sets) - 1, workers, "Further imputations", f"sets {key}")
    for outcome in later:
        if isinstance(outcome, str):
            raise InputError(outcome)
    fits: list[SetFit] = [_set_fit(first), *later]

    each = ImputationFits(np.array([fit["free"] for fit in fits]), np.array([fit["covariance"] for fit in fits]))
    _require_same_classes(model, each)
    pooled = pool(each.free, each.covariance)
    undetermined = np.any([fit["undetermined"] for fit in fits], axis=0)
    fitted = Fitted(
        _with_all_left_open(model, fits),
        pooled.estimate,
        pooled.covariance,
        imputations=each,
        undetermined=undetermined,
        lambdas=_typical_lambdas(fits),
    )
    result = Estimate(
        fitted=fitted,
        maximisation=first.maximisation,
        loglik=None,
        penalised_loglik=None,
        iterations=max(fit["iterations"] for fit in fits),
        converged=all(fit["converged"] for fit in fits),
        undetermined=undetermined,
        warnings=_merged(sets, [fit["warnings"] for fit in fits]),
        lost=np.mean([fit["lost"] for fit in fits], axis=0),
        lost_to_priors=float(np.mean([fit["lost_to_priors"] for fit in fits])),
        pooled=pooled,
    )
    return result.with_caveats(
        *_about_failures(sets, fits),
        *_merged(sets, [fit["caveats"] for fit in fits]),
        *_about_few_sets(result, pooled),
    )


def _with_all_left_open(model: Model, fits: list[SetFit]) -> Model:
    """What any one set leaves open is open in the mean of them all."""
    flat_directions = tuple(dict.fromkeys(tuple(direction) for fit in fits for direction in fit["flat_directions"]))
    too_fast = tuple(dict.fromkeys(transition for fit in fits for transition in fit["too_fast"]))
    return Model(model.spec, model.facts.model_copy(update={"flat_directions": flat_directions, "too_fast": too_fast}))


def _typical_lambdas(fits: list[SetFit]) -> Floats:
    return np.median([fit["lambdas"] for fit in fits], axis=0)


def _merged(sets: Sequence[Panel], sent: list[list[dict[str, str]]]) -> list[Notice]:
    by_set = {}
    for panel, notices in zip(sets, sent, strict=True):
        assert panel.imputation is not None
        by_set[panel.imputation] = [Notice(**notice) for notice in notices]
    return notices_across_sets(by_set)


def _about_failures(sets: Sequence[Panel], fits: list[SetFit]) -> Iterator[Notice]:
    failed = [panel.set_name for panel, fit in zip(sets, fits, strict=True) if not fit["converged"]]
    if failed:
        yield Notice(
            "imputation_not_converged",
            f"{len(failed)} of the {len(sets)} completed data sets did not converge: {listed(failed, SETS_NAMED)}. "
            "They are pooled with any others, so do not use these estimates.",
        )


def _about_few_sets(estimate: Estimate, pooled: Pooled) -> Iterator[Notice]:
    """A mixture of the m fits has the variance W + (1 - 1/m) B, where Rubin's rules give W + (1 + 1/m) B."""
    m = pooled.imputations
    added_share = pooled.added_share(estimate.fitted.gradients)[~estimate.undetermined]
    narrowest = np.sqrt(1 - 2 / (m + 1) * added_share.max(initial=0))
    if narrowest < NARROW:
        yield Notice(
            "few_imputations",
            f"With only {m} imputations, the intervals of predictions may be {1 - narrowest:.0%} too narrow. Those of "
            "the coefficients allow for it. Make 20 or more for a report.",
        )
