"""A spec's `priors`, as independent normal densities on the coefficients that users see."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.model.chosen_coefficients import chosen_coefficients
from msm_cli.model.parameters import Parameters
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class CoefficientPriors:
    """Coefficients that are tied by a constraint are one quantity, so only one of them is listed."""

    coefficients: Ints  # [prior]: the index of each
    means: Floats
    sds: Floats


@dataclass(frozen=True)
class _Stated:
    coefficient: int
    mean: float
    sd: float
    entry: int  # of `priors`


def coefficient_priors(spec: Spec, parameters: Parameters) -> CoefficientPriors | None:
    if not spec.priors:
        return None
    by_group: dict[int, _Stated] = {}
    for entry, prior in enumerate(spec.priors):
        for index in _estimated_matches(spec, entry, parameters):
            stated = _Stated(index, prior.mean, prior.sd, entry)
            first = by_group.setdefault(int(parameters.groups[index]), stated)
            _require_agreement(spec, parameters, first, stated)
    priors = by_group.values()
    return CoefficientPriors(
        coefficients=np.array([prior.coefficient for prior in priors]),
        means=np.array([prior.mean for prior in priors]),
        sds=np.array([prior.sd for prior in priors]),
    )


def _estimated_matches(spec: Spec, entry: int, parameters: Parameters) -> list[int]:
    prior = spec.priors[entry]
    path = ("priors", entry, "term")
    matched = chosen_coefficients(spec, path, prior, prior.term, parameters.coefficients)
    for coefficient in matched.values():
        if coefficient.penalised:
            raise spec.error(
                path,
                f"{coefficient.name} on {coefficient.target} is a spline or a random effect, whose penalty is already "
                "its prior. Put priors on plain terms only.",
            )
    estimated = [index for index in matched if not parameters.is_fixed[index]]
    if not estimated:
        raise spec.error(path, f"{prior.term} is fixed wherever this prior applies. Remove it, or the constraint.")
    return estimated


def _require_agreement(spec: Spec, parameters: Parameters, first: _Stated, later: _Stated) -> None:
    sign = parameters.signs[first.coefficient] * parameters.signs[later.coefficient]
    if later.mean == sign * first.mean and later.sd == first.sd:
        return
    one = parameters.coefficients[first.coefficient]
    other = parameters.coefficients[later.coefficient]
    if first.entry == later.entry:
        message = f"{other} is opposite to {one}, so they cannot both have the mean {later.mean:g}. List only one."
    elif first.coefficient == later.coefficient:
        message = f"{other} already has another prior. List the targets of each, so that it gets only one."
    else:
        message = f"{other} is tied by a constraint to {one}, which has another prior. Keep one of the two."
    raise spec.error(("priors", later.entry), message)
