"""What `outcomes` asks of the rows. A measurement belongs to one row: it is never carried forward, nor copied."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats, Ints, is_count
from msm_cli.data.rows import Rows, comparable, is_blank
from msm_cli.data.values import value_text
from msm_cli.spec.outcome_block import Outcome, Support


def _stored_name(name: str) -> str:
    """One that no column can be asked for by: as a covariate, the same column may have its blanks filled."""
    return f"`outcome {name}`"


def outcome_columns(rows: Rows) -> dict[str, Column]:
    return {name: rows.stored[_stored_name(name)] for name in rows.spec.outcomes}


def has_outcome(rows: Rows, name: str | None = None) -> Bools:
    """The rows on which this outcome, or any, is not blank."""
    is_measured = np.zeros(len(rows), bool)
    for outcome in [name] if name else rows.spec.outcomes:
        is_measured |= ~is_blank(rows.stored[_stored_name(outcome)])
    return is_measured


def store_outcome(rows: Rows, name: str, own_rows: Bools) -> None:
    """Keep its values on `own_rows`. Those of them with a value and no state become records of a measurement."""
    column = rows[name]
    if rows.spec.outcomes[name].support is not Support.LEVEL:
        column = rows.numbers(column, ("outcomes", name))
    column = column.copy()
    column[~own_rows] = np.nan
    rows.stored[_stored_name(name)] = column
    rows.record[rows.missed & ~is_blank(column)] = rows.records.measured


def clear_outcomes(rows: Rows, added: Ints) -> None:
    """Nothing was measured at a row that was added as a copy of another."""
    for name in rows.spec.outcomes:
        if _stored_name(name) in rows.stored:
            rows.stored[_stored_name(name)][added] = np.nan


def leave_out(rows: Rows, name: str, unwanted: Bools, reason: str) -> None:
    """Blank these values of an outcome, and count them. Their rows are still visits that were attended."""
    rows.stored[_stored_name(name)][unwanted] = np.nan
    rows.findings.count("dropped", np.count_nonzero(unwanted), "values", reason)


def report_bad_outcomes(rows: Rows) -> None:
    """This waits for `data.where`, which may leave such rows out."""
    for name, column in outcome_columns(rows).items():
        outcome = rows.spec.outcomes[name]
        _report_on_deaths(rows, name, column)
        if not isinstance(column, pd.Categorical):
            _report_outside_support(rows, name, outcome, column)
        if outcome.trials is not None:
            _report_bad_trials(rows, name, outcome, column)


def _report_on_deaths(rows: Rows, name: str, column: Column) -> None:
    may_be_dead = rows.records.allowed[rows.record] & rows.spec.graph.absorbing != 0
    rows.report(
        "outcomes on the row of a death",
        may_be_dead & ~is_blank(column),
        lambda row: (
            f"{rows.header(name, row)} is {value_text(column[row])} on a row recorded as {rows.record_text(row)}, but "
            "outcomes are measured only in states that can be left. Leave it blank, or add it to data.na if it is a "
            "code; if it was measured before then, give it a row of its own."
        ),
    )


def _is_within(support: Support, values: Floats) -> Bools:
    if support is Support.COUNT:
        return is_count(values)
    if support is Support.SHARE:
        return (values > 0) & (values < 1)
    if support is Support.POSITIVE:
        return np.isfinite(values) & (values > 0)
    return np.isfinite(values)


def _report_outside_support(rows: Rows, name: str, outcome: Outcome, values: Floats) -> None:
    needed = "finite" if outcome.support is Support.LEVEL else outcome.support.value
    rows.report(
        f"values that {name} cannot take",
        ~np.isnan(values) & ~_is_within(outcome.support, values),
        lambda row: (
            f"{rows.header(name, row)} is {value_text(values[row])}, but a {outcome.family} outcome must be {needed}. "
            "Correct it; if it means a blank, add it to data.na; or choose another family."
        ),
    )


def _report_bad_trials(rows: Rows, name: str, outcome: Outcome, successes: Floats) -> None:
    column = outcome.trials_column
    if column is None:
        trials = np.full(len(rows), outcome.trials, dtype=float)
    else:
        trials = rows.numbers(rows[column], ("outcomes", name, "trials"))
        rows.report(
            f"rows on which {column} is no number of trials",
            ~np.isnan(successes) & ~is_count(trials),
            lambda row: (
                f"{rows.header(column, row)} is {value_text(trials[row])}, but as the trials of {name} it must be "
                f"{Support.COUNT.value}. Correct it, or leave {name} blank."
            ),
        )
    rows.report(
        "more successes than trials",
        successes > trials,
        lambda row: (
            f"{rows.header(name, row)} is {value_text(successes[row])}, out of only {value_text(trials[row])} trials. "
            f"Correct it, or outcomes.{name}.trials; if it means a blank, add it to data.na."
        ),
    )


def keep_new_outcomes(rows: Rows, repeat: Bools) -> Bools:
    """Of the rows that repeat the time of the row before, those with an outcome that no earlier one there has.

    They stay for that alone. The same value twice counts once, and two values of one outcome are a problem.
    """
    adds_one = np.zeros(len(rows), bool)
    tie = np.cumsum(~repeat)
    for name, column in outcome_columns(rows).items():
        given = np.flatnonzero(~is_blank(column))
        is_again = np.diff(tie[given], prepend=-1) == 0
        earlier = np.full(len(rows), -1)
        earlier[given[is_again]] = np.roll(given, 1)[is_again]
        _report_two_values(rows, name, column, earlier)
        column[given[is_again]] = np.nan
        adds_one |= repeat & ~is_blank(column)
    return adds_one


def _report_two_values(rows: Rows, name: str, column: Column, earlier: Ints) -> None:
    values = comparable(column)
    rows.report(
        f"times with two values of {name}",
        (earlier >= 0) & (values != values[earlier]),
        lambda row: (
            f"{name} is {value_text(column[row])} here but {value_text(column[earlier[row]])} on line "
            f"{rows.line[earlier[row]]}, at the same {rows.when(row)}. Remove one, give them different times, or set "
            "data.same_time: last to keep the later."
        ),
    )
