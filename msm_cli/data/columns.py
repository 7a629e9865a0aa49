"""Giving the file's columns their meaning: blanks, then numbers, dates or levels."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats, Ints
from msm_cli.data.dates import DateReader, is_format, is_iso, looks_like_date
from msm_cli.data.files.raw_table import DecimalMark, Field, Numbers, Text, as_text, fold, number_text
from msm_cli.data.needs import Needs
from msm_cli.data.rows import Rows, shown
from msm_cli.data.values import DEFAULT_BLANKS, TRUTH, USUAL_BLANKS, Blanks, parse_numbers, tidy, to_factor
from msm_cli.errors import InputError
from msm_cli.spec.schema import Spec
from msm_cli.wording import listed, suggestion


def blanks_of(spec: Spec, name: str) -> Blanks:
    codes = spec.data.na
    if isinstance(codes, dict):
        codes = next((own for column, own in codes.items() if fold(column) == fold(name)), None)
    elif name == spec.data.subject:  # a list of codes such as 99 is not meant for ids
        codes = None if codes is None else tuple(code for code in codes if not code.lstrip("-").isdigit())
    return Blanks(DEFAULT_BLANKS if codes is None else codes)


def _folded(column: Text, blanks: Blanks) -> tuple[np.ndarray, Bools, Bools]:
    """The levels folded, those that are blank, and those that are blank in a column of numbers or dates."""
    texts = [fold(level) for level in column.levels.tolist()]
    blank = np.array([text in blanks for text in texts], dtype=bool)
    return np.array(texts, dtype=object), blank, blank | np.array([text in USUAL_BLANKS for text in texts], dtype=bool)


class ValueReader:
    def __init__(self, rows: Rows, needs: Needs, decimal_mark: DecimalMark, optional: list[str]) -> None:
        self.rows, self.spec, self.needs, self.decimal_mark = rows, rows.spec, needs, decimal_mark
        self.quoted = needs.quoted_levels(optional)
        self.references = {fold(name): level for name, level in self.spec.data.categorical.items()}

    def read(self, name: str, column: Field) -> Column:
        blanks = blanks_of(self.spec, name)
        if isinstance(column, Numbers):
            return self._labelled(name, Numbers(blanks.clear(column.values), column.labels))
        column = as_text(column)
        texts, blank, no_number = _folded(column, blanks)
        given = texts[~no_number].tolist()
        if given and TRUTH.keys() >= set(given) and not TRUTH.keys() & self._spoken(name):
            return column.per_row([TRUTH.get(text, np.nan) for text in texts], np.nan)
        parsed = parse_numbers(given, self.decimal_mark)
        if self._is_factor(name, column, parsed.words, column.counts()[~no_number]):
            return self._factor(name, column, blank)
        numbers, words, ambiguous = np.full(len(texts), np.nan), np.zeros(len(texts), bool), np.zeros(len(texts), bool)
        numbers[~no_number], words[~no_number], ambiguous[~no_number] = parsed.numbers, parsed.words, parsed.ambiguous
        self._report_words(name, column, words)
        self.rows.report(
            "ambiguous numbers",
            column.per_row(ambiguous, False),
            lambda row: (
                f"{name} is {_cell(column, row)}, and nothing in the file shows whether that mark is decimal or "
                "separates thousands. Save the file as comma-separated, with no thousands separators."
            ),
        )
        return blanks.clear(column.per_row(numbers, np.nan))

    def _spoken(self, name: str) -> set[str]:
        """The levels of this column that the spec mentions, folded."""
        return {fold(text) for text in [*self.quoted.get(name, ()), self.references.get(fold(name), "")]}

    def _must_be_numbers(self, name: str) -> bool:
        return name in self.needs.times or name == self.spec.data.weight

    def _is_factor(self, name: str, column: Text, words: Bools, counts: Ints) -> bool:
        """`words` and `counts` are for the levels that are not blank."""
        if self._must_be_numbers(name):
            return False
        if column.factor or self.needs.only_groups(name):
            return True
        mostly_numbers = 2 * counts[words].sum() <= counts.sum() or 2 * words.sum() < len(words)
        computed = name in self.needs.computed_with and fold(name) not in self.references
        return bool(words.any() and not (mostly_numbers and computed))

    def _report_words(self, name: str, column: Text, words: Bools) -> None:
        numeric = self._must_be_numbers(name)

        def describe(row: int) -> str:
            if numeric and looks_like_date(column.levels[column.codes[row]]):
                return f"{name} is {_cell(column, row)}, a date. Add data.dates, such as {{since: first_visit}}."
            factor = "" if numeric else f"; if {name} is a set of categories, name it in data.categorical"
            return (
                f"{name} is {_cell(column, row)}, which is not a number. Correct it; if it means a blank, add it to "
                f"data.na{factor}."
            )

        self.rows.report(f"values of {name} that are not numbers", column.per_row(words, False), describe)

    def _labelled(self, name: str, column: Numbers) -> Column:
        """Codes stay numbers, unless the spec speaks of the column by its labels."""
        if not column.labels:
            return column.values
        text = as_text(column)
        labels = {number_text(code): label for code, label in column.labels.items()}
        if self._spoken(name) & {fold(label) for code, label in labels.items() if label != code}:
            text = Text(text.codes, np.array([labels.get(code, code) for code in text.levels.tolist()], dtype=object))
            return self._factor(name, text, _folded(text, blanks_of(self.spec, name))[1])
        found = [f"{code} = {labels[code]}" for code in sorted(text.levels.tolist()) if code in labels]
        if found and len(text.levels) > 2 and name in self.spec.model_names and fold(name) not in self.references:
            self.rows.findings.warnings.append(
                f"{name} is used as a number, but its values have labels ({listed(found, 6)}). Name it in "
                "data.categorical if they are categories, and list in data.na any that mean a blank."
            )
        return column.values

    def _factor(self, name: str, column: Text, blank: Bools) -> pd.Categorical:
        quoted = self.quoted.get(name, [])
        factor, merged = to_factor(column, blank, [*quoted, *filter(None, [self.references.get(fold(name))])])
        private = name in self.needs.columns([self.spec.data.subject])  # warnings are saved, and results hold no ids
        if merged:
            groups = "; ".join(" = ".join(map(shown, spellings)) for spellings in merged[:5])
            groups = "in expressions and the survey design" if private else groups
            self.rows.findings.warnings.append(
                f"Levels of {name} that differ only by case are taken as one ({groups}). If they are different "
                "levels, give them different names."
            )
        levels = factor.categories.tolist()
        for text in sorted(set(map(tidy, quoted)).difference(levels)):
            hint = "Check its spelling." if private else suggestion(text, levels)
            self.rows.findings.warnings.append(
                f"{name} is compared with {shown(text)}, which it never is in the data. {hint}"
            )
        return factor


def _cell(column: Text, row: int) -> str:
    return shown(str(column.levels[column.codes[row]]).strip())


def read_dates(rows: Rows, needs: Needs, fields: dict[str, Field]) -> tuple[list[str], DateReader]:
    """Store, as days since 1970, the columns that must be dates and any others in use that are. Returns their names."""
    spec = rows.spec
    assert spec.data.dates
    if spec.data.time in spec.derive:
        raise spec.error(("data", "dates"), "With dates, data.time must be a column of dates, not a derived name.")
    if spec.data.dates.format and not is_format(spec.data.dates.format):
        raise spec.error(
            ("data", "dates", "format"),
            'Write it with %d for the day, %m or %b for the month and %Y for the year, as in "%d/%m/%Y".',
        )
    required = {*needs.times, needs.since}
    texts: dict[str, tuple[Text, list[str]]] = {}
    for name, column in fields.items():
        if name in required or (name in needs.computed_with and not isinstance(column, Numbers)):
            column = as_text(column)
            blank = _folded(column, blanks_of(spec, name))[2]
            levels = ["" if gone else tidy(level) for level, gone in zip(column.levels.tolist(), blank, strict=True)]
            if name in required or (any(levels) and all(map(looks_like_date, filter(None, levels)))):
                texts[name] = column, levels
    reader = DateReader(spec.data.dates.format, (text for _, levels in texts.values() for text in levels))
    for name, (column, levels) in texts.items():
        rows.stored[name] = _days(rows, name, column, levels, reader)
    if len(reader.guesses) == 1 and "%m" in reader.guesses[0]:
        order = "day" if reader.guesses[0].startswith("%d") else "month"
        rows.findings.warnings.append(
            f"Dates are read with the {order} first, the only order that fits them. Set data.dates.format to be sure."
        )
    return list(texts), reader


def _days(rows: Rows, name: str, column: Text, levels: list[str], reader: DateReader) -> Floats:
    days, ambiguous = reader.days(levels)

    def not_a_date(row: int) -> str:
        if reader.form:
            remedy = f"in the form {reader.form!r}. Correct it, or data.dates.format"
        elif levels[column.codes[row]].isdigit():
            remedy = "but perhaps a spreadsheet's count of days. Format the column as dates, and save it again"
        elif reader.guesses or is_iso(levels[column.codes[row]]):
            remedy = "like the others. Correct it"
        else:
            remedy = 'that can be read without data.dates.format. Give that, such as "%d/%m/%y"'
        return f"{name} is {_cell(column, row)}, which is not a date {remedy}; if it means a blank, add it to data.na."

    wrong = np.isnan(days) & np.array([bool(level) for level in levels], dtype=bool)
    rows.report(f"values of {name} that are not dates", column.per_row(wrong, False), not_a_date)
    if ambiguous.any():
        row = int(np.argmax(column.per_row(ambiguous, False)))
        raise InputError(
            f"{rows.place(row)}: {name} is {_cell(column, row)}, and no date in the file shows whether the day or the "
            'month comes first. Say which in data.dates.format, such as "%d/%m/%Y" or "%m/%d/%Y".'
        )
    return column.per_row(days, np.nan)
