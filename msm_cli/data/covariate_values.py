"""Blank covariates: filling them in, or dropping the rows that need them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.data.needs import Needs
from msm_cli.data.observation_rules import drop_uninformative, rows_using_covariates
from msm_cli.data.outcome_rules import has_outcome, leave_out
from msm_cli.data.rows import Rows, is_blank
from msm_cli.data.values import value_text
from msm_cli.spec.schema import covariate_names


@dataclass(frozen=True)
class BlankLosses:
    """What dropping the rows with blank covariates did."""

    subjects_before: int
    subjects_after: int
    covariates: list[str]


def carry_forward(rows: Rows, needs: Needs) -> None:
    """Fill blanks with the subject's last earlier value: in the survey design, and in covariates if the spec says."""
    names = list(needs.survey.values())
    if rows.spec.data.missing_covariates == "carry_forward":
        names += rows.spec.model_names
    for name in needs.fillable(names):
        column = rows.stored[name]
        blank = is_blank(column)
        if not blank.any():
            continue
        giving_row = rows.latest(~blank)
        rows.stored[name] = column[np.where(giving_row < 0, np.arange(len(rows)), giving_row)]
        filled = np.count_nonzero(blank & (giving_row >= 0))
        rows.findings.count("filled", filled, "values", f"blank {name}: the subject's last earlier value")


def fix_calls_on_other_rows(rows: Rows, needs: Needs) -> None:
    """Store each call of first(), last() and previous(), so that dropping rows does not change it."""
    for call in needs.calls_on_other_rows:
        rows.stored[call] = rows[call]


def drop_incomplete(rows: Rows, to_forecast: bool = False) -> BlankLosses:
    """Drop the rows on which a covariate is needed but blank, and the subjects that this leaves with too few."""
    subjects_before = rows.count_subjects()
    culprits: set[str] = set()
    if rows.spec.outcomes and rows.spec.data.missing_covariates != "error":
        _leave_out_outcomes(rows)
        drop_uninformative(rows, to_forecast)
    # Dropping a row may make another the first, and so change the rows on which covariates are needed.
    while rows.spec.model_names:
        blanks = _find_blanks(rows, to_forecast)
        if not blanks:
            break
        culprits.update(blanks)
        _drop_blanks(rows, blanks)
        drop_uninformative(rows, to_forecast)
    return BlankLosses(subjects_before, rows.count_subjects(), sorted(culprits))


def _leave_out_outcomes(rows: Rows) -> None:
    """Those whose own covariates are blank. The row stays, with its time, its state and its other outcomes."""
    for outcome, settings in rows.spec.outcomes.items():
        for name in covariate_names(settings.covariates):
            lacks_it = has_outcome(rows, outcome) & is_blank(rows[name])
            leave_out(rows, outcome, lacks_it, f"{outcome}, on rows where {_why_blank(rows, name)}; the rows are kept")


def _why_blank(rows: Rows, name: str) -> str:
    is_carried = rows.spec.data.missing_covariates == "carry_forward"
    return f"{name} is blank, with no earlier value" if is_carried else f"{name} is blank"


def _find_blanks(rows: Rows, to_forecast: bool) -> dict[str, Bools]:
    """The rows to drop for each covariate that has any. Values that are errors instead are reported."""
    blanks = {}
    for name, used in rows_using_covariates(rows, to_forecast).items():
        column = rows[name]
        blank = is_blank(column)
        if not isinstance(column, pd.Categorical):
            _report_infinite(rows, name, column, used)
        if rows.spec.data.missing_covariates == "error":
            _report_blank(rows, name, blank & used)
        elif (blank & used).any():
            if name in rows.spec.first_row_names:  # each leading row would become the first in its turn
                used = used | (rows.latest(~blank) < 0)
            blanks[name] = blank & used
            if to_forecast:
                _report_blank_at_the_end(rows, name, blanks[name])
    return blanks


def _drop_blanks(rows: Rows, blanks: dict[str, Bools]) -> None:
    """A row is counted under the first covariate that it lacks."""
    still_there = np.ones(len(rows), bool)
    for name, blank in blanks.items():
        rows.drop(blank[still_there], _why_blank(rows, name))
        still_there &= ~blank


def _report_blank(rows: Rows, name: str, blank: Bools) -> None:
    rows.report(
        f"rows on which {name} is blank",
        blank,
        lambda row: (
            f"{rows.header(name, row)} is blank. Fill it in, or set data.missing_covariates to carry_forward or "
            "drop_rows."
        ),
    )


def _report_blank_at_the_end(rows: Rows, name: str, blank: Bools) -> None:
    """Dropping a last row would forecast from an earlier time, or lose the subject."""
    rows.report(
        f"last rows on which {name} is blank",
        blank & rows.last,
        lambda row: f"{name} is blank on the last row, where a forecast needs it. Fill it in, or remove the subject.",
    )


def _report_infinite(rows: Rows, name: str, column: Floats, used: Bools) -> None:
    def describe(row: int) -> str:
        if name not in rows.spec.derive:
            return f"{rows.header(name, row)} is {value_text(column[row])}. Correct it, or add it to data.na."
        definition = rows.spec.derive[name]
        values = ", ".join(f"{part} = {value_text(rows[part][row])}" for part in sorted(definition.names))
        return f"{name} ({definition}) is infinite or undefined for {values}. Change the definition, or the value."

    rows.report(f"rows on which {name} is not finite", np.isinf(column) & used, describe)
