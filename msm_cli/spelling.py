"""When two spellings are the same name, code or number. A *folded* text has lost its case and spacing."""

import re
import unicodedata

PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|[-+]?inf(inity)?")
WITH_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(e[-+]?[0-9]+)?")
DECIMAL_OR_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 and 1.234
TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")  # a minus sign, a dash and a curly apostrophe


def fold(text: str) -> str:
    """What is left of a name or code when case and spacing are ignored."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def tidy(text: str) -> str:
    """With single spaces, and one way to write each accented letter."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def plain_number(text: str) -> float | None:
    """The number in a folded code such as `1`, `1.0` or `1,0`."""
    text = text.translate(TYPOGRAPHY)
    if PLAIN.fullmatch(text) or (WITH_COMMA.fullmatch(text) and not DECIMAL_OR_THOUSANDS.fullmatch(text)):
        return float(text.replace(",", "."))
    return None


def code_key(code: str) -> str | float:
    """What two spellings of one code share, as 1 and 1.0 do, or Ill and ill."""
    folded = fold(code)
    number = plain_number(folded)
    return folded if number is None else number
