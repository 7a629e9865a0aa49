"""Dropping the rows that say nothing, and finding those that contradict each other."""

import numpy as np

from msm_cli.arrays import Bools
from msm_cli.data.records import Records
from msm_cli.data.rows import Rows, comparable, shown


def drop_unplaced(rows: Rows, records: Records) -> None:
    """Rows with no subject or no time."""
    data = rows.spec.data
    nameless, timeless = rows.subject < 0, ~np.isfinite(rows.time)
    rows.report(
        "rows with no subject",
        nameless,
        lambda row: f"{data.subject} is blank. Give the subject on every row, or remove the row.",
    )
    counted = (
        f", or the {data.dates.since} that it is counted from,"
        if data.dates and data.dates.since != "first_visit"
        else ""
    )
    harmless = np.isnan(rows.time) & (rows.record == records.missed) & (rows.spec.missing.model != "selection")
    rows.report(
        "rows with no time",
        timeless & ~harmless,
        lambda row: (
            f"{data.time}{counted} is {shown(rows.time[row])}. Give the row its time, or leave it out with data.where, "
            f"such as `not missing({data.time})`."
        ),
    )
    rows.findings.count("dropped", np.count_nonzero(harmless), "rows", "no time and no state")
    rows.remove(nameless | timeless)


def drop_after_death(rows: Rows, records: Records) -> None:
    """From the time of death on, only the death itself and a living record at that very time can stay."""
    dead = records.is_death[rows.record]
    if not (dead & (~rows.last | rows.tied)).any():
        return
    deaths = np.flatnonzero(dead)[::-1]
    first_death = np.full(len(rows.ids), -1)
    first_death[rows.subject[deaths]] = deaths
    death = first_death[rows.subject]
    since = (death >= 0) & (rows.time >= rows.time[death]) & (death != np.arange(len(rows)))
    blank = since & (rows.record == records.missed)
    repeated = since & (records.allowed[rows.record[death]] & ~records.allowed[rows.record] == 0)
    wrong = since & ~blank & ~repeated & (np.arange(len(rows)) > death)
    rows.report(
        "rows after death",
        wrong,
        lambda row: (
            f"{records.describe(rows.record[row])} at {rows.when(row)} comes after "
            f"{records.describe(rows.record[death[row]])} at {rows.when(death[row])} (line {rows.line[death[row]]}), "
            "which no transition leaves. Correct one of the two rows, or add a transition out of that state."
        ),
    )
    rows.findings.count("dropped", np.count_nonzero(blank), "rows", "blank after death")
    rows.findings.count("dropped", np.count_nonzero(repeated), "rows", "death repeated")
    rows.remove(blank | repeated | wrong)


def drop_repeats(rows: Rows, records: Records, covariates: list[str]) -> None:
    """Of living rows at one time the first is the most exact, and the others must agree with it."""
    extra = rows.tied & ~records.is_death[rows.record]
    if not extra.any():
        return
    kept = rows.latest(~extra)
    clash = extra & (records.allowed[rows.record[kept]] & ~records.allowed[rows.record] != 0)
    rows.report(
        "times with two states",
        clash,
        lambda row: (
            f"two states at {rows.when(row)}: {records.describe(rows.record[row])} here and "
            f"{records.describe(rows.record[kept[row]])} on line {rows.line[kept[row]]}. "
            "Remove one, or correct its time."
        ),
    )
    followed = rows.time < rows.time[rows.last][np.cumsum(rows.first) - 1]
    for name in covariates:
        _check_agreement(rows, name, extra & followed & (rows.record == rows.record[kept]), kept)
    rows.findings.count("dropped", np.count_nonzero(extra & ~clash), "rows", "repeats another row at the same time")
    rows.remove(extra)


def _check_agreement(rows: Rows, name: str, repeats: Bools, kept: np.ndarray) -> None:
    column = rows[name]
    values = comparable(column)
    rows.report(
        "repeated rows whose covariates differ",
        repeats & (np.abs(np.nan_to_num(values - values[kept])) > 0),
        lambda row: (
            f"{name} is {shown(column[row])} here but {shown(column[kept[row]])} on line {rows.line[kept[row]]}, "
            f"at the same {rows.when(row)}. Remove one of the two rows."
        ),
    )


def mark_previous_missing(rows: Rows, records: Records) -> None:
    missed = rows.record == records.missed
    visit = np.roll(rows.latest(missed | records.is_state[rows.record]), 1)
    rows.stored["previous_missing"] = (~rows.first & (visit >= 0) & missed[visit]).astype(float)


def drop_uninformative(rows: Rows, records: Records) -> None:
    """Rows before a subject's first state, and subjects who add nothing to the likelihood."""
    modelled = rows.spec.initial_state is not None
    missed = rows.record == records.missed
    if not modelled and (missed & rows.first).any():
        rows.drop(rows.latest(~missed) < 0, "missed visit before the first recorded state")
    rows.drop_subjects(rows.first & records.is_death[rows.record], "the first row left is in an absorbing state")
    alone = rows.first & rows.last
    rows.drop_subjects(alone & (rows.record == records.missed) if modelled else alone, "only one row is left")
