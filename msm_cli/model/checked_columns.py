"""The design columns of the hazards, refused with a reason wherever a hazard is not defined."""

from msm_cli.arrays import Floats
from msm_cli.errors import InputError
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.design import Baseline, first_not_finite
from msm_cli.model.model import Model
from msm_cli.model.table_hazard import TableHazard


def checked_columns(model: Model, covariates: CovariateTable, points: Points) -> Floats:
    """The hazards' design at these points, as [column, point], all finite."""
    columns = model.hazards.design(covariates, points)
    fault = first_not_finite(model.hazards.held + model.hazards.moving, columns)
    if fault is None:
        return columns
    culprit, term, point = fault
    if isinstance(culprit, TableHazard):
        reason = culprit.why_absent(covariates, points.take(slice(point, point + 1)))
        raise InputError(f"At time {round(points.time[point], 6):g}, {reason}")
    if isinstance(culprit, Baseline):
        zero = f"time {model.spec.time.origin:g}" if culprit.clock == "time" else "a time in state of 0"
        raise InputError(f"A {culprit.family.title} hazard is defined only after {zero}. Ask for a later time.")
    raise InputError(f"{term} is not finite, or is at a level that the model lacks, at time {points.time[point]:g}.")
