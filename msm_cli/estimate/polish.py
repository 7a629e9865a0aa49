"""Confirming a maximum by its observed information."""

from dataclasses import replace

import numpy as np

from msm_cli.errors import InputError
from msm_cli.estimate.covariance import Information, observed_information
from msm_cli.estimate.optimise import Maximum, Stop, iterate, maximise
from msm_cli.likelihood.metric import Metric

POLISHED = 1e-5  # the gain from a Newton step below which the information need not be measured again
MOST_ROUNDS = 5


def polish(maximum: Maximum) -> tuple[Maximum, Information]:
    """Measure the information, and go on from wherever it shows that the optimiser stopped short or at a saddle."""
    iterations = maximum.iterations
    for remaining in reversed(range(MOST_ROUNDS)):
        problem = maximum.problem
        at = iterate(problem, maximum.at.free, outer=True)
        assert at.found.outer is not None
        outer = problem.whiten(at.found.outer)
        information = Information.of(observed_information(problem, at), outer + problem.whiten(problem.penalty))
        maximum = replace(maximum, at=at, iterations=iterations)
        if maximum.stop in (Stop.ITERATIONS, Stop.SPIKE):
            return maximum, information

        gain = 0.5 * at.gradient @ information.inverse @ at.gradient
        at_saddle = information.values.min(initial=0) < -max(0.02, 1e-5 * outer.max(initial=0))
        if gain < max(POLISHED, 10 * problem.tolerance, 1e-11 * abs(at.value)) and not at_saddle:
            return replace(maximum, stop=Stop.CONVERGED), information
        if remaining:
            uphill = information.vectors[:, 0] * np.copysign(0.3, information.vectors[:, 0] @ at.gradient) * at_saddle
            maximum = maximise(problem, at.free + problem.whitening @ uphill, information.positive)
            iterations += maximum.iterations
    return replace(maximum, stop=Stop.STALLED), information


def polish_where_hazards_are(maximum: Maximum, information: Information, metric: Metric) -> tuple[Maximum, Information]:
    """A direction may seem flat only because it is measured at times when the hazard has faded. So look again."""
    if not information.is_flat.any() or maximum.stop is Stop.SPIKE:
        return maximum, information
    focused = metric.where_hazards_are(maximum.at.free)
    if focused is metric:
        return maximum, information
    try:
        whitening = focused.whitening(maximum.at.free)
    except InputError:  # what is left cannot tell the terms apart, so they are flat indeed
        return maximum, information
    again, its_information = polish(maximise(replace(maximum.problem, whitening=whitening), maximum.at.free))
    if again.stop is not Stop.CONVERGED or its_information.is_flat.sum() >= information.is_flat.sum():
        return maximum, information
    return replace(again, iterations=maximum.iterations + again.iterations), its_information
