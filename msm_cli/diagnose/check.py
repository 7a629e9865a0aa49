from msm_cli.diagnose.checking.check import Check, CheckOptions  # noqa: F401
