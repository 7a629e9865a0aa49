from msm_cli.diagnose.checking.run import CheckOptions, run_checks  # noqa: F401
