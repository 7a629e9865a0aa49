"""The hazards' columns at points in a panel, and what to say when one is not finite."""

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.design import Baseline, design, first_not_finite
from msm_cli.model.model import Model
from msm_cli.model.table_hazard import TableHazard


def checked_design(model: Model, panel: Panel, points: Points, moving: bool) -> Floats:
    """[column, point]: the columns that move with time, or else those that are held through an interval."""
    sets = model.hazards.moving if moving else model.hazards.held
    covariates = CovariateTable(model.spec, panel.columns)
    columns = design(sets, covariates, points)
    fault = first_not_finite(sets, columns)
    if fault is None:
        return columns
    row = int(points.row[fault.point])
    if isinstance(fault.columns, TableHazard):
        reason = fault.columns.why_absent(covariates, points.take(slice(fault.point, fault.point + 1)))
        raise InputError(f"{panel.place(row)}: {reason}")
    if isinstance(fault.columns, Baseline):
        clock = points.clock if fault.columns.clock == "time" else points.duration
        if clock[fault.point] <= 0:
            raise InputError(_needed_at_or_before_zero(model, panel, fault.columns, row, clock[fault.point]))
    when = panel.time_text(row, points.time[fault.point])
    raise InputError(f"{panel.place(row)}: {fault.term} is not a finite number at {when}. Mend its definition.")


def _needed_at_or_before_zero(model: Model, panel: Panel, baseline: Baseline, row: int, reading: float) -> str:
    """Why a hazard with log t in it is wanted at t <= 0 in the interval that this row starts, and the remedy."""
    grid = model.spec.time
    subject = panel.subject[row]
    beginnings = panel.time[panel.first_rows] if panel.healthy_at is None else panel.healthy_at
    earliest = beginnings.min()
    ends_at_once = row < panel.last_rows[subject] and panel.time[row + 1] == panel.time[row]
    lower_origin = f"`time.origin` (now {grid.origin:.10g}) below the earliest time, {earliest:.10g}"

    if baseline.clock == "time" and beginnings[subject] < grid.origin:
        row = int(panel.first_rows[subject])
        cause = f"this subject is at risk from {panel.time_text(row, beginnings[subject])}, before `time.origin`"
        remedy = f"Set {lower_origin}."
    elif ends_at_once or grid.grid == "exact":
        if ends_at_once:
            row += 1
        cause = f"this row is an exact entry at t = 0 ({panel.time_text(row, panel.time[row])})"
        remedy = "Give the row a later time, such as half a day on, or leave the subject out with `data.where`."
        if baseline.clock == "time":
            remedy += f" Or set {lower_origin}."
    else:
        cause = f"the grid takes it at t = {reading:g} for this row, at {panel.time_text(row, panel.time[row])}"
        remedy = "Use `time.grid: exact`"
        remedy += ", or `time.evaluate: midpoint`." if grid.evaluate == "left" else "."
    family = baseline.family.title
    return f"{panel.place(row)}: a {family} hazard is defined only for t > 0, but {cause}. {remedy}"
