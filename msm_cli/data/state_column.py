"""From the codes in the state column to records."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Ints
from msm_cli.data.file_columns import FileColumns
from msm_cli.data.files.raw_table import Field, TextField, as_text, labels_by_text
from msm_cli.data.needs import Needs
from msm_cli.data.ordering import order_ties
from msm_cli.data.record_codes import RecordCodes
from msm_cli.data.rows import Rows
from msm_cli.data.value_columns import warn_of_absent_level
from msm_cli.data.values import USUAL_BLANKS, as_field, blank_codes, value_text
from msm_cli.spec.labels import ALIVE
from msm_cli.spelling import code_key, fold, plain_number, tidy
from msm_cli.wording import listed


class _Meaning(NamedTuple):
    code: str  # as the spec spells it; empty for a blank
    record: int


def read_states(rows: Rows, columns: FileColumns, needs: Needs) -> None:
    """Set `rows.record`, if the state is a column of the file."""
    name = rows.spec.data.state
    if name in columns.fields:
        set_records(rows, columns.fields.pop(name), needs)
    elif not rows.spec.reads_states:
        rows.record[:] = rows.records.missed


def derive_states(rows: Rows, needs: Needs) -> None:
    """Set `rows.record`, if the state is a derived name. That may use first() and last(), so the rows are sorted."""
    name = rows.spec.data.state
    if name in rows.spec.derive:
        set_records(rows, as_field(rows[name]), needs)
        order_ties(rows)


def reject_unknown_codes(rows: Rows) -> None:
    """This waits for `data.where`, which may leave such rows out."""
    first_unknown = len(rows.records.labels)
    unknown = rows.record >= first_unknown
    known = ", ".join(meaning.code for meaning in _declared_codes(rows.records).values())
    rows.report(
        "unknown state codes",
        unknown,
        lambda row: (
            f"{rows.header(rows.spec.data.state, row)} is {rows.unknown_codes[rows.record[row] - first_unknown]}, "
            f"which is not a code of the spec ({known}). Add it to states, to data.censored if it means one of several "
            "states, or to missing.codes if it means that the state is not known."
        ),
    )
    # Going on as if the state were unknown lets the later checks run without echoing this problem.
    rows.record[unknown] = rows.records.alive


def set_code(rows: Rows, added: Ints, code: str) -> None:
    """Let expressions see this code in the state column of added rows."""
    name = rows.spec.data.state
    column = rows.stored.get(name)
    if isinstance(column, pd.Categorical):
        code = next((level for level in column.categories if fold(level) == fold(code)), code)
        column = column.set_categories(sorted({*column.categories, code})).copy()  # or it may be read-only
        column[added] = code
        rows.stored[name] = column
    elif column is not None:
        number = plain_number(fold(code))
        column[added] = -np.inf if number is None else number  # equal to no code


def set_records(rows: Rows, field: Field, needs: Needs) -> None:
    text, meanings = _meanings(rows, field)
    rows.record = _records(rows, text, meanings)
    name = rows.spec.data.state
    if name in needs.kept:
        codes = [meaning.code for meaning in meanings]
        quoted = needs.quoted_levels.get(name, [])
        rows.stored[name] = _for_expressions(text, codes, quoted)
        if name in needs.used_on_rows:
            _warn_of_texts_that_are_no_codes(rows, codes, quoted)


def _warn_of_texts_that_are_no_codes(rows: Rows, codes_in_data: list[str], quoted: list[str]) -> None:
    """Such as a state's name, in `state == "dead"` where its code is D."""
    spec = rows.spec
    declared = [meaning.code for meaning in _declared_codes(rows.records).values()]
    of_added_rows = [ALIVE, *(label for label in spec.data.events if not spec.states.get(label))]
    possible = set(map(code_key, [*declared, *codes_in_data, *of_added_rows]))
    for text in quoted:
        if code_key(text) not in possible:
            warn_of_absent_level(rows, spec.data.state, text, f"It holds the states' codes: {listed(declared)}.")


def records_of(rows: Rows, field: Field) -> Ints:
    """The record of each cell in a column of codes."""
    return _records(rows, *_meanings(rows, field))


def _records(rows: Rows, text: TextField, meanings: list[_Meaning]) -> Ints:
    return text.per_row([meaning.record for meaning in meanings], rows.records.missed).astype(np.int32)


def _meanings(rows: Rows, field: Field) -> tuple[TextField, list[_Meaning]]:
    """The column as text, and what each of its levels means."""
    labels = labels_by_text(field)
    text = as_text(field)
    reader = _CodeReader(rows)
    return text, [reader.meaning(level, labels.get(level)) for level in text.levels.tolist()]


def _declared_codes(records: RecordCodes) -> dict[str | float, _Meaning]:
    spec = records.spec
    meanings = [_Meaning(code, state) for state, codes in enumerate(spec.states.values()) for code in codes]
    meanings += [_Meaning(code, record) for record, code in enumerate(spec.data.censored, start=len(spec.states))]
    meanings += [_Meaning(code, records.missed) for code in spec.missing.codes]
    declared = {code_key(meaning.code): meaning for meaning in meanings}
    if spec.data.records:
        declared.setdefault(ALIVE, _Meaning(ALIVE, records.alive))
    return declared


class _CodeReader:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.declared = _declared_codes(rows.records)
        self.blanks = blank_codes(rows.spec, rows.spec.data.state)

    def meaning(self, value: str, label: str | None) -> _Meaning:
        """`label` is what a statistical package's file calls this value. The spec may give either."""
        rows = self.rows
        meaning = self.declared.get(code_key(value))
        if meaning is None and label is not None:
            meaning = self.declared.get(code_key(label))
        if meaning is not None:
            if label:
                self._check_label(value, label, rows.records.labels[meaning.record])
            return meaning
        if fold(value) in self.blanks or fold(value) in USUAL_BLANKS:
            return _Meaning("", rows.records.missed)

        record = len(rows.records.labels) + len(rows.unknown_codes)
        labelled = f" (labelled {value_text(label)})" if label else ""
        rows.unknown_codes.append(value_text(tidy(value)) + labelled)
        return _Meaning(tidy(value), record)

    def _check_label(self, value: str, label: str, name_in_spec: str) -> None:
        names_a_state = fold(label) in map(fold, self.rows.spec.states)
        if names_a_state and fold(label) != fold(name_in_spec):
            self.rows.findings.warn(
                "state_label_differs",
                f"The file labels state code {value} {value_text(label)}, but the spec makes it {name_in_spec}. "
                "Check the codes under states.",
            )


def _for_expressions(field: TextField, codes: list[str], quoted: list[str]) -> Column:
    """The state column with these codes for its levels: as numbers if they all are, or else spelt as `quoted`."""
    numbers = [plain_number(fold(code)) if code else np.nan for code in codes]
    if None not in numbers:
        return field.per_row(np.array(numbers, dtype=float), np.nan)
    spelling = {fold(text): tidy(text) for text in quoted}
    codes = [spelling.get(fold(code), code) for code in codes]
    names = sorted({*codes, *spelling.values()} - {""})  # a quoted code may be only on rows that are added later
    position = {name: index for index, name in enumerate(names)}
    return pd.Categorical.from_codes(field.per_row([position.get(code, -1) for code in codes], -1), names)
