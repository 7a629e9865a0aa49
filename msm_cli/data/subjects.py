"""Numbering the subjects, in a way that does not depend on the order of the file."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Ints
from msm_cli.data.file_columns import FileColumns
from msm_cli.data.files.raw_table import Field, TextField, as_text
from msm_cli.data.needs import Needs
from msm_cli.data.rows import Rows
from msm_cli.data.value_columns import ValueReader
from msm_cli.data.values import BlankCodes, as_field, blank_codes
from msm_cli.spelling import fold

_LONGEST_ID = 200  # every id takes the room of the longest
_ASCII_BITS = 7
_CHARACTERS_IN_AN_INTEGER = 63 // _ASCII_BITS


def read_subjects(rows: Rows, columns: FileColumns, needs: Needs) -> None:
    """Set `rows.ids` and `rows.subject`."""
    field = as_text(_subject_field(rows, columns, needs))
    subject_of_level, rows.ids = _rank(np.strings.strip(_short_enough(rows, field)))
    blanks = blank_codes(rows.spec, rows.spec.data.subject)
    # Most ids are just digits, and need no closer look unless a number may mean a blank.
    doubtful = np.arange(len(rows.ids)) if blanks.numbers else np.flatnonzero(~np.strings.isdigit(rows.ids))
    blank = _blank_ids(rows.ids, doubtful, blanks)
    if blank:
        subject_of_level[np.isin(subject_of_level, blank)] = -1
    rows.subject = field.per_row(subject_of_level, -1).astype(np.int32)
    _warn_of_twins(rows, rows.ids[doubtful])


def _subject_field(rows: Rows, columns: FileColumns, needs: Needs) -> Field:
    name = rows.spec.data.subject
    if name in rows.spec.derive:
        for part in needs.columns([name]):
            rows.stored[part] = ValueReader(rows, needs, part).read(columns.fields[part], columns.decimal_mark)
        return as_field(rows[name])
    return columns.fields[name] if name in needs.kept else columns.fields.pop(name)


def _short_enough(rows: Rows, field: TextField) -> np.ndarray:
    """The levels as strings of one width."""
    if field.levels.dtype != object:
        return field.levels
    rows.report(
        "overlong ids",
        field.per_row([len(level) > _LONGEST_ID for level in field.levels], False),
        lambda row: f"{rows.spec.data.subject} has more than {_LONGEST_ID} characters. Shorten it.",
    )
    return np.array([level[:_LONGEST_ID] for level in field.levels], dtype=str)


def _blank_ids(ids: np.ndarray, doubtful: Ints, blanks: BlankCodes) -> list[int]:
    longest_blank = max(map(len, blanks.texts))
    short = doubtful[np.strings.str_len(ids[doubtful]) <= longest_blank]
    return [subject for subject in short if fold(str(ids[subject])) in blanks]


def _rank(levels: np.ndarray) -> tuple[Ints, np.ndarray]:
    """Each level's place among the distinct ones, and those.

    They are ordered by length and then as text, which is numerical order for plain numbers.
    """
    if len(levels):
        characters = levels.view(np.uint32).reshape(len(levels), -1)
        if characters.shape[1] <= _CHARACTERS_IN_AN_INTEGER and characters.max() < 2**_ASCII_BITS:
            return _rank_as_integers(levels, characters)
    codes, distinct = pd.factorize(levels.astype(object))
    distinct = distinct.astype(levels.dtype)
    order = np.argsort(distinct, kind="stable")
    order = order[np.argsort(np.strings.str_len(distinct)[order], kind="stable")]
    return np.argsort(order)[codes], distinct[order]


def _rank_as_integers(levels: np.ndarray, characters: np.ndarray) -> tuple[Ints, np.ndarray]:
    """Short ASCII ids, as characters[level, position], become integers in the same order. Those sort far faster."""
    keys = np.zeros(len(levels), np.int64)
    for character in characters.T:
        keys = np.where(character > 0, keys << _ASCII_BITS | character, keys)
    already_sorted = (keys[1:] >= keys[:-1]).all()
    if already_sorted:
        is_new = np.append(True, keys[1:] != keys[:-1])
        return np.cumsum(is_new) - 1, levels[is_new]
    place, distinct = pd.factorize(keys, sort=True)
    example = np.empty(len(distinct), np.int64)
    example[place] = np.arange(len(levels))
    return place, levels[example]


def _warn_of_twins(rows: Rows, doubtful_ids: np.ndarray) -> None:
    """Ids that a spreadsheet or a typist may have spelt in two ways."""
    one_case = np.strings.isupper(doubtful_ids).all() or np.strings.islower(doubtful_ids).all()
    if one_case and not np.strings.endswith(doubtful_ids, ".0").any():
        return
    seen: dict[str, int] = {}
    for subject, name in enumerate(rows.ids.tolist()):
        twin = seen.setdefault(name.casefold().removesuffix(".0"), subject)
        if twin == subject:
            continue
        lines = rows.line[rows.subject == subject]
        if not len(lines):  # a blank, such as NA
            continue
        earlier, later = sorted([lines[0], rows.line[np.argmax(rows.subject == twin)]])
        rows.findings.warn(
            "similar_ids",
            f"The ids on lines {earlier} and {later} differ only by case or by a final .0, and are taken as two "
            "subjects. If they are one, spell them alike.",
        )
        return
