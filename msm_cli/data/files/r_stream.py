"""Reading what R's save() and saveRDS() write (R Internals, section 1.8, "Serialization Formats").

Objects follow each other with no table of contents, so the way to a data frame leads through all that was saved before
it. The rdata library stops at a compiled function, a glm or a raw vector; here they are stepped over.
"""

import codecs
import io
from dataclasses import replace
from enum import IntEnum

import numpy as np

from msm_cli.data.files.r_objects import List, Pairlist, RObject, StoredVector, Symbol, from_compact_form


class Type(IntEnum):
    SYMBOL = 1
    PAIRLIST = 2
    FUNCTION = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICALS = 10
    INTEGERS = 13
    DOUBLES = 14
    COMPLEX = 15
    STRINGS = 16
    DOTS = 17
    LIST = 19
    EXPRESSIONS = 20
    BYTECODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    COMPACT_FORM = 238
    PAIRLIST_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    REPEATED_CALL = 243
    FIRST_OF_REPEATED_CALL = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_LINKED = {Type.PAIRLIST, Type.FUNCTION, Type.PROMISE, Type.CALL, Type.DOTS}
_NAMED_ENVIRONMENTS = {Type.PERSISTENT, Type.PACKAGE, Type.NAMESPACE}
_WITHOUT_CONTENT = {
    Type.S4,
    Type.BASE_ENVIRONMENT,
    Type.EMPTY_ENVIRONMENT,
    Type.BASE_NAMESPACE,
    Type.MISSING_ARGUMENT,
    Type.UNBOUND,
    Type.GLOBAL_ENVIRONMENT,
    Type.NULL,
}
_CALLS_WITH_ATTRIBUTES = {Type.PAIRLIST_WITH_ATTRIBUTES, Type.CALL_WITH_ATTRIBUTES}

# Every object starts with an integer of flags.
_TYPE_BITS = 0xFF
_HAS_ATTRIBUTES = 1 << 9
_HAS_NAME = 1 << 10
_IS_LATIN1 = 1 << 14
_NA_INTEGER = -(2**31)


def parse(content: bytes) -> RObject:
    """The object in an .rds file, or the pairlist of those in a workspace."""
    stream = io.BytesIO(content)
    if content.startswith(b"RD"):
        stream.readline()
    encoding = stream.readline().strip()
    if encoding == b"A":
        source: _Binary | _Ascii = _Ascii(stream)
    else:
        source = _Binary(stream, big_endian=encoding == b"X")
    version, _written_by, _readable_by = source.integers(3)
    if version not in (2, 3):
        raise ValueError(f"its format has the unknown version {version}")
    if version == 3:
        source.string(source.integer())  # the writer's encoding
    return _ObjectReader(source).next_object()


class _Binary:
    def __init__(self, stream: io.BytesIO, big_endian: bool) -> None:
        self.stream = stream
        self.big_endian = big_endian

    def string(self, length: int) -> bytes:
        content = self.stream.read(length)
        if len(content) != length:
            raise ValueError("it is cut short")
        return content

    def integer(self) -> int:
        return int.from_bytes(self.string(4), "big" if self.big_endian else "little", signed=True)

    def integers(self, count: int) -> np.ndarray:
        return np.frombuffer(self.string(4 * count), ">i4" if self.big_endian else "<i4").astype(np.int32)

    def doubles(self, count: int) -> np.ndarray:
        return np.frombuffer(self.string(8 * count), ">f8" if self.big_endian else "<f8").astype(np.float64)

    def skip_bytes(self, count: int) -> None:
        self.string(count)


class _Ascii:
    """save(ascii = TRUE) writes one value a line."""

    def __init__(self, stream: io.BytesIO) -> None:
        self.stream = stream

    def _line(self) -> bytes:
        line = self.stream.readline()
        if not line:
            raise ValueError("it is cut short")
        return line.strip()

    def string(self, _length: int) -> bytes:
        escaped = self._line().replace(rb"\?", b"?")  # C's escapes, of which Python lacks this one
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def integer(self) -> int:
        line = self._line()
        return _NA_INTEGER if line == b"NA" else int(line)

    def integers(self, count: int) -> np.ndarray:
        return np.array([self.integer() for _ in range(count)], dtype=np.int32)

    def doubles(self, count: int) -> np.ndarray:
        return np.array([self._double() for _ in range(count)], dtype=np.float64)

    def _double(self) -> float:
        text = self._line().decode()
        if text == "NA":
            return np.nan
        return float.fromhex(text) if "0x" in text else float(text)

    def skip_bytes(self, count: int) -> None:
        for _ in range(count):
            self._line()


