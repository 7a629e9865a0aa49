"""Tests of covariates and of the assumptions of a fit."""
