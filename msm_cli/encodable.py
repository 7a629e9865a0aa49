"""Text for a stream that lacks some characters, as a redirected one does on Windows."""

import codecs
import io
from typing import TextIO

SPELL_OUT = "msm-spell-out"  # the name of a way to handle errors of encoding
_PLAIN = {"→": "->", "−": "-", "–": "-", "’": "'", "×": "x", "≥": ">=", "≤": "<=", "λ": "lambda"}


def encodable(text: str, encoding: str) -> str:
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def make_tolerant(stream: TextIO) -> None:
    """From now on, no character makes a write fail."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors=SPELL_OUT)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """A symbol becomes its plain likeness. Any other character becomes its code, so that no two names look alike."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    plain = lacking.translate(str.maketrans(_PLAIN))
    return plain.encode("ascii", "backslashreplace").decode("ascii"), error.end


codecs.register_error(SPELL_OUT, _spelt_out)
