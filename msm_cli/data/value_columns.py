"""Reading covariates and times: as numbers, or as the levels of a factor."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Ints
from msm_cli.data.dates import looks_like_date, month_format
from msm_cli.data.file_columns import FileColumns, cell_statement
from msm_cli.data.files.raw_table import (
    DecimalMark,
    Field,
    NumberField,
    TextField,
    as_labels,
    as_text,
    labels_by_text,
)
from msm_cli.data.needs import Needs
from msm_cli.data.rows import Rows
from msm_cli.data.values import FoldedLevels, blank_codes, parse_numbers, to_factor, value_text
from msm_cli.spelling import fold, tidy
from msm_cli.wording import listed, suggestion

_TRUTH = {"true": 1.0, "false": 0.0}
_LABELS_SHOWN = 6
_MERGES_SHOWN = 5


def read_values(rows: Rows, columns: FileColumns, needs: Needs) -> None:
    """Store every column that no earlier step has."""
    for name in list(columns.fields):
        field = columns.fields.pop(name)
        if name not in rows.stored:
            rows.stored[name] = ValueReader(rows, needs, name).read(field, columns.decimal_mark)


def check_derived_levels(rows: Rows, needs: Needs) -> None:
    """Warn where a name is compared with a text that its definition cannot give, such as a misspelt one."""
    for name, quoted in needs.quoted_levels.items():
        definition = rows.spec.derive.get(name)
        levels = definition.possible_texts if definition and name != rows.spec.data.state else None
        if levels is None:
            continue
        for text in sorted(set(quoted).difference(levels)):
            warn_of_absent_level(rows, name, text, suggestion(text, levels))


class ValueReader:
    """Decides what one column is, from its cells and from how the spec uses it."""

    def __init__(self, rows: Rows, needs: Needs, name: str) -> None:
        self.rows = rows
        self.needs = needs
        self.name = name
        spec = rows.spec
        self.blanks = blank_codes(spec, name)
        data = spec.data
        length = data.spells.length if data.spells else None
        is_categorical_outcome = name in spec.outcomes and spec.outcomes[name].family == "categorical"
        is_numeric_outcome = name in spec.outcomes and not is_categorical_outcome
        numeric_roles = (*needs.times, *spec.trials_names, data.weight, data.count, data.imputation, length)
        self.must_be_numbers = name in numeric_roles or is_numeric_outcome
        references = {fold(column): level for column, level in spec.data.categorical.items()}
        self.reference = references.get(fold(name))  # None unless the column is in data.categorical
        self.is_categorical = self.reference is not None or name in spec.random_names or is_categorical_outcome
        self.quoted = needs.quoted_levels.get(name, [])
        self.levels_in_spec = {fold(text) for text in [*self.quoted, self.reference or ""]}

    def read(self, field: Field, decimal_mark: DecimalMark) -> Column:
        if isinstance(field, NumberField):
            return self._from_numbers(NumberField(self.blanks.clear(field.values), field.labels))
        return self._from_text(as_text(field), decimal_mark)

    def _from_numbers(self, field: NumberField) -> Column:
        """Codes stay numbers, unless the spec speaks of the column by their labels."""
        if not field.labels:
            return field.values
        labels = labels_by_text(field)
        if self.levels_in_spec & {fold(label) for code, label in labels.items() if label != code}:
            labelled = as_labels(field)
            return self._factor(labelled, FoldedLevels(labelled, self.blanks).blank)

        levels = as_text(field).levels.tolist()
        labels_in_use = [f"{code} = {labels[code]}" for code in sorted(levels) if code in labels]
        spec = self.rows.spec
        has_coefficients = self.name in spec.model_names and self.name not in spec.table_only_names
        used_as_number = has_coefficients and not self.is_categorical
        if labels_in_use and used_as_number and len(levels) > 2:  # two levels fit the same either way
            examples = listed(labels_in_use, _LABELS_SHOWN)
            self.rows.findings.warn(
                "labelled_numbers",
                f"{self.name} is used as a number, but its values have labels ({examples}). "
                "Name it in data.categorical if they are categories, and list in data.na any that mean a blank.",
            )
        return field.values

    def _from_text(self, field: TextField, decimal_mark: DecimalMark) -> Column:
        levels = FoldedLevels(field, self.blanks)
        given = ~levels.blank_as_number
        texts = levels.texts[given].tolist()
        if texts and set(texts).issubset(_TRUTH) and self.levels_in_spec.isdisjoint(_TRUTH):
            return field.per_row([_TRUTH.get(text, np.nan) for text in levels.texts], np.nan)

        parsed = parse_numbers(texts, decimal_mark)
        if self._is_factor(field, parsed.words, field.counts()[given]):
            return self._factor(field, levels.blank)

        def on_rows(values: np.ndarray, blank: float) -> np.ndarray:
            by_level = np.full(len(given), blank, values.dtype)
            by_level[given] = values
            return field.per_row(by_level, blank)

        self._report_words(field, on_rows(parsed.words, False))
        self._report_ambiguous(field, on_rows(parsed.ambiguous, False))
        return self.blanks.clear(on_rows(parsed.numbers, np.nan))

    def _is_factor(self, field: TextField, words: Bools, counts: Ints) -> bool:
        """`words` and `counts` are for the levels that are not blank. A few words among numbers are slips."""
        if self.must_be_numbers:
            return False
        if field.factor or self.needs.only_groups(self.name):
            return True
        if self.name in self.needs.code_names:  # state codes, in which "censor" may stand among numbers
            return bool(words.any() or self.quoted)
        if not words.any():
            return False
        mostly_numbers = 2 * counts[words].sum() <= counts.sum() or 2 * words.sum() < len(words)
        computed_with = self.name in self.needs.computed_with and not self.is_categorical
        return not (mostly_numbers and computed_with)

    def _cell(self, field: TextField, row: int) -> str:
        return cell_statement(self.rows.header(self.name, row), field, row)

    def _report_words(self, field: TextField, wrong: Bools) -> None:
        def describe(row: int) -> str:
            cell = self._cell(field, row)
            if self.must_be_numbers and looks_like_date(field.levels[field.codes[row]]):
                return f"{cell}, a date. Add data.dates, such as {{since: first_visit}}."
            form = month_format(field.levels[field.codes[row]].strip()) if self.must_be_numbers else None
            if form:
                return f'{cell}, a month. Add data.dates, such as {{since: first_visit, format: "{form}"}}.'
            remedy = "Correct it; if it means a blank, add it to data.na"
            if not self.must_be_numbers:
                remedy += f"; if {self.name} is a set of categories, name it in data.categorical"
            return f"{cell}, which is not a number. {remedy}."

        self.rows.report(f"values of {self.name} that are not numbers", wrong, describe)

    def _report_ambiguous(self, field: TextField, wrong: Bools) -> None:
        self.rows.report(
            "ambiguous numbers",
            wrong,
            lambda row: (
                f"{self._cell(field, row)}, and nothing in the file shows whether that mark is decimal "
                "or separates thousands. Save the file as comma-separated, with no thousands separators."
            ),
        )

    def _factor(self, field: TextField, blank: Bools) -> pd.Categorical:
        preferred = [*self.quoted, self.reference] if self.reference else self.quoted
        factor, merged = to_factor(field, blank, preferred)
        # Warnings are saved with the results, which hold no ids.
        holds_ids = self.name in self.needs.columns([self.rows.spec.data.subject])
        if merged:
            examples = "; ".join(" = ".join(map(value_text, spellings)) for spellings in merged[:_MERGES_SHOWN])
            if holds_ids:
                examples = "in expressions and the survey design"
            self.rows.findings.warn(
                "levels_merged",
                f"Levels of {self.name} that differ only by case are taken as one ({examples}). If they are different "
                "levels, give them different names.",
            )
        levels = factor.categories.tolist()
        for text in sorted(set(map(tidy, self.quoted)).difference(levels)):
            hint = "Check its spelling." if holds_ids else suggestion(text, levels)
            warn_of_absent_level(self.rows, self.name, text, hint)
        return factor


def warn_of_absent_level(rows: Rows, name: str, text: str, hint: str) -> None:
    message = f"{name} is compared with {value_text(text)}, which it never is in the data. {hint}"
    rows.findings.warn("level_not_in_data", message)
