"""What the columns of a tidy table are for, and what a reader calls them."""

from collections.abc import Sequence

import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.report.formatted.paper_table import Cell
from msm_cli.report.formatted.rounding_rules import label_cell
from msm_cli.report.formatted.section import Section
from msm_cli.report.labels import CONTRASTS, displayed, profile_sentences, unsaid_values, values_text
from msm_cli.results.cells import is_numeric

# Numbers that say what a row is. Any other column of fractional numbers holds results.
NUMERIC_LABELS = ("time", "from_time", "to_time", "time_in_state", "threshold", "subject", "draw")
HEADINGS = {
    "from_state": "From",
    "to_state": "To",
    "in_state": "In",
    "std_error": "SE",
    "p_value": "p",
    "p_positive": "P(positive)",
    "minus2loglik": "−2 log L",
    "aic": "AIC",
    "bic": "BIC",
    "delta_aic": "ΔAIC",
    "delta_bic": "ΔBIC",
    "bias_mcse": "MCSE of bias",
    "rmse": "RMSE",
    "fmi": "FMI",
    "edf": "edf",
    "df": "df",
}


def heading(column: str, section: Section) -> str:
    if section.has_states_across and column != section.frame.columns[0]:
        return displayed(section.names.state(column))
    times = {"time": section.time_heading, "from_time": "Start", "to_time": "End"}
    is_a_users_name = not column.replace("_", "").isalnum() or not column.islower()
    if is_a_users_name:
        return displayed(column)
    return displayed((HEADINGS | times).get(column) or column.replace("_", " ").capitalize())


def holds_results(column: str, values: pd.Series) -> bool:
    return values.dtype.kind == "f" and column not in NUMERIC_LABELS


def label_cells(values: pd.Series) -> list[Cell]:
    if is_numeric(values):
        return [Cell() if pd.isna(value) else label_cell(float(value)) for value in values]
    return [Cell() if pd.isna(value) else Cell(displayed(value).strip()) for value in values]


def notes_of(section: Section, has_intervals: bool, about_mix: Sequence[str] = ()) -> list[str]:
    """What the intervals are, whom the rows are for, the states in which they start, and any doubts."""
    frame = section.frame
    notes = [section.intervals] if has_intervals and section.intervals else []
    if {"profile", "profile_values"} <= set(frame):
        profiles = frame[["profile", "profile_values"]].drop_duplicates()
        has_values = ~profiles["profile_values"].isin(["", *CONTRASTS])
        notes += _whom(section.names, profiles[has_values].to_numpy().tolist())
    return [displayed(note) for note in [*notes, *about_mix, *section.cautions]]


def _whom(names: DisplayNames, profiles: list[list[str]]) -> list[str]:
    """Groups that differ only in what their names say share one sentence."""
    unsaid = {unsaid_values(name, values) for name, values in profiles}
    if len(profiles) < 2 or len(unsaid) > 1:
        return profile_sentences(names, profiles)
    [shared] = unsaid
    return [f"For every profile: {values_text(names, shared)}."] if shared else []


def with_rounded_results(frame: pd.DataFrame, digits: int | None) -> pd.DataFrame:
    """For CSV and JSON, which otherwise hold every figure."""
    if digits is None:
        return frame
    rounded = frame.copy()
    for column, values in frame.items():
        if holds_results(str(column), values):
            rounded[column] = [round(value, digits) + 0.0 for value in values]  # + 0.0: never -0.0
    return rounded
