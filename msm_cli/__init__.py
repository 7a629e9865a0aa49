"""Continuous-time multi-state survival models for panel data. The public names are exported by `msm_cli.api`."""

__version__ = "1.1.0"
