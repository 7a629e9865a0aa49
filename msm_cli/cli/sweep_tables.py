"""A sweep as it is shown on a terminal: the fits, numbered, and then their estimates side by side."""

from collections.abc import Iterator

import pandas as pd

from msm_cli.cli.showing import hundredths
from msm_cli.estimate.settings import has_aic
from msm_cli.report.plots.sweep_plot import varies
from msm_cli.studies.sweep import Sweep

MOST_END_TIMES = 5  # of a curve: the others are in the file


def sweep_sections(sweep: Sweep) -> Iterator[tuple[str, pd.DataFrame]]:
    numbers = sweep.table.groupby(sweep.keys, sort=False).ngroup() + 1
    table = sweep.table.assign(fit=numbers.astype(str))
    yield "Fits", _fits(table, sweep)
    for quantity, rows in table.groupby("quantity", sort=False):
        if quantity == "coefficient":
            yield "Coefficients", _coefficients(rows, sweep)
        elif quantity == "life_expectancy":
            yield "Life expectancy", _expectancies(rows)
        elif quantity == "ever":
            yield "Probability of having entered", _probabilities(rows)
        else:
            yield "Transition probabilities", _probabilities(rows)


def _fits(table: pd.DataFrame, sweep: Sweep) -> pd.DataFrame:
    """With AIC for the fits that have one: a sweep may vary the survey design itself."""
    rows = table.drop_duplicates("fit")
    shown = rows[["fit", *sweep.keys, "converged", "edf"]].assign(minus2loglik=hundredths(rows["minus2loglik"]))
    aic = rows["aic"].where([has_aic(fit.variant.spec) for fit in sweep.fits])
    return shown.assign(aic=hundredths(aic)) if aic.notna().any() else shown


def _coefficients(rows: pd.DataFrame, sweep: Sweep) -> pd.DataFrame:
    return _side_by_side(rows[~rows["term"].isin(sweep.spline_terms)], ["part", "target", "term"])


def _expectancies(rows: pd.DataFrame) -> pd.DataFrame:
    possible = rows[rows["estimate"] > 0].rename(columns={"to_state": "in_state"})
    return _side_by_side(possible, ["profile", "from_time", "from_state", "in_state"])


def _probabilities(rows: pd.DataFrame) -> pd.DataFrame:
    end_times = rows["to_time"].unique()
    stride = 1 + len(end_times) // MOST_END_TIMES
    is_shown_time = rows["to_time"].isin(end_times[::-stride])  # counted from the last, so that it is among them
    shown = rows[varies(rows) & is_shown_time & (rows["to_time"] > rows["from_time"])]
    return _side_by_side(shown, ["profile", "from_time", "to_time", "from_state", "to_state"])


def _side_by_side(rows: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """A row for each set of labels, and a column of estimates for each fit."""
    table = rows[labels].drop_duplicates()
    for number, rows_of_fit in rows.groupby("fit", sort=False):
        estimates = rows_of_fit[[*labels, "estimate"]].rename(columns={"estimate": f"fit {number}"})
        table = table.merge(estimates, how="left", on=labels)
    # As text, times are repeated with the other labels if the table wraps.
    times = {name: table[name].map("{:g}".format) for name in ("from_time", "to_time") if name in labels}
    return table.assign(**times)
