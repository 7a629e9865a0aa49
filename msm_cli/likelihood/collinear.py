"""What to say of terms that repeat each other."""

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.errors import InputError
from msm_cli.model.model import Model

MOST_TERMS_NAMED = 10
INVOLVED = 1e-5  # a parameter with less than this share of the null space is there only by rounding


def collinear_error(model: Model, null: Floats, lengths: Floats) -> InputError:
    """null[direction, parameter] change no linear predictor; lengths[parameter] are those of the design's columns."""
    parameters = model.parameters
    coefficients = parameters.coefficients
    involved = np.flatnonzero(parameters.rests_on @ (np.linalg.norm(null, axis=0) > INVOLVED) > 0)
    first = coefficients[involved[0]]
    culprits = [index for index in involved if coefficients[index].target == first.target]
    terms = list(dict.fromkeys(coefficients[index].name for index in culprits))
    has_intercept = any(coefficients[index].is_intercept for index in culprits)
    path = (*model.place_of(first), "covariates")
    if len(culprits) == 1 and not parameters.rests_on[culprits[0]] @ lengths:
        message = f"{first} is 0 in all the rows used, so it is collinear and cannot be estimated. Remove it."
    elif has_intercept and len(terms) == 2:
        message = (
            f"On {first.target}, {' and '.join(terms)} are collinear: {terms[1]} is the same in all the rows used, "
            "or varies by less than a ten-millionth. Remove it, or subtract a central value from it."
        )
    else:
        message = f"On {first.target}, these terms are collinear: {_some_of(terms)}. {_remedy(len(null))}"
    return model.spec.error(path, message)


def _some_of(terms: list[str]) -> str:
    """The first few and the last few: the levels of one factor would otherwise hide those of the next."""
    if len(terms) <= MOST_TERMS_NAMED:
        return ", ".join(terms)
    half = MOST_TERMS_NAMED // 2
    return ", ".join([*terms[:half], f"{len(terms) - 2 * half:,} others", *terms[-half:]])


def _remedy(n_redundant: int) -> str:
    if n_redundant == 1:
        return "Remove one of them."
    return "Remove a covariate that the others determine, or an interaction of levels that never occur together."
