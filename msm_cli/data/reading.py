"""From a table to rows that have a subject, a time and a record, in order."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.data.columns import ValueReader, blanks_of, read_dates
from msm_cli.data.dates import DAYS_IN, Calendar, DateReader
from msm_cli.data.files.raw_table import Field, Numbers, Reading, Table, Text, as_text, date_text, fold
from msm_cli.data.findings import Findings
from msm_cli.data.needs import Needs
from msm_cli.data.records import Records, code_column
from msm_cli.data.rows import Rows, comparable, is_blank, shown
from msm_cli.data.subjects import merge_rounded_times, number_subjects, order_ties, sort_by
from msm_cli.data.values import plain_number
from msm_cli.expressions.tree import COMPARISONS
from msm_cli.spec.blocks import Dates

# Stored beside the columns, under a name that no column can be asked for by.
END = "`follow_up_end`"
_EMPTY = "empty, or a comment"


def read_fields(
    table: Table, needs: Needs, positions: dict[str, int], findings: Findings
) -> tuple[Rows, dict[str, Field]]:
    data = needs.spec.data
    wanted: dict[int, Reading] = {}
    for name, position in positions.items():
        dated = data.dates is not None and name in (*needs.times, needs.since)
        wanted.setdefault(position, "code" if needs.only_groups(name) or dated else "value")
    for name, reading in ((data.state, "code"), (data.subject, "id")):
        if name in positions:
            wanted[positions[name]] = reading  # type: ignore[assignment]
    fields, lines = table.read(wanted)
    findings.count("dropped", table.skipped, "rows", _EMPTY)
    return Rows(needs.spec, table.name, lines, findings), {name: fields[at] for name, at in positions.items()}


def place_rows(
    rows: Rows, fields: dict[str, Field], reader: ValueReader, records: Records, used: frozenset[str]
) -> None:
    """`used` holds the names that must be kept as columns. Empties `fields`, to free their memory."""
    spec, data, needs = rows.spec, rows.spec.data, reader.needs
    _read_subject(rows, fields, reader, used)
    if data.state in fields:
        _read_state(rows, records, fields.pop(data.state), used)
    dated, dates = read_dates(rows, needs, fields) if data.dates else ([], None)
    for name in list(fields):
        column = fields.pop(name)
        if name not in rows.stored:
            rows.stored[name] = reader.read(name, column)
    _drop_empty(rows, records)
    if data.follow_up_end is not None and needs.end_name is None and _store_end(rows, data.follow_up_end, dates):
        dated.append(END)
    if data.dates:
        _count_from_origin(rows, needs, data.dates, dated)
    if data.time in spec.derive:
        _derive_time(rows, needs)
    sort_by(rows, rows.time)
    merge_rounded_times(rows)
    order_ties(rows, records.rank)
    if data.state in spec.derive:
        _read_state(rows, records, _as_field(rows[data.state]), used)
        order_ties(rows, records.rank)


def _as_field(column: Column) -> Field:
    if isinstance(column, pd.Categorical):
        return Text(column.codes, column.categories.to_numpy(dtype=object))
    return Numbers(column)


def _read_subject(rows: Rows, fields: dict[str, Field], reader: ValueReader, used: frozenset[str]) -> None:
    name = rows.spec.data.subject
    if name in rows.spec.derive:
        for source in reader.needs.columns([name]):
            rows.stored[source] = reader.read(source, fields[source])
        column = _as_field(rows[name])
    else:
        column = fields[name] if name in used else fields.pop(name)
    number_subjects(rows, as_text(column), blanks_of(rows.spec, name))


def _read_state(rows: Rows, records: Records, column: Field, used: frozenset[str]) -> None:
    name = rows.spec.data.state
    codes = records.read(rows, column, blanks_of(rows.spec, name))
    if name in used:
        rows.stored[name] = code_column(codes)


def _drop_empty(rows: Rows, records: Records) -> None:
    empty = rows.subject < 0
    if empty.any():
        if rows.spec.data.state not in rows.spec.derive:
            empty &= rows.record == records.missed
        for column in rows.stored.values():
            empty &= is_blank(column)
        rows.findings.count("dropped", np.count_nonzero(empty), "rows", _EMPTY)
        rows.remove(empty)


def _store_end(rows: Rows, end: str, dates: DateReader | None) -> bool:
    """A `follow_up_end` that the spec gives outright. Returns whether it is a date."""
    for reader in (dates, DateReader(None, [end])) if dates else ():
        (day,), (ambiguous,) = reader.days([end])
        if not np.isnan(day) and not ambiguous:
            rows.stored[END] = np.full(len(rows), day)
            return True
    if (number := plain_number(fold(end))) is None:
        remedy = "Write it as year-month-day." if dates else "Add data.dates, or give a time on the data's scale."
        raise rows.spec.error(("data", "follow_up_end"), f"This date cannot be used. {remedy}")
    rows.stored[END] = np.full(len(rows), number)
    return False


def _count_from_origin(rows: Rows, needs: Needs, dates: Dates, names: list[str]) -> None:
    """Put dates on the scale of time. One that is compared with a quoted date becomes year-month-day text instead."""
    rows.calendar = Calendar(_origins(rows, needs, dates, names), dates.unit, dates.format)
    origin = rows.calendar.origins[rows.subject]
    quoted = needs.quoted_levels([], COMPARISONS)
    for name in names:
        if name in quoted and name not in needs.times:
            codes, days = pd.factorize(np.floor(rows.stored[name]), sort=True)
            rows.stored[name] = pd.Categorical.from_codes(codes, [date_text(day) for day in days])
        else:
            rows.stored[name] = (rows.stored[name] - origin) / DAYS_IN[dates.unit]


def _origins(rows: Rows, needs: Needs, dates: Dates, dated: list[str]) -> Floats:
    """For each subject, the day from which time is counted. The last entry serves the rows that have no subject."""
    sort_by(rows, rows.time)
    if needs.since is None:
        origins = np.full(len(rows.ids) + 1, np.nan)
        origins[rows.subject[rows.first]] = rows.time[rows.first]
        return origins
    days = rows.numbers(rows[needs.since], ("data", "dates", "since"))
    if needs.since not in dated and not _is_date(rows, needs.since, dated):
        raise rows.spec.error(
            ("data", "dates", "since"),
            f"{needs.since} is a number, such as {shown(days[~np.isnan(days)][0])}, not a date. Give a column of "
            "dates, or a name derived from one. If you have only a year, add a column of dates such as 1930-07-01.",
        )
    as_days = Calendar(np.zeros(1), "days", dates.format)
    origins = rows.per_subject(
        days, needs.since, required=False, show=lambda row: as_days.date(0, days[row]) or shown(days[row])
    )
    if "%y" in (dates.format or ""):
        origin = origins[rows.subject]
        rows.report(
            "dates in the wrong century",
            (origin - rows.time > 3653) & rows.first,
            lambda row: (
                f"{needs.since} is read as {date_text(origin[row])}, long after this row's date: a two-digit year is "
                "taken to lie between 1969 and 2068. Write the years in full."
            ),
        )
    return origins


def _is_date(rows: Rows, name: str, dated: list[str]) -> bool:
    """A derived name is a date if it moves by a day when all of the file's dates do. A number of days does not."""
    days = rows[name]
    originals = {column: rows.stored[column] for column in dated}
    rows.stored |= {column: values + 1 for column, values in originals.items()}
    moved_by = rows[name] - days
    rows.stored |= originals
    return np.allclose(moved_by[~np.isnan(days)], 1)


def _derive_time(rows: Rows, needs: Needs) -> None:
    """first() and last() in a derived time need an order before there is a time: that of the columns behind it."""
    name = rows.spec.data.time
    path = ("derive", name)
    if not any(definition.aggregates for definition in needs.definitions([name])):
        rows.stored[name] = np.array(rows.numbers(rows[name], path))
        return
    keys = [comparable(rows.stored[column]) for column in needs.columns([name])]
    rows.take(np.lexsort([*keys, rows.subject]))
    for _ in range(3):
        rows.stored.pop(name, None)
        rows.stored[name] = np.array(rows.numbers(rows[name], path))
        if not sort_by(rows, rows.time):
            return
    raise rows.spec.error(path, "This time changes the order of the rows that its first() or last() depends on.")
