"""Checking a model against data that it was not fitted to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check
from msm_cli.errors import InputError
from msm_cli.model.facts import level_name
from msm_cli.model.fitted import Fitted
from msm_cli.spec.schema import Spec
from msm_cli.wording import listed


def check_covariates(fitted: Fitted, panel: Panel, to_forecast: bool = False) -> None:
    """Refuse covariates that the fit has no coefficients for. `to_forecast`: the hazards use last rows too."""
    levels = fitted.model.facts.levels
    for name in fitted.spec.model_names:
        if name not in panel.columns or name in fitted.spec.table_only_names:  # the life table judges those
            continue
        if to_forecast and name in fitted.spec.random_names:  # a new level is averaged over
            continue
        if name in levels:
            _refuse_new_levels(panel, name, _rows_that_use(fitted.spec, panel, name, to_forecast), levels[name])
        elif not isinstance(panel.columns[name], np.ndarray):
            raise InputError(f"{panel.source}: {name} holds text, but was a number in the fit. Recode it.")
    if to_forecast:
        _refuse_new_texts(fitted, panel)


def _refuse_new_texts(fitted: Fitted, panel: Panel) -> None:
    """A misspelt text behind a derived covariate would silently equal none of those that it is compared with."""
    spec = fitted.spec
    for name, texts in fitted.model.facts.texts.items():
        for covariate in spec.model_names:
            is_table_level = name == covariate and name in spec.table_only_names
            may_be_new = is_table_level or covariate in spec.random_names
            if name in panel.columns and name in spec.behind([covariate]) and not may_be_new:
                _refuse_new_levels(panel, name, _rows_that_use(spec, panel, covariate, to_forecast=True), texts)


def _rows_that_use(spec: Spec, panel: Panel, name: str, to_forecast: bool) -> Ints:
    if name in spec.record_names:
        return np.arange(len(panel.time))
    if name in spec.interval_names:
        return np.flatnonzero(panel.possible & spec.graph.living) if to_forecast else panel.interval_rows
    return panel.first_rows


def _refuse_new_levels(panel: Panel, name: str, rows: Ints, fitted_levels: tuple[str, ...]) -> None:
    """A level that the fit never saw would silently act as the reference."""
    codes, values = pd.factorize(panel.columns[name][rows])
    for code, level in enumerate(map(level_name, values.tolist())):
        if level not in fitted_levels:
            first_use = rows[np.argmax(codes == code)]
            raise InputError(
                f"{panel.place(first_use)}: {name} is {level}, a level that the fit never saw. "
                f"Its levels: {listed(fitted_levels)}. Recode it, or leave those subjects out."
            )


def as_validation(check: Check, source: str) -> Check:
    shows = f"This is an external validation: the model was not fitted to {source}. {check.shows}"
    return replace(check, title=f"{check.title}, in other data ({source})", shows=shows)
