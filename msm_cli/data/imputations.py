"""Completed data sets stacked in one file (`data.imputation`): parting them, and checking that they belong together."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from msm_cli import limits
from msm_cli.arrays import Bools, Floats, Ints, is_count
from msm_cli.data.file_columns import EMPTY_ROW, FileColumns
from msm_cli.data.files.raw_table import Field, TextField, as_text, take_cells
from msm_cli.data.findings import Findings
from msm_cli.data.needs import IMPUTATION, Needs
from msm_cli.data.panel import Note, Panel
from msm_cli.data.rows import Rows
from msm_cli.data.value_columns import ValueReader
from msm_cli.data.values import value_text
from msm_cli.notices import Notice
from msm_cli.wording import listed

ORIGINAL = 0  # the number that mice and Stata give to the incomplete data
_NUMBERS_SHOWN = 5


def split_sets(columns: FileColumns, needs: Needs, findings: Findings) -> Iterator[tuple[int, FileColumns]]:
    """Each completed set's number and columns, in order. There is none if the numbers have a problem."""
    name = needs.spec.data.imputation
    numbers = _read_numbers(columns, needs, findings)
    if findings.any_problem:
        return
    findings.count("dropped", np.count_nonzero(np.isnan(numbers)), "rows", EMPTY_ROW)
    findings.count("dropped", np.count_nonzero(numbers == ORIGINAL), "rows", "imputation 0, the incomplete original")
    completed = np.unique(numbers[numbers > ORIGINAL])
    if not len(completed):
        message = f"{columns.source} has no completed data set: {name} is never above 0. Remove this key."
        raise needs.spec.error(IMPUTATION, message)
    if len(completed) > limits.MAX_IMPUTATIONS:
        message = f"{name} numbers {len(completed):,} data sets; the limit is {limits.MAX_IMPUTATIONS:,}."
        raise needs.spec.error(IMPUTATION, f"{message} Is it the right column?")
    for number in completed:
        rows = np.flatnonzero(numbers == number)
        fields = {column: _on_rows(field, rows) for column, field in columns.fields.items()}
        yield int(number), replace(columns, line=columns.line[rows], fields=fields)


def _read_numbers(columns: FileColumns, needs: Needs, findings: Findings) -> Floats:
    """[row]: its set's number, which may be blank only on an empty row."""
    name = needs.spec.data.imputation
    assert name
    rows = Rows(needs.spec, columns.source, columns.line, findings)
    values = ValueReader(rows, needs, name).read(columns.fields[name], columns.decimal_mark)
    numbers = rows.numbers(values, IMPUTATION)
    is_blank = np.isnan(numbers)
    is_wrong = ~is_count(numbers)
    is_wrong[is_blank] = _has_content(columns, np.flatnonzero(is_blank))

    def describe(row: int) -> str:
        value = "blank" if is_blank[row] else value_text(numbers[row])
        return f"{name} (data.imputation) is {value}. Number the completed data sets 1, 2, ..., and the original 0."

    rows.report("rows with no whole number for their imputation", is_wrong, describe)
    return numbers


def _has_content(columns: FileColumns, rows: Ints) -> Bools:
    has_content = np.zeros(len(rows), bool)
    if not len(rows):
        return has_content
    for field in columns.fields.values():
        text = as_text(_on_rows(field, rows))
        has_content |= text.per_row([bool(level.strip()) for level in text.levels], False)
    return has_content


def _on_rows(field: Field, rows: Ints) -> Field:
    if isinstance(field, TextField):
        # Without the levels of other sets: a word in the original must not make a factor of a completed column.
        used, codes = np.unique(field.codes[rows], return_inverse=True)
        has_blank = len(used) > 0 and used[0] < 0
        return replace(field, codes=codes - int(has_blank), levels=field.levels[used[used >= 0]])
    return take_cells(field, rows)


