"""The subjects without whom the estimates would change most, by one Newton step from the fit.

With information H, leaving out a subject of weight w and score s changes the estimates by about d = -H⁻¹ w s
(Pregibon 1981). Subjects are ranked by the distance d'H d (Cook 1977).

influence: subject, distance, target, term, change, change_in_std_errors
    It names subjects, so it is shown and never saved.
"""

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check, in_both_wordings
from msm_cli.estimate.covariance import Information, observed_information
from msm_cli.estimate.optimise import Maximisation, iterate
from msm_cli.estimate.posterior import with_priors
from msm_cli.estimate.settings import total_penalty
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.metric import Metric
from msm_cli.model.fitted import Fitted

LARGE_CHANGE = 1.0  # standard errors


def influence(fitted: Fitted, panel: Panel, count: int, jobs: int) -> Check:
    """For the `count` most distant subjects."""
    distances, free_changes = _one_step_deletions(fitted, panel, jobs)
    ranked = np.argsort(-distances, kind="stable")
    if panel.is_copy is not None:  # each is listed once, with the effect of leaving out one of those it stands for
        ranked = ranked[~panel.is_copy[ranked]]
    listed = ranked[:count]
    table = _largest_changes(fitted, free_changes[listed])
    table.insert(0, "subject", panel.ids[listed])
    table.insert(1, "distance", distances[listed])
    worst = table.iloc[int(table["change_in_std_errors"].abs().argmax())]
    size = abs(worst["change_in_std_errors"])
    return Check(
        name="influence",
        title="The most influential subjects",
        table=table,
        shows="How far the estimates would move without each subject, and the coefficient that would move most.",
        cannot="It is a linear estimate, which understates the largest changes. Similar subjects can hide each other.",
        verdict=f"Without subject {worst['subject']}, {worst['term']} of {worst['target']} would move by "
        f"{size:.2f} standard errors, the most of those listed.",
        flagged=bool(size > LARGE_CHANGE),
        labelled_phrases=in_both_wordings(
            fitted.spec, lambda names: f"{names.term(worst['term'])} of {names.transition(worst['target'])}"
        ),
    )


def _one_step_deletions(fitted: Fitted, panel: Panel, jobs: int) -> tuple[Floats, Floats]:
    """Each subject's distance, and d[subject, free parameter]."""
    model = fitted.model
    free = fitted.free
    likelihood = build_likelihood(model, panel, jobs).settled(free).adapted(free)
    whitening = Metric(model, panel).whitening(free)
    maximisation = Maximisation(with_priors(likelihood), whitening, total_penalty(model, fitted.lambdas))
    # Not the fit's covariance: a sandwich is not H⁻¹. This and the scores are in the whitened coordinates.
    inverse = Information.of(observed_information(maximisation, iterate(maximisation, free))).inverse
    _, scores = likelihood.by_subject(free)
    weighted_scores = np.nan_to_num(scores @ whitening) * panel.weight[:, None]
    steps = weighted_scores @ inverse
    return np.einsum("ij,ij->i", steps, weighted_scores), steps @ -whitening.T


def _largest_changes(fitted: Fitted, free_changes: Floats) -> pd.DataFrame:
    """For each of these subjects, the coefficient that changes by the most standard errors."""
    parameters = fitted.model.parameters
    changes = free_changes @ parameters.jacobian(fitted.values).T
    in_std_errors = changes / np.where(fitted.std_errors > 0, fitted.std_errors, np.inf)
    subjects = np.arange(len(changes))
    largest = np.abs(in_std_errors).argmax(axis=1)
    coefficients = [parameters.coefficients[index] for index in largest]
    return pd.DataFrame(
        {
            "target": [coefficient.target for coefficient in coefficients],
            "term": [coefficient.term for coefficient in coefficients],
            "change": changes[subjects, largest],
            "change_in_std_errors": in_std_errors[subjects, largest],
        }
    )
