"""Refusing, before the fit, an analysis that could not follow it."""

import numpy as np

from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.estimate.settings import (
    bootstrap_sampling,
    covariance_kind,
    has_survey_design,
    wants_imputation,
    wants_profiles,
)
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.model import Model
from msm_cli.spec.schema import Spec


def check_analysis(model: Model, panel: Panel) -> None:
    """Refuse what the spec cannot combine, and a variance that this model and panel cannot give."""
    spec = model.spec
    check_resampling(spec)
    if spec.fit.max_iterations == 0:
        return
    compares_units = covariance_kind(spec) == "sandwich" or spec.bootstrap.replicates > 0
    if compares_units:
        _check_several_units(spec, panel)
    if spec.bootstrap.replicates:
        bootstrap_sampling(spec, panel)
    if (compares_units or spec.intervals.method == "metropolis") and not model.parameters.size:
        raise spec.error(
            ("constraints",),
            "Every coefficient is fixed, so there is no variance to find. Free one, or say `fit: {max_iterations: 0}`.",
        )


def _check_several_units(spec: Spec, panel: Panel) -> None:
    """The score of a lone sampling unit is 0, and so would every standard error be."""
    if panel.n_subjects == 1:
        raise spec.error(
            ("bootstrap", "replicates") if spec.bootstrap.replicates else ("fit", "covariance"),
            "The sandwich and the bootstrap measure how subjects or clusters differ, and there is only one subject. "
            "Use `fit.covariance: observed`, with no bootstrap.",
        )
    if panel.cluster is not None and np.ptp(panel.cluster) == 0:
        raise spec.error(
            ("data", "cluster"),
            f"All {panel.n_subjects:,} subjects in use have the same {spec.data.cluster}, and one cluster gives no "
            "variance. Name the column of the sampling units, or remove this key to take subjects as independent.",
        )


def check_resampling(spec: Spec) -> None:
    """Refuse what cannot be combined. This needs no data."""
    _check_pooling(spec)
    obstacle = why_no_profile(spec) if wants_profiles(spec) else None
    if obstacle:
        raise spec.error(("intervals", "coefficients"), f"Profile intervals {obstacle} Remove this key.")
    method = spec.intervals.method
    replicates = spec.bootstrap.replicates
    if spec.fit.max_iterations == 0 and (replicates or method == "metropolis" or wants_imputation(spec)):
        raise spec.error(("fit", "max_iterations"), "A bootstrap, Metropolis or `impute` needs a fit. Remove this key.")
    if method == "bootstrap" and not replicates:
        message = f"There is no bootstrap. Give `bootstrap.replicates` or `{option('--bootstrap')}`."
        raise spec.error(("intervals", "method"), message)
    if replicates and wants_imputation(spec):
        message = "`onset.method: impute` takes its intervals from Rubin's rules. For a bootstrap use `integrate`."
        raise spec.error(("bootstrap", "replicates"), message)
    if method == "metropolis" and (has_survey_design(spec) or not onset_method(spec).maximises_likelihood):
        message = "Metropolis needs a true likelihood, and survey designs, `em` and `impute` have none. Use another."
        raise spec.error(("intervals", "method"), message)


def why_no_profile(spec: Spec) -> str | None:
    """The end of a sentence that begins "Profile intervals"; None if they can be had."""
    if spec.fit.max_iterations == 0:
        return "need a fit, and `fit.max_iterations` is 0."
    if has_survey_design(spec):
        return (
            "need a true likelihood. Under weights, clusters or strata its fall is not chi-square, so use the "
            "sandwich's intervals or a bootstrap."
        )
    if spec.data.imputation:
        return "need one likelihood, and `data.imputation` pools several fits by Rubin's rules."
    if not onset_method(spec).maximises_likelihood:
        return f"need a true likelihood, which `onset.method: {spec.onset.method}` lacks and `integrate` has."
    return None


def _check_pooling(spec: Spec) -> None:
    """Rubin's rules need an estimate and a covariance from each completed data set, and give the only intervals."""
    if not spec.data.imputation:
        return
    if spec.fit.max_iterations == 0:
        raise spec.error(("fit", "max_iterations"), "`data.imputation` pools fits, so it needs them. Remove this key.")
    pools_otherwise = "`data.imputation` takes its intervals from Rubin's rules and from each fit's own covariance"
    if spec.bootstrap.replicates:
        raise spec.error(("bootstrap", "replicates"), f"{pools_otherwise}. Leave out the bootstrap.")
    if spec.intervals.method == "metropolis":
        raise spec.error(("intervals", "method"), f"{pools_otherwise}. Remove this key.")
    if not onset_method(spec).maximises_likelihood:
        message = "`data.imputation` needs a covariance from each set's own likelihood, which this method lacks."
        raise spec.error(("onset", "method"), f"{message} Use `integrate`.")


def check_several_sets(spec: Spec, panel: Panel) -> None:
    """One completed data set can be checked, decoded or copied, but its fit would claim to allow for imputation."""
    if spec.data.imputation and not panel.later_sets:
        raise spec.error(
            ("data", "imputation"),
            f"{panel.source} has only one completed data set, {panel.set_name}, and Rubin's rules need two or more. "
            "Stack them all in one file; or remove this key, and any rows of set 0, to fit this one as if observed.",
        )
