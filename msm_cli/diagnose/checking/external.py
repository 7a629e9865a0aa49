"""Checking a model against data that it was not fitted to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check
from msm_cli.errors import InputError
from msm_cli.model.facts import level_name
from msm_cli.model.fitted import Fitted


def check_covariates(fitted: Fitted, panel: Panel) -> None:
    """A level that the fit never saw has no coefficient, and would silently act as the reference."""
    spec, facts = fitted.spec, fitted.model.facts
    for name in spec.model_names:
        if (column := panel.columns.get(name)) is None:
            continue
        if name not in facts.levels:
            if not isinstance(column, np.ndarray):
                raise InputError(f"{panel.source}: {name} holds text, but was a number in the fit. Recode it.")
            continue
        rows = panel.interval_rows if name in spec.hazard_names else panel.first_rows
        rows = np.arange(len(panel.time)) if name in spec.record_names else rows
        codes, values = pd.factorize(column[rows])
        for code, level in enumerate(map(level_name, values.tolist())):
            if level not in facts.levels[name]:
                raise InputError(
                    f"{panel.place(rows[np.argmax(codes == code)])}: {name} is {level}, a level that the fit never "
                    f"saw. Its levels: {', '.join(facts.levels[name])}. Recode it, or leave those subjects out."
                )


def as_validation(check: Check, source: str) -> Check:
    shows = f"This is an external validation: the model was not fitted to {source}. {check.shows}"
    return replace(check, title=f"{check.title}, in other data ({source})", shows=shows)
