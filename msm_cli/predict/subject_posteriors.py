"""What each subject's history says of their frailty or their class."""

import numpy as np
import pandas as pd

from msm_cli.data.panel import Panel
from msm_cli.likelihood.copies.posteriors import CopyPosteriors
from msm_cli.model.fitted import Fitted
from msm_cli.predict.decoding import exact_likelihood_of


def subject_table(fitted: Fitted, panel: Panel) -> pd.DataFrame:
    """The posterior mean and sd of each frailty; or each class's probability. Both take the estimates as known."""
    part = fitted.model.heterogeneity
    assert part
    posteriors = CopyPosteriors.of(exact_likelihood_of(fitted, panel), fitted.free)
    probability = posteriors.probability  # [copy, subject]
    if not part.is_quadrature:
        by_class = {f"p_class_{number}": column for number, column in enumerate(probability, start=1)}
        return pd.DataFrame({"subject": panel.ids, "most_likely": probability.argmax(axis=0) + 1, **by_class})

    states = range(len(fitted.model.graph.states))
    by_first_state = np.array([part.amounts(fitted.values, state, posteriors.level) for state in states])
    amounts = by_first_state[posteriors.first_state].T
    mean = (probability * amounts).sum(axis=0)
    variance = (probability * (amounts - mean) ** 2).sum(axis=0)
    return pd.DataFrame({"subject": panel.ids, "frailty": mean, "frailty_sd": np.sqrt(variance)})
