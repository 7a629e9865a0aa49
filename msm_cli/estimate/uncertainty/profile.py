"""Profile-likelihood intervals for coefficients. Smoothing parameters and random effects' sds stay as estimated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.maxima import SAME
from msm_cli.estimate.posterior import SomeCoefficients
from msm_cli.estimate.start import starting_values
from msm_cli.estimate.uncertainty.intervals import NORMAL
from msm_cli.estimate.uncertainty.naming import class_numbering
from msm_cli.estimate.uncertainty.profile_search import ProfileSearch
from msm_cli.likelihood.metric import Metric
from msm_cli.notices import Notice
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.wording import listed

DIRECTIONS = (-1.0, 1.0)  # of the lower end and the upper
COEFFICIENTS_NAMED = 5


class _FoundEnd(TypedDict):
    """It travels as JSON."""

    value: str  # since JSON has no infinity
    gain: float  # in log L, on the supposed maximum
    has_swapped_classes: bool


@dataclass(frozen=True)
class _EndTask:
    """Task 2k finds the lower end for the k-th of these coefficients, and task 2k + 1 the upper."""

    estimate: Estimate
    coefficients: Sequence[int]
    revived: Floats | None

    def __call__(self, index: int) -> _FoundEnd:
        estimate = self.estimate
        fitted = estimate.fitted
        information = estimate.information
        assert information and estimate.penalised_loglik is not None
        number, side = divmod(index, len(DIRECTIONS))
        coefficient = self.coefficients[number]
        search = ProfileSearch(
            estimate.maximisation,
            estimate.penalised_loglik,
            SomeCoefficients(fitted.model.parameters, np.array([coefficient])),
            DIRECTIONS[side],
            quantile=normal_quantile(fitted.spec.level),
            revived=self.revived,
        )
        if not estimate.undetermined[coefficient]:
            search = replace(search, covariance=information.inverse, curvature=information.positive)
        end = search.end(fitted.free)
        return _FoundEnd(
            value=str(end.value), gain=end.gain, has_swapped_classes=_has_swapped_classes(estimate, end.free)
        )


def _has_swapped_classes(estimate: Estimate, free: Floats | None) -> bool:
    """Whether the classes at these parameters would be more like the estimate's under other numbers."""
    renumbered = class_numbering(estimate)
    if renumbered is None or free is None:
        return False
    return not np.array_equal(renumbered(free), free)


def normal_quantile(level: float) -> float:
    return NORMAL.inv_cdf((1 + level) / 2)


def profile_intervals(estimate: Estimate, workers: Workers, key: str) -> Estimate:
    """The estimate with the limits of every coefficient, but for those of splines and random effects."""
    parameters = estimate.fitted.model.parameters
    wanted = [
        index
        for index, coefficient in enumerate(parameters.coefficients)
        if not (coefficient.penalised or parameters.is_fixed[index])
    ]
    return with_limits(estimate, wanted, workers, key)


def with_limits(estimate: Estimate, wanted: Sequence[int], workers: Workers, key: str) -> Estimate:
    """The estimate with these coefficients' limits. Those that are tied by a constraint share one search."""
    parameters = estimate.fitted.model.parameters
    leaders = list({parameters.groups[index]: index for index in wanted}.values())
    task = _EndTask(estimate.for_one_thread(), leaders, _revived(estimate))
    ends = run_tasks(task, len(DIRECTIONS) * len(leaders), workers, "Profile intervals", key)
    found = np.array([float(end["value"]) for end in ends]).reshape(len(leaders), len(DIRECTIONS))

    limits = np.full((len(parameters.coefficients), len(DIRECTIONS)), np.nan)
    for leader, own in zip(leaders, found, strict=True):
        is_tied = parameters.groups == parameters.groups[leader]
        is_equal = parameters.signs == parameters.signs[leader]
        limits[is_tied & is_equal] = own
        limits[is_tied & ~is_equal] = -own[::-1]
    return replace(estimate, profile_limits=limits).with_warnings(*_about_searches(estimate, leaders, ends))


def along_flat(estimate: Estimate, change: Floats) -> Floats:
    """The part of this change in the parameters that lies in the directions that the data do not determine."""
    assert estimate.information
    whitening = estimate.maximisation.whitening
    flat = estimate.information.flat
    return whitening @ flat @ (np.linalg.solve(whitening, change) @ flat)


def _revived(estimate: Estimate) -> Floats | None:
    """The estimates, with the flat directions put back to crude starting values. None if there are none."""
    assert estimate.information
    if not estimate.information.is_flat.any():
        return None
    fitted = estimate.fitted
    panel = estimate.likelihood.panel
    crude = starting_values(fitted.model, panel, Metric(fitted.model, panel), None)
    return fitted.free + along_flat(estimate, crude - fitted.free)


def _each_once(names: list[str]) -> str:
    return listed(list(dict.fromkeys(names)), COEFFICIENTS_NAMED)


def _about_searches(estimate: Estimate, leaders: list[int], ends: Sequence[_FoundEnd]) -> Iterator[Notice]:
    coefficients = estimate.fitted.model.parameters.coefficients
    owners = [str(coefficients[leader]) for leader in leaders for _ in DIRECTIONS]  # [end]
    failed = [owner for owner, end in zip(owners, ends, strict=True) if np.isnan(float(end["value"]))]
    if failed:
        yield Notice(
            "profile_failed",
            f"An end of the profile interval is blank for {_each_once(failed)}: the model could not be fitted that "
            "far out. Take that side as unbounded, or simplify the model.",
        )
    swapped = [owner for owner, end in zip(owners, ends, strict=True) if end["has_swapped_classes"]]
    if swapped:
        yield Notice(
            "profile_swapped_classes",
            f"The classes change places within the profile interval of {_each_once(swapped)}. So it covers the values "
            "of more than one class, and is too wide for any one. A bootstrap keeps the classes apart.",
        )
    gain = max((end["gain"] for end in ends), default=0.0)
    if gain > max(SAME, estimate.likelihood.tolerance):
        yield Notice(
            "profile_found_higher",
            f"Profiling came upon a fit whose -2 log L is {2 * gain:.2g} lower, so these estimates are at a local "
            "maximum. Try `fit.starts`, or simplify the model.",
        )
