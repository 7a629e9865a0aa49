"""The former home of a name that other packages import."""

from msm_cli.predict.solvers.cohorts import Cohorts

__all__ = ["Cohorts"]
