"""Telling the shape of a file: stays, visits, waves, or the times of events."""

import re
from dataclasses import replace

import numpy as np

from msm_cli.data.drafting import guess, names
from msm_cli.data.drafting.columns import DraftColumn
from msm_cli.data.drafting.plan import FILL_IN, Plan, Question, column_line, scalar
from msm_cli.data.drafting.records import draft_records, records_question
from msm_cli.data.drafting.spells import draft_spells
from msm_cli.data.drafting.visits import draft_visits
from msm_cli.data.drafting.wide import draft_wide
from msm_cli.errors import InputError
from msm_cli.wording import listed

_IMPUTATION = re.compile(r"[._]?(imp|imputation|mi_m|mj)_?")
_WIDE_INSTEAD = 'If it has columns for each wave, write instead: wide: {age: "age{wave}", state: "state{wave}"}'


def recognise(columns: list[DraftColumn], source: str) -> Plan | Question:
    if not any(column.given.any() for column in columns):
        raise InputError(f"{source}: no column has both a name of its own and values, so there is no model to draft.")
    number = next((column for column in columns if _numbers_imputations(column)), None)
    if not number:
        return _recognise_one_data_set(columns, source)
    in_last = number.values == number.distinct.max()
    last = [replace(column, values=column.values[in_last]) for column in columns if column is not number]
    found = _recognise_one_data_set(last, source)
    found.data.append(f"imputation: {scalar(number.name)}  # GUESS: it numbers completed copies of the data")
    return found


def _numbers_imputations(column: DraftColumn) -> bool:
    if not _IMPUTATION.fullmatch(column.name.lower()) or not column.could_be_time or column.distinct.max() < 2:
        return False
    _, sizes = np.unique(column.values[column.values > 0], return_counts=True)
    return len(sizes) > 1 and len(set(sizes)) == 1


def _recognise_one_data_set(columns: list[DraftColumn], source: str) -> Plan | Question:
    """The first shape that can be drafted, or else the first that the file resembles."""
    stays = draft_spells(columns)
    if stays:
        return stays
    ids = guess.id_columns(columns)
    subject = next((column for column in ids if not column.repeats), None)
    may_be_line_each = subject is not None or not ids

    waves = draft_wide(columns, subject) if may_be_line_each else None
    if isinstance(waves, Plan):
        return waves
    visits = draft_visits(columns)
    if isinstance(visits, Plan) or (visits and not subject):
        return visits
    # An id that repeats beside one that does not may mark matched sets, or the other may only number the rows.
    is_line_each = may_be_line_each and (not ids or ids[0] is subject)
    is_line_each &= not any(column.repeats and names.is_usual_id(column.name) for column in ids)
    events = draft_records(columns, subject) if is_line_each else None
    if isinstance(events, Plan) and not (waves and waves.is_sure_of_shape):
        return events
    return waves or events or visits or _ask(columns, ids, is_line_each, source)


def _ask(columns: list[DraftColumn], ids: list[DraftColumn], is_line_each: bool, source: str) -> Question:
    every_name = listed(column.name for column in columns)
    coded = [column for column in columns if guess.could_be_state(column) and names.could_name_state(column.name)]
    if not coded and not is_line_each:
        raise InputError(
            f"{source}: no column looks like a state (its columns are: {every_name}), so there is no model to draft. "
            "Naming three columns id, time and state helps."
        )
    if is_line_each:
        seen = [
            "No column marks several rows as one subject's, and none plainly says how follow-up ended.",
            f"The columns are: {every_name}.",
            "If the file has a row for each visit, name its subject, time and state in place of `records`.",
            _WIDE_INSTEAD,
        ]
        return records_question(seen, ids[0] if ids else None)
    subject = next(column for column in ids if column.repeats)
    seen = [
        f"Each {subject.name} has several lines, but they do not look like visits at which a state changes.",
        f"The columns are: {every_name}.",
        "If there is a line for each kind of event, `records` can make rows of them, each with its `if`.",
    ]
    return Question(seen, [column_line("subject", subject.name), f"time: {FILL_IN}_time", f"state: {FILL_IN}_state"])
