from msm_cli.diagnose.checking.survival import at_round_times  # noqa: F401
