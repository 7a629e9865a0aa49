from msm_cli.diagnose.checking.external import check_covariates  # noqa: F401
