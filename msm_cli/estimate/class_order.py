"""The numbers that a fit gives to latent classes.

Every numbering has the same likelihood, but a prior on a shift, a share or an intercept can tell them apart. The mode
is then under the numbering that the priors prefer. Among those that they like equally, the standard order is taken.
"""

from dataclasses import replace

from msm_cli.arrays import Floats
from msm_cli.estimate.maxima import SAME
from msm_cli.estimate.optimise import Maximum, iterate, maximise
from msm_cli.estimate.posterior import log_prior
from msm_cli.estimate.records import LocalMaximum
from msm_cli.model.heterogeneity.classes import LatentClasses
from msm_cli.model.model import Model


def as_priors_prefer(model: Model, maximum: Maximum) -> Maximum:
    """The maximum that is reached from a numbering with a higher prior density, if there is one."""
    if not model.spec.classes:
        return maximum
    preferred = _numbered(model, maximum, maximum.free)
    if log_prior(maximum.objective, preferred) <= log_prior(maximum.objective, maximum.free):
        return maximum
    return maximise(maximum.maximisation, preferred).after(maximum)


def with_classes_in_order(
    model: Model, maximum: Maximum, maxima: tuple[LocalMaximum, ...]
) -> tuple[Maximum, tuple[LocalMaximum, ...]]:
    """The same maxima, each with its classes numbered as the priors prefer, or else in the standard order."""
    reached = iterate(maximum.maximisation, _numbered(model, maximum, maximum.free))
    in_order = tuple(replace(local, free=_numbered(model, maximum, local.free)) for local in maxima)
    return replace(maximum, reached=reached), in_order


def _numbered(model: Model, maximum: Maximum, free: Floats) -> Floats:
    classes = model.heterogeneity
    assert isinstance(classes, LatentClasses)
    numberings = classes.numberings(model.parameters, free)
    log_priors = [log_prior(maximum.objective, numbering) for numbering in numberings]
    return next(each for each, value in zip(numberings, log_priors, strict=True) if value >= max(log_priors) - SAME)
