"""From the bytes of a file to UTF-8 text with plain line ends."""

import codecs
import re

from msm_cli.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Text has no more than a few control characters at its start.
_HEAD_BYTES = 4096
_MOST_CONTROL_CHARACTERS = 2


def to_utf8(content: bytes, name: str) -> bytes:
    encoding = _wide_encoding(content)
    if encoding:
        try:
            content = content.decode(encoding).encode()
        except UnicodeError:
            raise _not_text(name) from None
    while content.startswith(codecs.BOM_UTF8):
        content = content.removeprefix(codecs.BOM_UTF8)
    content = content.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if len(_CONTROL.findall(content, 0, _HEAD_BYTES)) > _MOST_CONTROL_CHARACTERS:
        raise _not_text(name)
    zero = content.find(b"\x00")
    if zero >= 0:
        line = content.count(b"\n", 0, zero) + 1
        raise InputError(f"{name}, line {line}: a zero byte, which is a sign of a damaged file. Export it again.")
    if not content.isascii():
        content = _mend_encoding(content)
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n")
    if b"\r" in content:
        # Python on Windows writes \r\r\n when a CSV file is opened without newline="".
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte beside each ASCII character.
    head = content[:400]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    many_on_one_side = max(even, odd) > len(head) / 4
    few_on_the_other = min(even, odd) < len(head) / 16
    if many_on_one_side and few_on_the_other:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mend_encoding(content: bytes) -> bytes:
    try:
        content.decode()
    except UnicodeDecodeError:
        # Line by line, since files that were joined together mix encodings.
        return b"\n".join(map(_line_to_utf8, content.split(b"\n")))
    return content


def _line_to_utf8(line: bytes) -> bytes:
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding).encode()
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1").encode()


def _not_text(name: str) -> InputError:
    return InputError(
        f"{name} is not text, nor an Excel, Parquet, Stata, SPSS, SAS or R file that can be read. Save the data as CSV."
    )
