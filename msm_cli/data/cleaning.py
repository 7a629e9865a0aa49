"""Dropping the rows that say nothing, and finding those that contradict each other."""

import numpy as np

from msm_cli.arrays import Bools, Ints
from msm_cli.data.file_columns import EMPTY_ROW
from msm_cli.data.needs import Needs
from msm_cli.data.observation_rules import missed_visits_need_times
from msm_cli.data.outcome_rules import keep_new_outcomes
from msm_cli.data.rows import Rows, comparable, is_blank
from msm_cli.data.values import value_text


def drop_empty(rows: Rows) -> None:
    """Rows that are blank in every column in use."""
    empty = rows.subject < 0
    if not empty.any():
        return
    if rows.spec.data.state not in rows.spec.derive:
        empty &= rows.missed
    for column in rows.stored.values():
        empty &= is_blank(column)
    rows.findings.count("dropped", np.count_nonzero(empty), "rows", EMPTY_ROW)
    rows.remove(empty)


def keep_where(rows: Rows) -> None:
    where = rows.spec.data.where
    if where is not None:
        rows.drop(~rows.condition(where, ("data", "where")), "left out by data.where")


def drop_unplaced(rows: Rows) -> None:
    """Rows with no subject or no time. They are problems, unless they have no state either."""
    data = rows.spec.data
    nameless = rows.subject < 0
    rows.report(
        "rows with no subject",
        nameless,
        lambda row: f"{data.subject} is blank. Give the subject on every row, or remove the row.",
    )
    timeless = ~np.isfinite(rows.time)
    harmless = np.isnan(rows.time) & rows.missed
    if missed_visits_need_times(rows.spec):
        harmless[:] = False
    origin = ""
    if data.dates and data.dates.since != "first_visit":
        origin = f", or the {data.dates.since} that it is counted from,"
    rows.report(
        "rows with no time",
        timeless & ~harmless,
        lambda row: (
            f"{rows.header(data.time, row)}{origin} is {value_text(rows.time[row])}. Give the row its time, or leave "
            f"it out with data.where, such as `not missing({data.time})`."
        ),
    )
    rows.findings.count("dropped", np.count_nonzero(harmless), "rows", "no time and no state")
    rows.remove(nameless | timeless)


def drop_after_death(rows: Rows) -> None:
    """From the time of death on, only the death itself and a living record at that very time can stay."""
    dead = rows.dead
    if not (dead & (~rows.last | rows.tied)).any():
        return
    death_row = rows.earliest(dead)[rows.subject]
    from_death_on = (death_row >= 0) & (rows.time >= rows.time[death_row]) & (death_row != np.arange(len(rows)))
    blank = from_death_on & rows.missed
    repeated = from_death_on & _agrees_with(rows, death_row)
    wrong = from_death_on & ~blank & ~repeated & (np.arange(len(rows)) > death_row)

    def describe(row: int) -> str:
        death = death_row[row]
        if dead[row]:
            by_key = "" if rows.time[row] > rows.time[death] else " To keep the later line, set data.same_time: last."
        else:
            by_key = (
                f" If the death is dated only roughly, data.death_tolerance moves it to the last visit: this row is "
                f"{rows.time[row] - rows.time[death]:.3g} later."
            )
        return (
            f"{rows.record_text(row)} at {rows.when(row)} comes after {rows.record_text(death)} at {rows.when(death)} "
            f"(line {rows.line[death]}), which no transition leaves. Correct one of the two rows, or add a transition "
            f"out of that state.{by_key}"
        )

    rows.report("rows after death", wrong, describe)
    rows.findings.count("dropped", np.count_nonzero(blank), "rows", "blank after death")
    rows.findings.count("dropped", np.count_nonzero(repeated), "rows", "death repeated")
    rows.remove(blank | repeated | wrong)


def drop_repeats(rows: Rows, needs: Needs) -> None:
    """Of living rows at one time the first is the most exact, and the others must agree with it."""
    repeat = rows.tied & ~rows.dead
    if not repeat.any():
        return
    kept_row = rows.latest(~repeat)
    clash = repeat & ~_agrees_with(rows, kept_row)
    rows.report(
        "times with two states",
        clash,
        lambda row: (
            f"two states at {rows.when(row)}: {rows.record_text(row)} here and {rows.record_text(kept_row[row])} on "
            f"line {rows.line[kept_row[row]]}. Remove one, correct its time, or set data.same_time: last to keep the "
            "later."
        ),
    )
    adds_an_outcome = keep_new_outcomes(rows, repeat) & ~clash
    rows.record[adds_an_outcome] = rows.records.alive  # the visit, and its state, count on the first row alone
    repeat &= ~adds_an_outcome
    # Covariates at a subject's last time start no interval, and a more exact record settles which row counts.
    before_last_time = rows.time < rows.time[rows.last][np.cumsum(rows.first) - 1]
    rivals = repeat & before_last_time & (rows.record == rows.record[kept_row])
    for name in needs.fillable(rows.spec.model_names):
        _report_differing_values(rows, name, rivals, kept_row)
    rows.findings.count("dropped", np.count_nonzero(repeat & ~clash), "rows", "repeats another row at the same time")
    rows.remove(repeat)


def _agrees_with(rows: Rows, other_row: Ints) -> Bools:
    """Whether each row's record allows every state that the other row's does."""
    allowed = rows.records.allowed
    return allowed[rows.record[other_row]] & ~allowed[rows.record] == 0


def _report_differing_values(rows: Rows, name: str, rivals: Bools, kept_row: Ints) -> None:
    column = rows[name]
    values = comparable(column)
    differs = np.abs(values - values[kept_row]) > 0  # a blank differs from nothing
    rows.report(
        "repeated rows whose covariates differ",
        rivals & differs,
        lambda row: (
            f"{name} is {value_text(column[row])} here but {value_text(column[kept_row[row]])} on line "
            f"{rows.line[kept_row[row]]}, at the same {rows.when(row)}. Remove one of the two rows, or set "
            "data.same_time: last to keep the later."
        ),
    )


def report_nothing_left(rows: Rows, to_forecast: bool = False) -> None:
    """Say where all the rows went, unless another problem explains it."""
    findings = rows.findings
    if findings.any_problem:
        return
    dropped = [f"{note.count:,} {note.unit}: {note.reason}" for note in findings.notes if note.action == "dropped"]
    lack = (
        "a usable row, so there is nothing to forecast"
        if to_forecast
        else "two usable rows, so there is nothing to fit"
    )
    message = (
        f"{rows.source}: no subject has {lack}. Dropped were "
        f"{'; '.join(dropped)}. The data need a row for each subject and time of observation."
    )
    findings.problem("problems that stop the check", [message])
