"""`msm forecast`"""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from msm_cli.api.predictions import Times, as_times
from msm_cli.api.sources import ModelSource, open_model
from msm_cli.data.steps import load_panel
from msm_cli.data.to_forecast import common_end_notices
from msm_cli.diagnose.checking.external import check_covariates
from msm_cli.notices import heeding_quiet, warn
from msm_cli.predict import forecasting
from msm_cli.predict.request import Request
from msm_cli.report.formatted.rounding_rules import PROBABILITY_DECIMALS
from msm_cli.report.formatted.section import described
from msm_cli.report.plots.forecast_plot import forecast_chart, subjects_to_draw
from msm_cli.report.plots.plot_file import Size, plot_file
from msm_cli.results.fitted_data import DataSource, about_some_subjects


@heeding_quiet()
def forecast(
    model: ModelSource,
    data: DataSource,
    ahead: Times,
    *,
    draws: int | None = None,
    keep_draws: bool = False,
    plot: str | Path | None = None,
    bare: bool = False,
    size: Size | None = None,
    dpi: int | None = None,
) -> pd.DataFrame:
    """For each subject, given all of their rows: the probability of each state, this long after the last."""
    fitted = open_model(model)
    horizons = as_times(ahead)
    figure = plot_file({"plot": plot, "bare": bare, "size": size, "dpi": dpi})
    panel = load_panel(fitted.spec, data, to_forecast=True)
    for completed in panel.completed_sets:
        check_covariates(fitted, completed, to_forecast=True)
    request = Request(draws=draws, keep_draws=keep_draws)
    prediction = forecasting.forecast(fitted, panel, horizons, request)
    if figure:
        # The curves start from the state at the last row, and kept draws are drawn as the bands that they make.
        few = subjects_to_draw(fitted, panel)
        drawn = forecasting.forecast(fitted, few, [0.0, *horizons], replace(request, keep_draws=False))
        figure.save(forecast_chart(fitted, drawn.table, panel))
    warn([*about_some_subjects(panel), *common_end_notices(fitted.spec), *prediction.warnings])
    return described(prediction.table, fitted, "Forecasts", decimals=PROBABILITY_DECIMALS)
