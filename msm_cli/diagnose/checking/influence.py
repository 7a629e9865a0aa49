"""The subjects without whom the estimates would change most, by one Newton step from the fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check
from msm_cli.estimate.covariance import Information, observed_information
from msm_cli.estimate.optimise import Problem, iterate
from msm_cli.estimate.smoothing import total_penalty
from msm_cli.likelihood.build import build_likelihood
from msm_cli.likelihood.metric import Metric
from msm_cli.model.fitted import Fitted

LARGE_CHANGE = 1.0  # standard errors


def influence(fitted: Fitted, panel: Panel, count: int, lambdas: Sequence[float], jobs: int) -> Check:
    """Leaving a subject out changes the estimates by d = -H⁻¹ w s. Its distance is d'H d, as Cook's is."""
    model, free = fitted.model, fitted.free
    likelihood = build_likelihood(model, panel, jobs).settled(free).adapted(free)
    problem = Problem(likelihood, Metric(model, panel).whitening(free), total_penalty(model, np.array(lambdas)))
    # Not the fit's covariance: a sandwich is not H⁻¹.
    inverse = Information.of(observed_information(problem, iterate(problem, free))).inverse
    scores = np.nan_to_num(likelihood.by_subject(free)[1] @ problem.whitening) * panel.weight[:, None]
    distance = np.einsum("ij,ij->i", scores @ inverse, scores)
    top = np.argsort(-distance, kind="stable")[:count]
    change = -scores[top] @ inverse @ problem.whitening.T @ model.parameters.jacobian(fitted.values).T
    scaled = change / np.where(fitted.std_errors > 0, fitted.std_errors, np.inf)
    most, each = np.abs(scaled).argmax(axis=1), np.arange(len(top))
    table = pd.DataFrame(
        {
            "subject": panel.ids[top],
            "distance": distance[top],
            "target": [model.parameters.coefficients[at].target for at in most],
            "term": [model.parameters.coefficients[at].term for at in most],
            "change": change[each, most],
            "change_in_std_errors": scaled[each, most],
        }
    )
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
    )
