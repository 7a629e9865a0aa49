"""Former homes of names that other packages import."""

from msm_cli.predict.hazard_columns import checked_columns
from msm_cli.predict.solvers.interface import Flows
from msm_cli.predict.solvers.stretch_matrices import stretch_matrices

__all__ = ["Flows", "checked_columns", "stretch_matrices"]
