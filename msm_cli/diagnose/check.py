from msm_cli.diagnose.checking.check import Check  # noqa: F401
