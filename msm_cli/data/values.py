"""Blanks, numbers and levels, as people type them."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.data.files.raw_table import DecimalMark, Text, fold

DEFAULT_BLANKS = ("NA", "N/A", "NaN", "NULL", ".")
USUAL_BLANKS = frozenset(map(fold, DEFAULT_BLANKS)) | {""}
TRUTH = {"true": 1.0, "false": 0.0}

_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|[-+]?inf(inity)?")
_WITH_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(e[-+]?[0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 and 1.234
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{2})*([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")


def plain_number(text: str) -> float | None:
    """The number in a folded code such as `1`, `1.0` or `1,0`."""
    text = text.translate(_TYPOGRAPHY)
    if _PLAIN.fullmatch(text) or (_WITH_COMMA.fullmatch(text) and not _EITHER.fullmatch(text)):
        return float(text.replace(",", "."))
    return None


def decimal_mark_in(content: bytes, start: int, separator: str) -> DecimalMark:
    """The decimal mark that the first rows of a file prove, as 2,5 does and 2,500 does not."""
    sample = b"\n" + content[start : start + (1 << 16)]
    if separator == "," and not re.search(rb'"[-+]?\d+,\d', sample):
        return "."
    edge = b'["\n ' + re.escape(separator.encode()) + b"]"

    def proven(mark: bytes) -> bool:
        number = rb"[-+]?(?:\d+M(?:\d\d?|\d{4,})|(?:0|\d{4,})M\d+)".replace(b"M", re.escape(mark))
        around = b'"' if mark == separator.encode() else edge
        return mark in sample and bool(re.search(around + number + around, sample))

    comma, point = proven(b","), proven(b".")
    if comma != point:
        return "," if comma else "."
    return "doubtful" if comma or separator == ";" else "unproven"


@dataclass(frozen=True)
class Parsed:
    """One entry a level."""

    numbers: Floats
    words: Bools  # not a number at all
    ambiguous: Bools  # a number, but with a mark that may be decimal or for thousands


def parse_numbers(texts: list[str], file_mark: DecimalMark) -> Parsed:
    """Folded, non-blank texts as numbers. A column's own proof of its decimal mark comes before the file's."""
    numbers, words, either = np.full(len(texts), np.nan), np.zeros(len(texts), bool), np.zeros(len(texts), bool)
    marks: set[str | None] = set()
    for index, text in enumerate(texts):
        if not text.isascii():
            text = text.translate(_TYPOGRAPHY)
        if _EITHER.fullmatch(text):
            either[index] = True
        elif _PLAIN.fullmatch(text) or _WITH_COMMA.fullmatch(text):
            numbers[index] = float(text.replace(",", "."))
            marks |= {".", ","}.intersection(text)
        elif grouped := _GROUPED.fullmatch(text):
            thousands, decimal = grouped.groups()
            digits = text.replace(thousands, "").replace(",", ".")
            words[index] = digits.count(".") > 1 or ("," in text and "," not in (thousands, decimal))
            numbers[index] = np.nan if words[index] else float(digits)
            marks |= {decimal or {",": ".", ".": ","}.get(thousands)} - {None}
        else:
            words[index] = True
    mark = marks.pop() if len(marks) == 1 else "doubtful" if marks else file_mark
    for index in np.flatnonzero(either).tolist():
        text = texts[index].translate(_TYPOGRAPHY)
        if mark in (".", ",") or (mark == "unproven" and "." in text):
            numbers[index] = float(text.replace("." if mark == "," else ",", "").replace(",", "."))
    return Parsed(numbers, words, either & np.isnan(numbers))


class Blanks:
    """The user's codes for a blank: matched whatever their case, and as numbers (-9 is -9.0)."""

    def __init__(self, codes: Collection[str]) -> None:
        self.texts = {fold(code) for code in codes} | {""}
        self.numbers = [number for text in self.texts if (number := plain_number(text)) is not None]

    def __contains__(self, folded: str) -> bool:
        return folded in self.texts or (bool(self.numbers) and plain_number(folded) in self.numbers)

    def clear(self, values: Floats) -> Floats:
        return np.where(np.isin(values, self.numbers), np.nan, values) if self.numbers else values


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", " ".join(text.split()))


def to_factor(column: Text, blank: Bools, preferred: Collection[str] = ()) -> tuple[pd.Categorical, list[list[str]]]:
    """Sorted levels, each in its preferred or else its commonest spelling; and the spellings that were merged."""
    counts = column.counts()
    groups: dict[str, dict[str, int]] = {}
    for level, count in zip(column.levels[~blank].tolist(), counts[~blank].tolist(), strict=True):
        spellings = groups.setdefault(fold(level), {})
        spellings[tidy(level)] = spellings.get(tidy(level), 0) + count
    ranked = {
        key: [name for _, name in sorted((-n, name) for name, n in group.items())] for key, group in groups.items()
    }
    chosen = {fold(name): tidy(name) for name in preferred}
    names = sorted(chosen.get(key, spellings[0]) for key, spellings in ranked.items())
    position = {fold(name): index for index, name in enumerate(names)}
    codes = [-1 if gone else position[fold(level)] for level, gone in zip(column.levels, blank, strict=True)]
    factor = pd.Categorical.from_codes(column.per_row(np.array(codes, np.int32), -1), names, validate=False)
    return factor, sorted(spellings for spellings in ranked.values() if len(spellings) > 1)
