"""Columns of dates: read as days since 1970, and then put on the scale of time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.data.dates import (
    DAYS_IN,
    Calendar,
    DateReader,
    are_months,
    is_format,
    is_iso,
    looks_like_date,
    month_format,
)
from msm_cli.data.file_columns import FileColumns, cell_statement
from msm_cli.data.files.raw_table import NumberField, TextField, as_text, date_text
from msm_cli.data.needs import Needs
from msm_cli.data.ordering import sort_by
from msm_cli.data.rows import ORIGIN, Rows
from msm_cli.data.value_columns import warn_of_absent_level
from msm_cli.data.values import FoldedLevels, blank_codes, value_text
from msm_cli.errors import InputError
from msm_cli.expressions.evaluate import ISO_DATE
from msm_cli.expressions.expression import Expression
from msm_cli.expressions.tree import Name
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec
from msm_cli.spelling import fold, plain_number, tidy

# Where a `follow_up_end` that the spec gives outright is stored: a name that no column can be asked for by.
FOLLOW_UP_END = "`follow_up_end`"
_TEN_YEARS = 3653  # days. An origin so long after the first row is no origin
_ROUNDING = 1e-6  # days. Far more than arithmetic on dates loses, and far less than anyone adds


@dataclass(frozen=True)
class StoredDates:
    names: list[str]  # of the stored columns that hold days since 1970
    reader: DateReader


@dataclass(frozen=True)
class _DateTexts:
    field: TextField
    levels: list[str]  # tidied, and empty for a blank


def read_dates(rows: Rows, columns: FileColumns, needs: Needs) -> StoredDates | None:
    """Store the columns that must be dates, and any others in use that are. None if the spec has no `data.dates`."""
    dates = rows.spec.data.dates
    if dates is None:
        return None
    _check_settings(rows.spec, dates.format)
    _warn_of_another_unit(rows, dates.unit)
    texts_by_name = _find_dates(columns, needs, dates.format)
    reader = DateReader(dates.format, (level for texts in texts_by_name.values() for level in texts.levels))
    for name, texts in texts_by_name.items():
        rows.stored[name] = _days(rows, name, texts, reader)
    if len(reader.guesses) == 1 and "%m" in reader.guesses[0]:
        first = "day" if reader.guesses[0].startswith("%d") else "month"
        rows.findings.warn(
            "date_order_guessed",
            f"Dates are read with the {first} first, the only order that fits them. Set data.dates.format to be sure.",
        )
    return StoredDates(list(texts_by_name), reader)


def _check_settings(spec: Spec, form: str | None) -> None:
    if form and not is_format(form):
        raise spec.error(
            ("data", "dates", "format"),
            'Write it with %d for the day, %m or %b for the month and %Y for the year, as in "%d/%m/%Y".',
        )


def _warn_of_another_unit(rows: Rows, unit: str) -> None:
    label = rows.spec.time.unit or unit
    plural = fold(label).removesuffix("s") + "s"
    if plural in DAYS_IN and plural != unit:
        rows.findings.warn(
            "unit_differs",
            f"time.unit is {label}, but dates are counted in {unit} (data.dates.unit). The first is only a label, so "
            f"times in {unit} would be shown as {plural}. Give both keys the same unit.",
        )


def _find_dates(columns: FileColumns, needs: Needs, form: str | None) -> dict[str, _DateTexts]:
    texts_by_name = {}
    for name, field in columns.fields.items():
        must_be_dates = name in needs.times or name == needs.since
        may_be_dates = name in needs.computed_with and not isinstance(field, NumberField)
        if not must_be_dates and not may_be_dates:
            continue
        text = as_text(field)
        blank = FoldedLevels(text, blank_codes(needs.spec, name)).blank_as_number
        levels = ["" if is_blank else tidy(level) for level, is_blank in zip(text.levels.tolist(), blank, strict=True)]
        if must_be_dates or _are_dates([level for level in levels if level], form):
            texts_by_name[name] = _DateTexts(text, levels)
    return texts_by_name


def _are_dates(texts: list[str], form: str | None) -> bool:
    others = [text for text in texts if not looks_like_date(text)]
    return bool(texts) and bool(are_months(others, form).all())


def _days(rows: Rows, name: str, texts: _DateTexts, reader: DateReader) -> Floats:
    field = texts.field
    days, ambiguous = reader.days(texts.levels)
    given = np.array([bool(level) for level in texts.levels], dtype=bool)
    rows.report(
        f"values of {name} that are not dates",
        field.per_row(given & np.isnan(days), False),
        lambda row: (
            f"{cell_statement(rows.header(name, row), field, row)}, which is not a date "
            f"{_why_no_date(texts.levels[field.codes[row]], reader)}; if it means a blank, add it to data.na."
        ),
    )
    if ambiguous.any():
        row = int(np.argmax(field.per_row(ambiguous, False)))
        cell = cell_statement(rows.header(name, row), field, row)
        raise InputError(
            f"{rows.place(row)}: {cell}, and no date in the file shows whether the day or "
            'the month comes first. Say which in data.dates.format, such as "%d/%m/%Y" or "%m/%d/%Y".'
        )
    without_day = field.counts()[are_months(texts.levels, reader.form)].sum()
    rows.findings.count("filled", without_day, "values", f"{name} has no day: the 15th of the month")
    return field.per_row(days, np.nan)


def _why_no_date(text: str, reader: DateReader) -> str:
    if reader.form:
        return f"in the form {reader.form!r}. Correct it, or data.dates.format"
    form = month_format(text)
    if form and not reader.guesses:
        return f'with a day. To take the 15th of each month, set data.dates.format to "{form}"'
    if text.isdigit():
        return "but perhaps a spreadsheet's count of days. Format the column as dates, and save it again"
    if reader.guesses or is_iso(text):
        return "like the others. Correct it"
    return 'that can be read without data.dates.format. Give that, such as "%d/%m/%y"'


def store_follow_up_end(rows: Rows, dates: StoredDates | None, needs: Needs) -> None:
    """If the spec gives the end outright, as a date or a time, make a column of it."""
    end = rows.spec.data.follow_up_end
    if end is None or needs.end_name is not None:
        return
    if dates:
        # It may be written as the file's dates are, or in a form of its own.
        for reader in (dates.reader, DateReader(None, [end])):
            days, ambiguous = reader.days([end])
            if not np.isnan(days[0]) and not ambiguous[0]:
                rows.stored[FOLLOW_UP_END] = np.full(len(rows), days[0])
                dates.names.append(FOLLOW_UP_END)
                return
    time = plain_number(fold(end))
    if time is None:
        remedy = "Write it as year-month-day." if dates else "Add data.dates, or give a time on the data's scale."
        raise rows.spec.error(("data", "follow_up_end"), f"This date cannot be used. {remedy}")
    rows.stored[FOLLOW_UP_END] = np.full(len(rows), time)


def count_from_origin(rows: Rows, dates: StoredDates | None, needs: Needs) -> None:
    """Put dates on the scale of time. One that is compared with a quoted date becomes year-month-day text instead."""
    settings = rows.spec.data.dates
    if dates is None or settings is None:
        _refuse_dates_as_times(rows, needs)
        return
    time = rows.spec.data.time
    if time in rows.spec.derive:
        if not _is_derived_date(rows, time, dates.names):
            raise rows.spec.error(
                ("data", "dates"),
                f"With dates, data.time must be a column of dates or be derived as a date, as by date(year, month, "
                f"day), but {time} is a plain number. If it is the time already, remove data.dates.",
            )
        dates.names.append(time)
    sort_by(rows, rows.time)
    origins = _first_visits(rows) if needs.since is None else _origins_in(rows, needs.since, dates)
    rows.calendar = Calendar(origins, settings.unit, settings.format)
    origin = origins[rows.subject]
    for name in dates.names:
        if name in needs.compared_with_text and name not in needs.times:
            codes, days = pd.factorize(np.floor(rows.stored[name]), sort=True)
            rows.stored[name] = pd.Categorical.from_codes(codes, [date_text(day) for day in days])
            for text in needs.quoted_levels.get(name, []):
                if not ISO_DATE.fullmatch(text):
                    warn_of_absent_level(rows, name, text, "In an expression, write a date as 2001-12-31.")
        else:
            rows.stored[name] = (rows.stored[name] - origin) / DAYS_IN[settings.unit]
    if time in rows.spec.derive:
        _refuse_days_added_to_dates(rows, settings.unit)


def _refuse_days_added_to_dates(rows: Rows, unit: str) -> None:
    """The time is derived from days, and other names from the scale of time. It must not matter which."""
    name = rows.spec.data.time
    path = ("derive", name)
    on_the_scale = rows.numbers(rows.evaluate(rows.spec.derive[name], path), path)
    if (np.abs(on_the_scale - rows.time) * DAYS_IN[unit] > _ROUNDING).any():
        raise rows.spec.error(
            path,
            f"{name} adds a number to a date, which could mean days or {unit}. For days, set data.dates.unit: days. "
            "Or derive the time as a plain number, and remove data.dates.",
        )


def _refuse_dates_as_times(rows: Rows, needs: Needs) -> None:
    """Without `data.dates`, date() gives days since 1970, of which only differences are of use."""
    for name in needs.times:
        if not rows.spec.rests_on_function([name], "date"):
            continue
        if _holds_a_date(rows, rows.spec.derive[name], ("derive", name)):
            message = f"{name} is a date. Add data.dates, such as {{since: first_visit}}."
            raise rows.spec.error(("derive", name), message)
    for path, expression in needs.times_on_lines.items():
        uses_date = expression.calls("date") or rows.spec.rests_on_function(expression.all_names, "date")
        if uses_date and _holds_a_date(rows, expression, path):
            raise rows.spec.error(path, f"{expression} is a date. Add data.dates, such as {{since: first_visit}}.")


def _holds_a_date(rows: Rows, expression: Expression, path: KeyPath) -> bool:
    """Whether it is a count of days since 1970 on any row."""
    return bool(np.isclose(_days_later(rows, expression, path, []), 1).any())


def _first_visits(rows: Rows) -> Floats:
    """The day of each subject's first row. A last entry serves the rows that have no subject."""
    days = np.full(len(rows.ids) + 1, np.nan)
    days[rows.subject[rows.first]] = rows.time[rows.first]
    return days


