"""A spec's bytes to clean text, whatever editor saved them."""

import codecs
import re
from pathlib import Path

from msm_cli import limits
from msm_cli.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BYTE_ORDER_CHARACTER = "\ufeff"
_DOS_END_OF_FILE = "\x1a"
_LINE_END = re.compile("\r\n|[\r\x85\u2028\u2029]")
# Web pages put no-break spaces in indentation and after punctuation, where YAML needs plain ones.
_SPACES_THAT_MATTER = re.compile("(?m)(?:^|(?<=[-:,]))[ \xa0]+")
_INDENT_OF_NOTHING = re.compile(r"(?m)^[ \t]+(?=#|$)")  # of a comment or an empty line, where tabs are harmless


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.MAX_SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the spec {path}: {getattr(error, 'strerror', error)}.") from None
    check_size(len(content), str(path))
    for encoding in _encodings_to_try(content):
        try:
            return content.decode(encoding)
        except UnicodeError:
            continue
    raise InputError(f"{path} is not a text file. A spec is YAML, best saved as UTF-8.")


def _encodings_to_try(content: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return [encoding]
    # Without a mark, UTF-16 shows in the zero byte of its first character.
    if content.startswith(b"\0"):
        return ["utf-16-be"]
    if b"\0" in content[:2]:
        return ["utf-16-le"]
    return ["utf-8-sig", "cp1252"]


def check_size(size: int, source: str) -> None:
    if size > limits.MAX_SPEC_BYTES:
        raise InputError(f"{source} is too big for a spec (over {limits.MAX_SPEC_BYTES:,} bytes). Is it the data file?")


def clean(text: str) -> str:
    """Undoes what editors and web pages do to line ends, and to the spaces that YAML depends on."""
    text = text.lstrip(_BYTE_ORDER_CHARACTER).rstrip(_DOS_END_OF_FILE)
    text = _LINE_END.sub("\n", text)
    text = _SPACES_THAT_MATTER.sub(_plain_spaces, text)
    return _INDENT_OF_NOTHING.sub(_plain_spaces, text)


def _plain_spaces(match: re.Match[str]) -> str:
    return " " * len(match.group())
