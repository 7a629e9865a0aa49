"""An entry of `priors`."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from msm_cli.spec.constraint_block import CoefficientChoice
from msm_cli.spec.fields import Number, Text, key

LEAST_SD = 1e-6  # a prior any tighter is a constraint, and would swamp the information on the other coefficients


def _two_items(written: Any) -> Any:
    if not isinstance(written, list | tuple) or len(written) != 2:
        raise ValueError("Give a mean and a standard deviation, as in normal: [0, 1].")
    return written


def _with_spread(normal: tuple[float, ...]) -> tuple[float, ...]:
    if normal[1] < LEAST_SD:
        raise ValueError(
            f"The second number is a standard deviation, of at least {LEAST_SD:g}. To fix a term, use 'constraints'."
        )
    return normal


class Prior(CoefficientChoice):
    term: Text = key("The term whose coefficients have this prior.")
    normal: Annotated[tuple[Number, ...], BeforeValidator(_two_items), AfterValidator(_with_spread)] = key(
        "[mean, standard deviation], on the scale of `estimate` in estimates.csv."
    )

    @property
    def mean(self) -> float:
        return self.normal[0]

    @property
    def sd(self) -> float:
        return self.normal[1]
