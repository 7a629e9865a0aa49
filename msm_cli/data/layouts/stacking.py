"""Several columns of the file as one, with the cells of each line together. They need not be of one type."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.data.files.raw_table import (
    DateField,
    DecimalMark,
    Field,
    NumberField,
    TextField,
    as_labels,
    as_text,
    number_text,
)
from msm_cli.data.values import BlankCodes, FoldedLevels, as_numbers, blank_codes
from msm_cli.spec.schema import Spec
from msm_cli.spelling import fold


def without_own_blanks(spec: Spec, header: str, field: Field) -> Field:
    """Blank where `data.na` says so of this very column, which the later steps know by another name."""
    if not isinstance(spec.data.na, dict) or fold(header) not in map(fold, spec.data.na):
        return field
    blanks = blank_codes(spec, header)
    if isinstance(field, NumberField):
        return replace(field, values=blanks.clear(field.values))
    text = as_text(field)
    return replace(text, levels=np.where(FoldedLevels(text, blanks).blank, "", text.levels.astype(object)))


def stack(fields: Sequence[Field], spoken_of: Collection[str]) -> Field:
    """Cell `line * len(fields) + index` comes from `fields[index]`. `spoken_of` are the folded texts in the spec."""
    if _needs_labels_as_text(fields, spoken_of):
        fields = [as_labels(field) if _labels(field) else field for field in fields]
    numbers = [field for field in fields if isinstance(field, NumberField)]
    if len(numbers) == len(fields):
        labels = {code: label for field in numbers for code, label in field.labels.items()}
        return NumberField(_interleaved([field.values for field in numbers]), labels)
    dates = [field for field in fields if isinstance(field, DateField)]
    if len(dates) == len(fields):
        return DateField(_interleaved([field.days for field in dates]))
    return _stack_texts([as_text(field) for field in fields])


def as_numbers_if_all_are(fields: Sequence[Field], blanks: BlankCodes, decimal_mark: DecimalMark) -> Sequence[Field]:
    """Numbers that were put back into text could be misread, as 1.234 is in a file of decimal commas."""
    if not any(isinstance(field, NumberField) for field in fields):
        return fields
    converted = []
    for field in fields:
        numbers = as_numbers(field, blanks, decimal_mark) if isinstance(field, TextField) else field
        if numbers is None:
            return fields
        converted.append(numbers)
    return converted


def label_with_two_codes(fields: Sequence[Field]) -> str | None:
    """A value label that is given to other codes in one of these columns than in another."""
    first_codes: dict[str, set[float]] = {}
    for field in fields:
        codes_by_label: dict[str, set[float]] = {}
        for code, label in _labels(field).items():
            codes_by_label.setdefault(fold(label), set()).add(code)
        for label, codes in codes_by_label.items():
            if first_codes.setdefault(label, codes).isdisjoint(codes):
                return label
    return None


def _labels(field: Field) -> dict[float, str]:
    return field.labels if isinstance(field, NumberField) else {}


def _needs_labels_as_text(fields: Sequence[Field], spoken_of: Collection[str]) -> bool:
    """Whether the labels are what the values mean, and one set of them would not serve all the columns."""
    pairs = {(code, fold(label)) for field in fields for code, label in _labels(field).items()}
    labels = {label for code, label in pairs if label != number_text(code)}
    if not labels:
        return False
    texts = [field for field in fields if isinstance(field, TextField)]
    in_use = {*spoken_of, *(fold(level) for field in texts for level in field.levels.tolist())}
    codes_clash = len({code for code, _ in pairs}) < len(pairs)
    return not labels.isdisjoint(in_use) and (codes_clash or bool(texts))


def _stack_texts(fields: list[TextField]) -> TextField:
    joint_code, levels = pd.factorize(np.concatenate([field.levels.astype(object) for field in fields]))
    codes = []
    first_level = 0
    for field in fields:
        codes.append(field.per_row(joint_code[first_level : first_level + len(field.levels)], -1))
        first_level += len(field.levels)
    return TextField(_interleaved(codes), levels, factor=any(field.factor for field in fields))


def _interleaved(columns: list[np.ndarray]) -> np.ndarray:
    return np.column_stack(columns).ravel()
