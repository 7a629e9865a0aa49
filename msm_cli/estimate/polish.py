"""Confirming a maximum by its observed information."""

from dataclasses import replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.covariance import DIFFERENCING_NOISE, Information, observed_information
from msm_cli.estimate.optimise import Maximum, Stop, iterate, maximise

POLISHED = 1e-5  # the gain from a Newton step below which the information need not be measured again
LEAST_RELATIVE_GAIN = 1e-11  # as a share of log L: less is lost in rounding
SADDLE = 0.02  # an eigenvalue of the information that is further below 0 is not merely flat
ESCAPE = 0.3  # the length of the step off a saddle
MOST_ROUNDS = 5


def polish(maximum: Maximum) -> tuple[Maximum, Information]:
    """Measure the information, and go on from wherever it shows that the optimiser stopped short or at a saddle."""
    iterations = maximum.iterations
    for rounds_left in reversed(range(MOST_ROUNDS)):
        maximisation = maximum.maximisation
        reached = iterate(maximisation, maximum.free, score_products=True)
        products = maximisation.whiten(reached.score_products)
        penalised_products = products + maximisation.whiten(maximisation.penalty)
        information = Information.of(observed_information(maximisation, reached), penalised_products)
        maximum = replace(maximum, reached=reached, iterations=iterations)
        if maximum.stop in (Stop.ITERATIONS, Stop.SPIKE):
            return maximum, information

        is_saddle = _is_saddle(information, products)
        if _is_level(maximum, information) and not is_saddle:
            return replace(maximum, stop=Stop.CONVERGED), information
        if rounds_left:
            start = _off_the_saddle(maximum, information) if is_saddle else maximum.free
            maximum = maximise(maximisation, start, information.positive)
            iterations += maximum.iterations
    return replace(maximum, stop=Stop.STALLED), information


def _is_level(maximum: Maximum, information: Information) -> bool:
    """Whether a Newton step, which gains g'H⁻¹g / 2, is not worth taking."""
    reached = maximum.reached
    gain = 0.5 * reached.gradient @ information.inverse @ reached.gradient
    return bool(gain < max(POLISHED, 10 * maximum.maximisation.tolerance, LEAST_RELATIVE_GAIN * abs(reached.value)))


def _is_saddle(information: Information, score_products: Floats) -> bool:
    noise = DIFFERENCING_NOISE * score_products.max(initial=0)
    return bool(information.values.min(initial=0) < -max(SADDLE, noise))


def _off_the_saddle(maximum: Maximum, information: Information) -> Floats:
    """The parameters a short way uphill, along the direction in which log L curves upwards most."""
    direction = information.vectors[:, 0]
    step = direction * np.copysign(ESCAPE, direction @ maximum.reached.gradient)
    return maximum.free + maximum.maximisation.whitening @ step
