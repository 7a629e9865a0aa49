"""Former homes of names that other packages import."""

from msm_cli.predict.solvers.interface import Flows
from msm_cli.predict.solvers.stretch_matrices import stretch_matrices

__all__ = ["Flows", "stretch_matrices"]
