"""What a fitted model says of what nobody saw in each subject: true states, and times of entry."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from msm_cli.arrays import sum_by
from msm_cli.callers import option
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.decode import likeliest_path, state_probabilities
from msm_cli.likelihood.likelihood import Likelihood
from msm_cli.likelihood.onsets.posterior import onset_posterior
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.likelihood.onsets.routes import Onsets
from msm_cli.likelihood.onsets.windows import windows
from msm_cli.model.fitted import Fitted
from msm_cli.progress import long_step


@long_step("Decoding")
def for_each_subject(panel: Panel, table_of: Callable[[Panel], pd.DataFrame]) -> pd.DataFrame:
    """A table of the file's own subjects: each once whatever its count, and in each completed data set."""
    tables = []
    for completed in panel.completed_sets:
        table = table_of(completed.without_copies())
        if completed.imputation is not None:
            table.insert(0, "imputation", completed.imputation)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def exact_likelihood_of(fitted: Fitted, panel: Panel) -> Likelihood:
    """Whichever `onset.method` gave the estimates, the posterior is the model's own."""
    exact = onset_method(fitted.spec).exact_likelihood(fitted.model, panel).adapted(fitted.free)
    if exact.value(fitted.free) == -np.inf:
        raise InputError(f"{exact.impossible_subject(fitted.free)}: this history has probability 0 under the fit.")
    return exact


def state_table(fitted: Fitted, panel: Panel) -> pd.DataFrame:
    """For each row: the chance of each true state, and the state on the likeliest whole path, given all the rows."""
    likelihood = exact_likelihood_of(fitted, panel)
    states = fitted.model.graph.states
    probabilities = state_probabilities(likelihood, fitted.free)
    rows = {
        "subject": panel.ids[panel.subject],
        "time": panel.time,
        "recorded": np.array(panel.labels, dtype=object)[panel.recorded],
        "most_likely": np.array(states, dtype=object)[likeliest_path(likelihood, fitted.free, probabilities)],
    }
    return pd.DataFrame(rows | {f"p_{state}": column for state, column in zip(states, probabilities.T, strict=True)})


def onset_table(fitted: Fitted, panel: Panel) -> pd.DataFrame:
    """For each subject who may have had an unseen entry: its probability and, given one, its mean time and sd."""
    if onset_method(fitted.spec).follows_cohorts(fitted.model, panel):
        raise InputError(
            f"{option('--onsets')} gives one unseen entry for each subject, and is for models without recovery, "
            "`onset.stationary` or a model of later records. Leave it out, for the chance of each state at each row."
        )
    # One entry for each quadrature node: whose it is, its time, and its posterior probability.
    subject, time, mass = onset_posterior(exact_likelihood_of(fitted, panel), fitted.free)
    window = windows(Onsets(fitted.model, panel))
    size = panel.n_subjects
    probability = sum_by(subject, mass, size)
    share = mass / probability[subject]
    mean = sum_by(subject, share * time, size)
    table = {
        "subject": panel.ids,
        "earliest": window.low,
        "latest": window.high,
        "probability": np.where(window.certain, 1.0, probability),
        "onset": mean,
        "onset_sd": np.sqrt(sum_by(subject, share * (time - mean[subject]) ** 2, size)),
    }
    return pd.DataFrame(table)[probability > 0].reset_index(drop=True)
