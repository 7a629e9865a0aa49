from msm_cli.diagnose.checking.check import Check, CheckOptions  # noqa: F401
from msm_cli.diagnose.checking.run import run_checks  # noqa: F401
