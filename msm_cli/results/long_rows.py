"""The rows that were made of a data file, for `msm check --rows`."""

import numpy as np
import pandas as pd

from msm_cli.data.dates import DAYS_IN
from msm_cli.data.files.raw_table import date_text
from msm_cli.data.panel import Panel
from msm_cli.spec.schema import Spec


def long_rows(spec: Spec, panel: Panel) -> pd.DataFrame:
    """`exact` says whether the state was entered at that very time. Weights are scaled to a mean of 1."""
    table = {
        "subject": panel.ids[panel.subject],
        "time": panel.time,
        "state": pd.Categorical.from_codes(panel.recorded, list(panel.labels)),
        "line": panel.line,
        "exact": panel.jump,
    }
    if panel.calendar:
        days = panel.calendar.origins[panel.subject] + panel.time * DAYS_IN[panel.calendar.unit]
        codes, distinct_days = pd.factorize(days)
        table["date"] = np.array([date_text(day) for day in distinct_days])[codes]
    if spec.data.weight:
        table["weight"] = panel.weight[panel.subject]
    for name in _covariates(spec, panel):
        heading = f"{name} (covariate)" if name in table else name
        table[heading] = panel.columns[name]
    return pd.DataFrame(table)


def _covariates(spec: Spec, panel: Panel) -> list[str]:
    """One that moves with `time_in_state` has no value on a row, so its other parts stand for it."""
    names: list[str] = []
    for name in spec.model_names:
        names += [name] if name in panel.columns else spec.held_parts([name])
    return [name for name in dict.fromkeys(names) if name != spec.data.time]
