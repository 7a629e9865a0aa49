"""Giving the hidden states and latent classes of a replicate or a draw the names that the estimates have."""

from collections.abc import Callable
from functools import partial

from msm_cli.arrays import Floats
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.state_labels import Labelling
from msm_cli.likelihood.metric import Metric


def state_labelling(estimate: Estimate) -> Labelling | None:
    model = estimate.fitted.model
    if model.outcomes is None:
        return None
    likelihood = estimate.likelihood
    return Labelling.at(likelihood, estimate.fitted.free, Metric(model, likelihood.panel).units)


def class_numbering(estimate: Estimate) -> Callable[[Floats], Floats] | None:
    model = estimate.fitted.model
    if not (model.spec.classes and model.heterogeneity):
        return None
    return partial(model.heterogeneity.relabelled, model.parameters, like=estimate.fitted.free)