def _origins_in(rows: Rows, since: str, dates: StoredDates) -> Floats:
    """Each subject's day in `data.dates.since`."""
    path = ("data", "dates", "since")
    days = rows.numbers(rows[since], path)
    if since not in dates.names and not _is_derived_date(rows, since, dates.names):
        raise rows.spec.error(
            path,
            f"{since} is a number, such as {value_text(days[~np.isnan(days)][0])}, not a date. Give a column of "
            "dates, or a name derived from one. If you have only a year, derive it as date(year, 7, 1).",
        )
    form = dates.reader.form
    since_1970 = Calendar(np.zeros(1), "days", form)
    origins = rows.per_subject(
        days, since, required=False, text_on=lambda row: since_1970.date(0, days[row]) or value_text(days[row])
    )
    if form and "%y" in form:
        origin = origins[rows.subject]
        rows.report(
            "dates in the wrong century",
            (origin - rows.time > _TEN_YEARS) & rows.first,
            lambda row: (
                f"{since} is read as {date_text(origin[row])}, long after this row's date: a two-digit year is "
                "taken to lie between 1969 and 2068. Write the years in full."
            ),
        )
    return origins


def _is_derived_date(rows: Rows, name: str, date_columns: list[str]) -> bool:
    """A derived name is a date if it is a day later when all other dates are. A number of days is not."""
    definition = rows.spec.derive.get(name) or Expression.of(Name(name))
    return np.allclose(_days_later(rows, definition, ("derive", name), date_columns), 1)


def _days_later(rows: Rows, definition: Expression, path: KeyPath, date_columns: list[str]) -> Floats:
    """By how much each of its values grows if all dates are a day later. Blanks are left out."""
    days = rows.numbers(rows.evaluate(definition, path), path)
    originals = dict(rows.stored)
    rows.stored |= {column: originals[column] + 1 for column in date_columns}
    rows.stored[ORIGIN] = np.full(len(rows), -1.0)
    later_by = rows.evaluate(definition, path) - days
    rows.stored = originals
    return later_by[~np.isnan(days)]
