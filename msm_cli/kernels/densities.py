"""For observations that work in logs: their factors, scaled and laid out as `forward_backward` reads them."""

import math

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.kernels.compiling import kernel


@kernel
def scaled_factors(
    product: Floats, logs: Floats, is_allowed: Bools, stage: Ints, lane: Ints, relative: Floats, log_scale: Floats
) -> None:
    """Write product * exp(logs) as exp(log_scale) * relative, where the scale is a row's largest allowed log.

    product, logs, is_allowed     [state, row]
    stage, lane                   [row]: its place in the results
    relative[stage, state, lane]  out, for the states that the row allows
    log_scale[stage, lane]        out
    """
    for row in range(len(stage)):
        largest = -np.inf
        for state in range(len(logs)):
            if is_allowed[state, row] and logs[state, row] > largest:
                largest = logs[state, row]
        log_scale[stage[row], lane[row]] = largest
        for state in range(len(logs)):
            if is_allowed[state, row]:
                relative[stage[row], state, lane[row]] = product[state, row] * math.exp(logs[state, row] - largest)
