"""Compressed files, and the limit on what they may unpack to."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from msm_cli.errors import InputError

MEGABYTE = 10**6
ALWAYS_ALLOWED_BYTES = 100 * MEGABYTE  # a small file may unpack to this, however well it was compressed
MAX_EXPANSION = 200  # times the size of the file; panel data shrink some 3 to 30 times
MAX_UNPACKED_BYTES = 4_000 * MEGABYTE  # 400 bytes a row for a million subjects with ten visits each
BYTES_PER_NUMBER = 8

_USUAL_EXPANSION = 20  # beyond this, a file is measured before it is held in memory
_CHUNK_BYTES = MEGABYTE
_UNPACK_IT = "If it is, unpack it yourself (in R, save it with compress = FALSE) and give the unpacked file"
_SAVE_AS_TEXT = "If it is, save the columns that you need as plain CSV"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
ZIP_SIGNATURE = b"PK\x03\x04"


@dataclass(frozen=True)
class SizeLimit:
    """How much the file of this name and size may unpack to."""

    name: str
    packed_bytes: int

    def check(self, unpacked_bytes: int, remedy: str = _SAVE_AS_TEXT) -> None:
        allowed = min(max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * self.packed_bytes), MAX_UNPACKED_BYTES)
        if unpacked_bytes > allowed:
            raise InputError(
                f"{self.name} is too large when unpacked: its {self.packed_bytes:,} bytes expand to more than "
                f"{allowed / MEGABYTE:,.0f} MB, the limit for a compressed file of that size. Check that it is the "
                f"right file. {remedy}, which has no such limit."
            )


def unpack(content: bytes, limit: SizeLimit) -> bytes:
    """What a compressed file holds. Any other file comes back as it is."""
    try:
        if content.startswith(ZIP_SIGNATURE):
            return _unzip(content, limit)
        for signature, open_stream in _STREAMS.items():
            if re.match(signature, content):
                return _read_stream(partial(_reopen, open_stream, content), limit)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{limit.name} is compressed, but damaged or locked ({error}). Copy or compress it again."
        ) from None
    return content


def _reopen(open_stream: Callable[[io.BytesIO], Any], content: bytes) -> Any:
    return open_stream(io.BytesIO(content))


def _unzip(content: bytes, limit: SizeLimit) -> bytes:
    """The one file in an archive. Workbooks are archives too, of several, and are left as they are."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith("__MACOSX")
        ]
        if len(members) != 1:
            return content
        limit.check(members[0].file_size, _UNPACK_IT)
        return _read_stream(partial(archive.open, members[0]), limit)


def _read_stream(open_stream: Callable[[], Any], limit: SizeLimit) -> bytes:
    """All of a stream. One that expands unusually far is only counted at first, so refusing it takes little memory."""
    worth_keeping = _USUAL_EXPANSION * limit.packed_bytes + _CHUNK_BYTES
    kept = io.BytesIO()
    size = 0
    with open_stream() as stream:
        for chunk in iter(partial(stream.read, _CHUNK_BYTES), b""):
            size += len(chunk)
            limit.check(size, _UNPACK_IT)
            if size <= worth_keeping:
                kept.write(chunk)
    if size <= worth_keeping:
        return kept.getvalue()
    kept.close()
    with open_stream() as stream:
        return stream.read(size)