class _ObjectReader:
    def __init__(self, source: _Binary | _Ascii) -> None:
        self.source = source
        self.seen: list[RObject] = []  # symbols and environments are written once, and then referred to by number

    def next_object(self) -> RObject:
        return self._object(self.source.integer())

    def _object(self, flags: int) -> RObject:
        kind = Type(flags & _TYPE_BITS)
        if kind == Type.REFERENCE:
            number = flags >> 8 or self.source.integer()
            return self.seen[number - 1]
        if kind == Type.SYMBOL:
            self.seen.append(Symbol(self._next_text() or ""))
            return self.seen[-1]
        if kind in _LINKED:
            return self._pairlist(flags)
        if kind == Type.COMPACT_FORM:
            return self._compact_form()
        content = self._content(kind)
        if flags & _HAS_ATTRIBUTES:
            content.attributes = self._attributes()
        return content

    def _attributes(self) -> dict[str, RObject]:
        attributes = self.next_object()
        return attributes.by_name() if isinstance(attributes, Pairlist) else {}

    def _pairlist(self, flags: int) -> Pairlist:
        """Each link is followed by the next, until something that is not a link."""
        pairlist = Pairlist([], [])
        while flags & _TYPE_BITS in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.next_object()
            tag = self.next_object() if flags & _HAS_NAME else None
            pairlist.names.append(tag.name if isinstance(tag, Symbol) else "")
            pairlist.elements.append(self.next_object())
            flags = self.source.integer()
        self._object(flags)
        return pairlist

    def _compact_form(self) -> RObject:
        description = self.next_object()
        state = self.next_object()
        attributes = self._attributes()
        form = description.elements[0] if isinstance(description, Pairlist) else None
        if not isinstance(form, Symbol):
            raise ValueError("it is damaged")
        return replace(from_compact_form(form.name, state), attributes=attributes)

    def _content(self, kind: Type) -> RObject:
        if kind in (Type.LOGICALS, Type.INTEGERS):
            integers = self.source.integers(self._length())
            values = integers != 0 if kind == Type.LOGICALS else integers
            return StoredVector(np.ma.masked_array(values, mask=integers == _NA_INTEGER))
        if kind == Type.DOUBLES:
            return StoredVector(self.source.doubles(self._length()))
        if kind == Type.STRINGS:
            return StoredVector(np.array([self._next_text() for _ in range(self._length())], dtype=object))
        if kind in (Type.LIST, Type.EXPRESSIONS):
            return List([self.next_object() for _ in range(self._length())])
        self._skip(kind)
        return RObject()

    def _length(self) -> int:
        length = self.source.integer()
        if length < 0:
            raise ValueError("it is damaged, or holds a vector of over 2 billion values")
        return length

    def _next_text(self) -> str | None:
        flags = self.source.integer()
        length = self.source.integer()
        if length < 0:
            return None
        content = self.source.string(length)
        if not flags & _IS_LATIN1:
            try:
                return content.decode()
            except UnicodeDecodeError:
                pass  # unmarked text from an older R on Windows
        return content.decode("cp1252", errors="replace")

    def _skip(self, kind: Type) -> None:
        """Step over the content of something that cannot be a column."""
        if kind == Type.ENVIRONMENT:
            self.seen.append(RObject())
            self.source.integer()  # whether it is locked
            self._skip_objects(4)  # parent, frame, hash table, attributes
        elif kind in _NAMED_ENVIRONMENTS:
            self.seen.append(RObject())
            self.source.integer()  # always 0
            self._content(Type.STRINGS)
        elif kind == Type.POINTER:
            self.seen.append(RObject())
            self._skip_objects(2)  # what it protects, and its tag
        elif kind == Type.WEAK_REFERENCE:
            self.seen.append(RObject())
        elif kind in (Type.SPECIAL, Type.BUILTIN, Type.STRING):
            length = self.source.integer()
            if length >= 0:
                self.source.string(length)
        elif kind == Type.COMPLEX:
            self.source.doubles(2 * self._length())
        elif kind == Type.RAW:
            self.source.skip_bytes(self._length())
        elif kind == Type.BYTECODE:
            self.source.integer()  # the number of repeated calls
            self._skip_bytecode()
        elif kind not in _WITHOUT_CONTENT:
            raise ValueError("it is damaged")

    def _skip_objects(self, count: int) -> None:
        for _ in range(count):
            self.next_object()

    def _skip_bytecode(self) -> None:
        """The instructions, then the constants, each after its type."""
        self.next_object()
        for _ in range(self._length()):
            kind = self.source.integer()
            if kind == Type.BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        """Within bytecode, the links of a call have a layout of their own."""
        while True:
            if kind == Type.REPEATED_CALL:
                self.source.integer()  # its number
                return
            if kind == Type.FIRST_OF_REPEATED_CALL:
                self.source.integer()  # its number
                kind = self.source.integer()
            if kind in _CALLS_WITH_ATTRIBUTES:
                self.next_object()
            elif kind not in (Type.CALL, Type.PAIRLIST):
                self.next_object()
                return
            self.next_object()  # the link's name
            self._skip_constant(self.source.integer())
            kind = self.source.integer()
