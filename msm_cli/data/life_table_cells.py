"""The cells of a life table's file, as numbers and levels. Ages may be written as national tables print them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.files.raw_table import DecimalMark, Field, NumberField, as_text, number_text
from msm_cli.data.values import USUAL_BLANKS, parse_numbers, value_text
from msm_cli.errors import InputError
from msm_cli.spelling import fold, plain_number, tidy

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_UNIT = r"(?: ?(?:years?|yrs?|y))?"
_AND_OVER = r"(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up))"
# 40, 40 years, 40-44, 40 to 44 years, 85+, 85+ years, 85 years and over, >=85.
_FROM = re.compile(rf"(?:>=|≥)? ?({_NUMBER})(?: ?(?:[-–—]|to) ?{_NUMBER})?{_UNIT}(?: ?{_AND_OVER}{_UNIT})?")
_FROM_BIRTH = re.compile(rf"(?:<|under|less than) ?1{_UNIT}")


@dataclass(frozen=True)
class TableCells:
    """One column of the file."""

    source: str
    header: str
    field: Field
    line: Ints  # [row]
    decimal_mark: DecimalMark

    def texts(self) -> list[str]:
        """Each row's cell; empty for a blank."""
        text = as_text(self.field)
        return [tidy(cell) for cell in text.per_row(text.levels.astype(object), "").tolist()]

    def refuse(self, wrong: Bools, complaint: str) -> None:
        """An error for the first of these rows, if there is one. The complaint follows "mx is '-1', "."""
        if not wrong.any():
            return
        row = int(np.argmax(wrong))
        cell = self.texts()[row]
        statement = f"{self.header} is {value_text(cell) if cell else 'blank'}"
        others = f" So for {wrong.sum() - 1:,} more of its rows." if wrong.sum() > 1 else ""
        raise InputError(f"{self.source}, line {self.line[row]}: {statement}, {complaint}{others}")

    def numbers(self, used: Bools) -> Floats:
        """[row]. All the rows that are `used` must have one."""
        return self._numbers(used, lambda text: text, "but a number is needed. Correct it, or remove the line.")

    def lower_bounds(self, used: Bools) -> Floats:
        """[row]: where each band of ages or years starts."""
        complaint = "but a number or a band (such as 40, 40-44 or 110+) is needed. Correct it, or remove the line."
        return self._numbers(used, _lower_bound, complaint)

    def _numbers(self, used: Bools, number_in: Callable[[str], str], complaint: str) -> Floats:
        if isinstance(self.field, NumberField):
            values = self.field.values
        else:
            texts = np.array([number_in(fold(text)) for text in self.texts()], dtype=object)
            given = used & ~np.isin(texts, list(USUAL_BLANKS))
            parsed = parse_numbers(texts[given].tolist(), self.decimal_mark)
            values = np.full(len(texts), np.nan)
            values[given] = parsed.numbers
            is_ambiguous = np.zeros(len(texts), bool)
            is_ambiguous[given] = parsed.ambiguous
            self.refuse(is_ambiguous, "whose mark may be decimal or for thousands. Save the file as comma-separated.")
        self.refuse(used & ~np.isfinite(values), complaint)
        return values

    def levels(self, used: Bools) -> list[str]:
        """[row]. Spellings that differ only by case, or as 1 and 1.0 do, all become the first of them."""
        texts = self.texts()
        self.refuse(used & np.array([not text for text in texts]), "but every row needs one. Fill it in.")
        spelling_of: dict[str, str] = {}
        levels = []
        for text in texts:
            number = plain_number(fold(text))
            level = text if number is None else number_text(number)
            levels.append(spelling_of.setdefault(fold(level), level))
        return levels


def _lower_bound(folded: str) -> str:
    """The text of the number at which a band starts. Any other text stays as it is."""
    if _FROM_BIRTH.fullmatch(folded):
        return "0"
    band = _FROM.fullmatch(folded)
    return band.group(1) if band else folded
