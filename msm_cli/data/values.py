"""Blanks, numbers and levels, as people type them."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Column, Floats
from msm_cli.data.files.raw_table import DEFAULT_BLANKS, DecimalMark, Field, NumberField, TextField
from msm_cli.spec.schema import Spec
from msm_cli.spelling import DECIMAL_OR_THOUSANDS, PLAIN, TYPOGRAPHY, WITH_COMMA, fold, plain_number, tidy

USUAL_BLANKS = frozenset(map(fold, DEFAULT_BLANKS)) | {""}
_CHARACTERS_SHOWN = 40

# 1,234,567.8 and 1 234,5 and 12,34,567. The groups are the mark for thousands and the decimal mark.
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{2})*([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_OTHER_MARK = {",": ".", ".": ","}


def value_text(value: object) -> str:
    """A value of the data, for a message: a number, "blank", or the start of a text in quotes."""
    if isinstance(value, str):
        return repr(value if len(value) <= _CHARACTERS_SHOWN else value[:_CHARACTERS_SHOWN] + "...")
    return "blank" if pd.isna(value) else f"{value:.10g}"


def as_field(column: Column) -> Field:
    """A derived column, as if a file held it."""
    if isinstance(column, pd.Categorical):
        return TextField(column.codes, column.categories.to_numpy(dtype=object))
    return NumberField(column)


@dataclass(frozen=True)
class ParsedNumbers:
    """One entry a text."""

    numbers: Floats
    words: Bools  # not a number at all
    ambiguous: Bools  # a number, but with a mark that may be decimal or for thousands


def parse_numbers(texts: list[str], file_mark: DecimalMark) -> ParsedNumbers:
    """Folded, non-blank texts as numbers. A column's own proof of its decimal mark comes before the file's."""
    numbers = np.full(len(texts), np.nan)
    words = np.zeros(len(texts), bool)
    needs_mark = np.zeros(len(texts), bool)
    proven_marks: set[str] = set()
    for index, text in enumerate(texts):
        if not text.isascii():
            text = text.translate(TYPOGRAPHY)
        if DECIMAL_OR_THOUSANDS.fullmatch(text):
            needs_mark[index] = True
            continue
        if PLAIN.fullmatch(text) or WITH_COMMA.fullmatch(text):
            numbers[index] = float(text.replace(",", "."))
            proven_marks |= {".", ","}.intersection(text)
            continue
        grouped = _GROUPED.fullmatch(text)
        if grouped is None:
            words[index] = True
            continue
        thousands, decimal = grouped.groups()
        numbers[index] = _grouped_number(text, thousands, decimal)
        words[index] = np.isnan(numbers[index])
        if decimal or thousands in _OTHER_MARK:
            proven_marks.add(decimal or _OTHER_MARK[thousands])

    mark: str = file_mark
    if proven_marks:
        mark = proven_marks.pop() if len(proven_marks) == 1 else "doubtful"
    for index in np.flatnonzero(needs_mark).tolist():
        numbers[index] = _number_given_mark(texts[index].translate(TYPOGRAPHY), mark)
    return ParsedNumbers(numbers, words, ambiguous=needs_mark & np.isnan(numbers))


def _grouped_number(text: str, thousands: str, decimal: str | None) -> float:
    """NaN if the marks contradict each other."""
    digits = text.replace(thousands, "").replace(",", ".")
    stray_comma = "," in text and "," not in (thousands, decimal)
    return np.nan if stray_comma or digits.count(".") > 1 else float(digits)


def _number_given_mark(text: str, decimal_mark: str) -> float:
    """1,234 or 1.234; NaN if it is still ambiguous."""
    if decimal_mark == ",":
        return float(text.replace(".", "").replace(",", "."))
    if decimal_mark == "." or (decimal_mark == "unproven" and "." in text):
        return float(text.replace(",", ""))
    return np.nan


class BlankCodes:
    """The user's codes for a blank: matched whatever their case, and as numbers (-9 is -9.0)."""

    def __init__(self, codes: Collection[str]) -> None:
        self.texts = {fold(code) for code in codes} | {""}
        self.numbers = [number for number in map(plain_number, self.texts) if number is not None]

    def __contains__(self, folded: str) -> bool:
        return folded in self.texts or (bool(self.numbers) and plain_number(folded) in self.numbers)

    def clear(self, values: Floats) -> Floats:
        """These numbers, with NaN for the codes."""
        return np.where(np.isin(values, self.numbers), np.nan, values) if self.numbers else values


def blank_codes(spec: Spec, name: str) -> BlankCodes:
    """What `data.na` says of this column."""
    codes = spec.data.na
    if isinstance(codes, dict):
        codes = next((listed for column, listed in codes.items() if fold(column) == fold(name)), None)
    elif codes is not None and name == spec.data.subject:  # a list of codes such as 99 is not meant for ids
        codes = tuple(code for code in codes if not code.lstrip("-").isdigit())
    return BlankCodes(DEFAULT_BLANKS if codes is None else codes)


class FoldedLevels:
    """One entry for each level of a column of text."""

    def __init__(self, field: TextField, blanks: BlankCodes) -> None:
        texts = [fold(level) for level in field.levels.tolist()]
        self.texts = np.array(texts, dtype=object)
        self.blank = np.array([text in blanks for text in texts], dtype=bool)
        # NA may be a category, such as North America, but never a number or a date.
        self.blank_as_number = self.blank | np.array([text in USUAL_BLANKS for text in texts], dtype=bool)


def as_numbers(field: TextField, blanks: BlankCodes, decimal_mark: DecimalMark) -> NumberField | None:
    """None if the source calls it a factor, or if any cell is a word or could be two numbers."""
    levels = FoldedLevels(field, blanks)
    given = ~levels.blank_as_number
    parsed = parse_numbers(levels.texts[given].tolist(), decimal_mark)
    if (field.factor and given.any()) or parsed.words.any() or parsed.ambiguous.any():
        return None
    by_level = np.full(len(given), np.nan)
    by_level[given] = parsed.numbers
    return NumberField(field.per_row(by_level, np.nan))


def to_factor(
    field: TextField, blank: Bools, preferred: Collection[str] = ()
) -> tuple[pd.Categorical, list[list[str]]]:
    """Sorted levels, each in its preferred or else its commonest spelling; and the spellings that were merged."""
    spellings = _spellings(field, blank)
    preferred_spelling = {fold(name): tidy(name) for name in preferred}
    names = sorted(preferred_spelling.get(folded, ranked[0]) for folded, ranked in spellings.items())
    position = {fold(name): index for index, name in enumerate(names)}
    codes = [-1 if is_blank else position[fold(level)] for level, is_blank in zip(field.levels, blank, strict=True)]
    factor = pd.Categorical.from_codes(field.per_row(np.array(codes, np.int32), -1), names, validate=False)
    merged = sorted(ranked for ranked in spellings.values() if len(ranked) > 1)
    return factor, merged


def _spellings(field: TextField, blank: Bools) -> dict[str, list[str]]:
    """The spellings of each folded level, the commonest first."""
    counts: dict[str, dict[str, int]] = {}
    for level, count in zip(field.levels[~blank].tolist(), field.counts()[~blank].tolist(), strict=True):
        by_spelling = counts.setdefault(fold(level), {})
        spelling = tidy(level)
        by_spelling[spelling] = by_spelling.get(spelling, 0) + count
    return {
        folded: sorted(sorted(by_spelling), key=by_spelling.__getitem__, reverse=True)  # ties stay alphabetical
        for folded, by_spelling in counts.items()
    }
