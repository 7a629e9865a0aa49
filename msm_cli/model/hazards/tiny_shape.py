"""The warning for a hazard that starts as t^(shape - 1), with so small a shape that it cannot be integrated from 0."""

import math
from collections.abc import Iterator

from msm_cli.notices import Notice

LEAST_SHAPE = 0.02  # below this, too much of the mass lies nearer to 0 than a mesh can go


def about_tiny_shape(title: str, log_shape: float, transition: str, in_continuous_time: bool) -> Iterator[Notice]:
    if in_continuous_time and log_shape < math.log(LEAST_SHAPE):
        yield Notice(
            "tiny_weibull_shape",
            f"The {title} shape of {transition} is {math.exp(log_shape):.2g}: its hazard is nearly all in the "
            "first instant, where it cannot be integrated accurately. Use another form.",
        )
