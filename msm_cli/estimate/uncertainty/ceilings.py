"""Upper bounds, by profile likelihood, for hazards that head for zero, whether for everyone or for a group.

Such a hazard has no variance, so draws would give it the interval (0, 0). The data say nothing of its shape either.
So its undetermined terms are put back to their starting values (constant in time, with no effects), and only its level
is profiled, along with all that the data do determine. The parameters at the bound are saved for predictions.
"""

from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.heterogeneity_findings import EMPTY_CLASS
from msm_cli.estimate.identifiability import FAR
from msm_cli.estimate.start import starting_values
from msm_cli.estimate.uncertainty.profile import along_flat, normal_quantile, with_limits
from msm_cli.estimate.uncertainty.profile_search import ProfileSearch
from msm_cli.likelihood.metric import Metric
from msm_cli.model.facts import HazardCeiling
from msm_cli.model.model import Model
from msm_cli.parallel.tasks import Workers

DEPTH = 15.0  # in a log-hazard: this far below its crude rate, it is as good as 0
AS_GOOD = 0.1  # in log L: with the hazard that low, the fit must be within this of the maximum


@dataclass(frozen=True)
class _Level:
    """A mean log-hazard, as a linear function of the parameters."""

    gradient: Floats

    def values(self, free: Floats) -> Floats:
        return np.array([self.gradient @ free])

    def gradients(self, free: Floats) -> Floats:
        return self.gradient[None]


def with_ceilings(estimate: Estimate) -> Estimate:
    """Where one coefficient alone takes a hazard to zero, that gets its profile interval too."""
    if estimate.information is None or not estimate.information.is_flat.any():
        return estimate
    if any(warning.code == EMPTY_CLASS for warning in estimate.warnings):  # a spare class's rates have no bounds
        return estimate
    fitted = estimate.fitted
    model = fitted.model
    panel = estimate.likelihood.panel
    metric = Metric(model, panel)
    crude = starting_values(model, panel, metric, None)

    ceilings = []
    sole_causes = []
    for hazard in model.hazards.own:
        is_cause = np.zeros(len(estimate.undetermined), bool)
        own = slice(hazard.span.start, hazard.effects_span.stop)
        is_cause[own] = estimate.undetermined[own]
        if not is_cause.any():
            continue
        is_revived = model.parameters.rests_on[is_cause].any(axis=0)
        revived = fitted.free + along_flat(estimate, np.where(is_revived, crude - fitted.free, 0.0))
        has_vanished = _rise(metric, hazard.transition, fitted.free, revived) > FAR
        bound = _at_bound(estimate, metric, hazard.transition, revived, has_vanished) if has_vanished.any() else None
        if bound is not None:
            ceilings.append(HazardCeiling(transition=hazard.label, free=tuple(bound.tolist())))
            if is_cause.sum() == 1:
                sole_causes.append(int(is_cause.argmax()))
    if not ceilings:
        return estimate

    facts = model.facts.model_copy(update={"ceilings": tuple(ceilings)})
    estimate = replace(estimate, fitted=replace(fitted, model=Model(model.spec, facts)))
    if sole_causes and model.spec.intervals.coefficients != "profile":
        return with_limits(estimate, sole_causes, Workers(jobs=1), "ceilings")
    return estimate


def _rise(metric: Metric, arrow: int, free: Floats, moved: Floats) -> Floats:
    """[point]: the change in this log-hazard."""
    values = metric.model.parameters.expand(np.array([free, moved]))
    before, after = metric.hazards.log_hazards(values, metric.columns)
    return after[arrow] - before[arrow]


def _at_bound(estimate: Estimate, metric: Metric, arrow: int, revived: Floats, points: Bools) -> Floats | None:
    """The parameters at which the mean log-hazard over these points is at its upper limit; None if none is found."""
    information = estimate.information
    height = estimate.penalised_loglik
    assert information and height is not None
    whitening = estimate.maximisation.whitening
    level = _Level(metric.level_gradients(revived, points)[arrow])
    upwards = information.flat @ (level.gradient @ whitening @ information.flat)  # whitened
    steepness = np.linalg.norm(upwards)
    if not steepness:
        return None
    lowered = revived - DEPTH * whitening @ upwards / steepness**2
    if not estimate.maximisation.penalised_value(lowered) > height - AS_GOOD:
        return None

    axes = np.column_stack([information.determined, upwards / steepness])
    search = ProfileSearch(
        replace(estimate.maximisation, whitening=whitening @ axes),
        height,
        level,
        direction=1.0,
        quantile=normal_quantile(estimate.fitted.spec.level),
        revived=revived,
    )
    return search.end(lowered).free