def join_sets(panels: Mapping[int, Panel], findings: Findings) -> Panel | None:
    """The first set's panel, which carries the others, and the notes and warnings of all. None if they disagree."""
    first, *others = (replace(panel, imputation=number) for number, panel in panels.items())
    for other in others:
        _report_absent_subjects(first, other, findings)
        _report_absent_subjects(other, first, findings)
        _report_unlike_totals(first, other, findings)
        _report_unlike_columns(first, other, findings)
    if findings.any_problem:
        return None
    warnings = notices_across_sets({number: panel.warnings for number, panel in panels.items()})
    return replace(
        first,
        later_sets=tuple(others),
        notes=(*findings.notes, *_notes_across_sets(list(panels.values()))),
        warnings=tuple(dict.fromkeys([*findings.warnings, *warnings])),
    )


def _report_absent_subjects(having: Panel, lacking: Panel, findings: Findings) -> None:
    if np.array_equal(having.ids, lacking.ids):
        return
    having = having.without_copies()
    absent = np.flatnonzero(~np.isin(having.ids, lacking.ids))
    if not len(absent):
        return
    example = (
        f"{having.place(having.starts[absent[0]])}: this subject is in imputation {having.imputation} but not in "
        f"imputation {lacking.imputation}. Every set must hold the same subjects, also after data.where and blank "
        "covariates have dropped any. From Stata, save the style flong."
    )
    findings.problem("subjects that an imputation lacks", [example], len(absent))


def _report_unlike_totals(first: Panel, other: Panel, findings: Findings) -> None:
    """Imputing may shift counts from one history to another, but cannot change their sum."""
    if first.n_subjects != other.n_subjects and set(first.ids) == set(other.ids):
        example = (
            f"{first.source}: the counts (data.count) add up to {first.n_subjects:,} in {first.set_name}, but to "
            f"{other.n_subjects:,} in {other.set_name}. Every set must stand for the same subjects."
        )
        findings.problem("imputations whose counts differ in total", [example])


def _report_unlike_columns(first: Panel, other: Panel, findings: Findings) -> None:
    for name, column in first.columns.items():
        is_number = isinstance(column, np.ndarray)
        if is_number != isinstance(other.columns[name], np.ndarray):
            with_numbers, with_text = (first, other) if is_number else (other, first)
            example = (
                f"{first.source}: {name} holds text in {with_text.set_name}, but numbers in {with_numbers.set_name}. "
                "Code it alike in all."
            )
            findings.problem("columns that are coded differently in two imputations", [example])


def _notes_across_sets(panels: Sequence[Panel]) -> Iterator[Note]:
    """A count that is the same in every set is given once, and any other as a total."""
    counts: dict[Note, list[int]] = defaultdict(list)
    for panel in panels:
        for note in panel.notes:
            counts[replace(note, count=0)].append(note.count)
    for note, by_set in counts.items():
        if len(by_set) == len(panels) and len(set(by_set)) == 1:
            yield replace(note, count=by_set[0], reason=f"{note.reason} (in each imputation)")
        else:
            yield replace(note, count=sum(by_set), reason=f"{note.reason} (over all imputations)")


def notices_across_sets(by_set: Mapping[int, Sequence[Notice]]) -> list[Notice]:
    """Each warning once, naming its sets unless all have it. Of those that differ only in figures, the first's."""
    alike: dict[tuple[str, str], dict[int, list[Notice]]] = defaultdict(lambda: defaultdict(list))
    for number, notices in by_set.items():
        for notice in notices:
            without_figures = re.sub(r"\d[\d,.]*", "", notice.text)
            alike[notice.code, without_figures][number].append(notice)

    merged = []
    for versions in alike.values():
        first, *others = versions
        if len(versions) == len(by_set) and all(versions[other] == versions[first] for other in others):
            merged += versions[first]
            continue
        where = f"In imputation {first}"
        if others:
            where += f" (and likewise in {listed(map(str, others), _NUMBERS_SHOWN)})"
        merged += [notice.about(where) for notice in versions[first]]
    return merged
