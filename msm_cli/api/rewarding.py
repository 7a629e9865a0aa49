"""`msm rewards`"""

from dataclasses import replace
from typing import Unpack

import pandas as pd

from msm_cli.api.predictions import Options, Times, answer, as_discount, as_shown, as_times, request_of
from msm_cli.api.sources import ModelSource, open_model
from msm_cli.notices import heeding_quiet
from msm_cli.predict import rewarding
from msm_cli.report import titles
from msm_cli.report.formatted.section import described
from msm_cli.report.plots.canvas import Chart
from msm_cli.report.plots.reward_plots import appraisal_chart, reward_chart


@heeding_quiet()
def rewards(
    model: ModelSource,
    at: Times,
    until: float,
    *,
    discount: float | str | None = None,
    cost: str | None = None,
    effect: str | None = None,
    threshold: Times = (),
    **options: Unpack[Options],
) -> pd.DataFrame:
    """The expected total of each of the spec's `rewards`, from each time in `at` up to the time `until`.

    `discount`, as "3.5%" or a continuous rate, replaces each reward's own. With a `contrast`, `cost` and `effect` name
    two rewards, and add the ICER and the net benefit at each `threshold`.
    """
    fitted = open_model(model)
    shown = as_shown(fitted, options)
    rate = None if discount is None else as_discount(discount)
    thresholds = as_times(() if threshold is None else threshold, "Thresholds")
    valuation = rewarding.Valuation(as_times(at), until, rate, cost, effect, thresholds)

    def chart(table: pd.DataFrame) -> Chart:
        if cost is None:
            return reward_chart(shown.spec, valuation, table)
        draws = None
        if table["std_error"].notna().any():
            draws = rewarding.rewards(fitted, replace(request_of(options), keep_draws=True), valuation).table
        return appraisal_chart(shown.spec, valuation, table, draws)

    table = answer(lambda request: rewarding.rewards(fitted, request, valuation), chart, options)
    return described(table, shown, titles.of_rewards(shown.spec, until, rate))
