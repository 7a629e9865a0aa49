"""What is said of random effects, in place of a row for each level."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from msm_cli.report.labels import level_text
from msm_cli.results.results import Results


def random_title(results: Results) -> str:
    return f"Random effects: sd of the log-hazard ({level_text(results.fitted.spec)} profile intervals)"


def random_table(results: Results) -> pd.DataFrame:
    rows = [
        (fit.term, fit.target, fit.levels, fit.sd, fit.lower, np.inf if fit.upper is None else fit.upper)
        for fit in results.typed_summary.random or ()
    ]
    return pd.DataFrame(rows, columns=["term", "transition", "levels", "sd", "lower", "upper"])


def random_sentences(results: Results) -> Iterator[str]:
    """For the paragraph of methods."""
    names = " and ".join(results.fitted.spec.random_names)
    if results.typed_summary.random:
        yield (
            f"The variance of the effects of {names} was chosen by REML with Laplace's approximation, and its "
            "interval is from the profile of that criterion. Other intervals take that variance as known. Hazard "
            f"ratios compare subjects at the same {names}, and predictions that name none are averaged over the "
            "effect of a new one."
        )
        if results.fitted.spec.data.weight:
            yield "That criterion was corrected for the sampling variance that the weights add to the effects."
        if results.fitted.bootstrap is not None:
            yield "Each bootstrap replicate also drew the means of those effects anew, from their fitted distribution."
