"""Numbering the subjects, and sorting the rows, in ways that do not depend on the order of the file."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Ints
from msm_cli.data.files.raw_table import Text, fold
from msm_cli.data.rounding import same_time
from msm_cli.data.rows import Rows, comparable
from msm_cli.data.values import Blanks

_LONGEST_ID = 200  # every id takes the room of the longest


def number_subjects(rows: Rows, column: Text, blanks: Blanks) -> None:
    """Ids are ordered by length and then as text, which is numerical order for plain numbers."""
    levels = column.levels
    if levels.dtype == object:
        long = column.per_row([len(level) > _LONGEST_ID for level in levels], False)
        name = rows.spec.data.subject
        rows.report("overlong ids", long, lambda row: f"{name} has more than {_LONGEST_ID} characters. Shorten it.")
        levels = np.array([level[:_LONGEST_ID] for level in levels], dtype=str)
    levels = np.strings.strip(levels)
    number, ids = _rank(levels)
    wordy = np.flatnonzero(~np.strings.isdigit(ids)) if not blanks.numbers else np.arange(len(ids))
    short = wordy[np.strings.str_len(ids[wordy]) <= max(map(len, blanks.texts))]
    blank = [index for index in short if fold(str(ids[index])) in blanks]
    if blank:
        number[np.isin(number, blank)] = -1
    rows.ids, rows.subject = ids, column.per_row(number, -1).astype(np.int32)
    _warn_of_twins(rows, ids[wordy])


def _rank(levels: np.ndarray) -> tuple[Ints, np.ndarray]:
    """Each level's place among the distinct ones, and those."""
    characters = levels.view(np.uint32).reshape(len(levels), -1) if len(levels) else None
    if characters is not None and characters.shape[1] <= 9 and characters.max() < 128:
        # Seven bits a character: short ids become integers in the same order, which sort far faster.
        keys = np.zeros(len(levels), np.int64)
        for character in characters.T:
            keys = np.where(character > 0, keys << 7 | character, keys)
        if (keys[1:] >= keys[:-1]).all():
            new = np.append(True, keys[1:] != keys[:-1])
            return np.cumsum(new) - 1, levels[new]
        number, distinct = pd.factorize(keys, sort=True)
        example = np.empty(len(distinct), np.int64)
        example[number] = np.arange(len(levels))
        return number, levels[example]
    codes, distinct = pd.factorize(levels.astype(object))
    distinct = distinct.astype(levels.dtype)
    order = np.argsort(distinct, kind="stable")
    order = order[np.argsort(np.strings.str_len(distinct)[order], kind="stable")]
    return np.argsort(order)[codes], distinct[order]


def _warn_of_twins(rows: Rows, wordy: np.ndarray) -> None:
    """Ids that a spreadsheet or a typist may have spelt in two ways. `wordy` are those that are not just digits."""
    one_case = np.strings.isupper(wordy).all() or np.strings.islower(wordy).all()
    if one_case and not np.strings.endswith(wordy, ".0").any():
        return
    seen: dict[str, int] = {}
    for subject, name in enumerate(rows.ids.tolist()):
        twin = seen.setdefault(name.casefold().removesuffix(".0"), subject)
        # By line, since warnings are saved with the results, which hold no ids. Blanks such as NA have no rows.
        if twin != subject and len(own := rows.line[rows.subject == subject]):
            first, second = sorted([own[0], rows.line[np.argmax(rows.subject == twin)]])
            rows.findings.warnings.append(
                f"The ids on lines {first} and {second} differ only by case or by a final .0, and are taken as two "
                "subjects. If they are one, spell them alike."
            )
            return


def sort_by(rows: Rows, key: np.ndarray) -> bool:
    """Sort by subject and then by `key`, blanks last. Returns whether any row moved."""
    subject = rows.subject
    later = (key[1:] >= key[:-1]) | np.isnan(key[1:])
    if ((subject[1:] > subject[:-1]) | ((subject[1:] == subject[:-1]) & later)).all():
        return False
    by_key = np.argsort(np.where(np.isnan(key), np.inf, key))
    combined = subject[by_key].astype(np.int64) << 32 | np.arange(len(key))
    combined.sort()
    rows.take(by_key[combined & 0xFFFFFFFF])
    return True


def merge_rounded_times(rows: Rows) -> None:
    """Give sorted rows whose times differ only by rounding the earliest of those times."""
    time = rows.time
    joins = ~rows.first
    joins[1:] &= same_time(time[1:], time[:-1])
    if (joins != rows.tied).any():
        merged = time[rows.latest(~joins)]
        rows.count_rounded(np.count_nonzero(joins & (merged != time)))
        rows.stored[rows.spec.data.time] = merged


def order_ties(rows: Rows, rank: Ints) -> None:
    """Put rows that share a time in the order of their records' `rank`, and then of their values, blanks last."""
    tied = rows.tied
    if tied.any():
        members = np.flatnonzero(tied | np.append(tied[1:], False))
        record = rows.record[members]
        keys = [comparable(rows.stored[name][members]) for name in sorted(rows.stored)]
        order = np.lexsort(
            [rows.line[members], *keys, record, rank.take(record, mode="clip"), np.cumsum(~tied[members])]
        )
        if (np.diff(order) < 0).any():
            index = np.arange(len(rows))
            index[members] = members[order]
            rows.take(index)
