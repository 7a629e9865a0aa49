"""From a table to rows that have a subject, a time and a record, in order."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.data.columns import ValueReader, blanks_of, read_dates
from msm_cli.data.dates import DAYS_IN, DateReader
from msm_cli.data.fields import Field, Numbers, Reading, Table, Text, as_text, date_text, fold
from msm_cli.data.findings import Findings
from msm_cli.data.needs import Needs
from msm_cli.data.records import Records, code_column
from msm_cli.data.rows import Rows, comparable, is_blank
from msm_cli.data.subjects import number_subjects, order_ties, sort_by
from msm_cli.data.values import plain_number
from msm_cli.spec.blocks import Dates
from msm_cli.spec.tree import COMPARISONS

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
    origin, quoted = _origin(rows, needs, dates), needs.quoted_levels([], COMPARISONS)
    for name in names:
        if name in quoted and name not in needs.times:
            codes, days = pd.factorize(np.floor(rows.stored[name]), sort=True)
            rows.stored[name] = pd.Categorical.from_codes(codes, [date_text(day) for day in days])
        else:
            rows.stored[name] = (rows.stored[name] - origin) / DAYS_IN[dates.unit]


def _origin(rows: Rows, needs: Needs, dates: Dates) -> Floats:
    """For each row, the day from which its subject's time is counted."""
    sort_by(rows, rows.time)
    if needs.since is None:
        return rows.time[rows.first][np.cumsum(rows.first) - 1]
    days = rows.numbers(rows[needs.since], ("data", "dates", "since"))
    origin = rows.per_subject(days, needs.since, required=False, show=date_text)[rows.subject]
    if "%y" in (dates.format or ""):
        rows.report(
            "dates in the wrong century",
            (origin - rows.time > 3653) & rows.first,
            lambda row: (
                f"{needs.since} is read as {date_text(origin[row])}, long after this row's date: a two-digit year is "
                "taken to lie between 1969 and 2068. Write the years in full."
            ),
        )
    return origin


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
