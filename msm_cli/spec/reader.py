"""Bytes to text, and YAML to entries. Scalars stay as they were typed: the schema gives them their types."""

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from msm_cli import limits
from msm_cli.errors import InputError
from msm_cli.spec.document import Entry, KeyPath, Place
from msm_cli.wording import shown

NULLS = ("", "null", "~")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_TOO_DEEP = f"Lists and blocks may be nested at most {limits.MAX_NESTING} deep."
_QUOTE_IT = "If the value is an expression, or holds any of : , [ ] { } * & ! % ` \" ', put all of it in quotes"


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.MAX_SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the spec {path}: {getattr(error, 'strerror', error)}.") from None
    check_size(len(content), str(path))
    for encoding in _encodings(content):
        try:
            return content.decode(encoding)
        except UnicodeError:
            continue
    raise InputError(f"{path} is not a text file. A spec is YAML, best saved as UTF-8.")


def _encodings(content: bytes) -> list[str]:
    marked = [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)]
    if b"\0" in content[:2]:
        marked.append("utf-16-be" if content[0] == 0 else "utf-16-le")
    return marked[:1] or ["utf-8-sig", "cp1252"]


def check_size(size: int, source: str) -> None:
    if size > limits.MAX_SPEC_BYTES:
        raise InputError(f"{source} is too big for a spec (over {limits.MAX_SPEC_BYTES:,} bytes). Is it the data file?")


def clean(text: str) -> str:
    """Undoes what editors and web pages do to line ends, and to the spaces that YAML depends on."""
    text = re.sub("\r\n|[\r\x85\u2028\u2029]", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    text = re.sub("(?m)(?:^|(?<=[-:,]))[ \xa0]+", lambda spaces: " " * len(spaces[0]), text)
    return re.sub(r"(?m)^[ \t]+(?=#|$)", lambda spaces: " " * len(spaces[0]), text)


def read_yaml(text: str, source: str) -> Entry:
    lines = text.split("\n")

    def place(line: int, column: int) -> Place:
        if line >= len(lines) or (line == len(lines) - 1 and line and not lines[line]):
            line = min(line - 1, len(lines) - 1)
            column = len(lines[line])
        return Place(source, line + 1, column, lines[line])

    return _read(text, place)


def read_value(text: str, start: Place) -> Entry:
    """The value of an override, which begins at `start`."""
    return _read(clean(text), lambda _, column: start._replace(column=start.column + column))


def _read(text: str, place: Callable[[int, int], Place]) -> Entry:
    if control := _CONTROL.search(text):
        before = text[: control.start()].split("\n")
        message = f"Remove the character {ascii(control[0])}: a spec is plain text."
        raise place(len(before) - 1, len(before[-1])).error(message)
    try:
        return _Composer(yaml.parse(text, _LOADER), place).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, place) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise place(0, 0).error(f"This is not valid YAML: {error}") from None


def _syntax_error(error: yaml.MarkedYAMLError, place: Callable[[int, int], Place]) -> InputError:
    marks = error.problem_mark, error.context_mark
    found, opened = (place(mark.line, mark.column) if mark else None for mark in marks)
    found, context = found or opened or place(0, 0), error.context or ""
    if "nesting" in str(error.problem):  # some builds of the parser stop before `check_nesting` can
        return found.error(_TOO_DEEP)
    if found.text.startswith("```"):
        return found.error("This line is Markdown, not YAML. Remove it.")
    if re.match(r" *\t", found.text):
        return found.error("YAML does not allow tabs for indenting. Use spaces.")
    if opened and "simple key" in context:
        return opened.error("Expected 'key: value', with a space after the colon.")
    if opened and "quoted scalar" in context and "escape" not in str(error.problem):
        return opened.error("This quote is never closed.")
    if opened and "flow" in context and opened.line != found.line:
        return opened.error(f"This bracket is not closed, or a comma is missing before line {found.line}.")
    if found.line and not found.text[: found.column].strip():
        hint = "Check its indentation: keys of one block start in the same column"
    elif "mapping values" in str(error.problem):
        hint = "Check the indentation, and the colon on the line above. If a value holds ': ', put all of it in quotes"
    else:
        hint = f"{_QUOTE_IT}, as in: where: '\"IHD\" == pdiag'"
    return found.error(f"This is not valid YAML ({error.problem}). {hint}.")


class _Composer:
    """Builds entries from the parser's events, within the limits, so that an enormous spec is refused part-way."""

    def __init__(self, events: Iterator[Any], place: Callable[[int, int], Place]) -> None:
        self.events, self.place_at = events, place
        self.anchors: dict[str, tuple[Entry, int, int]] = {}  # with the values and characters that each stands for
        self.values = self.characters = 0

    def place(self, event: Any) -> Place:
        return self.place_at(event.start_mark.line, event.start_mark.column)

    def document(self) -> Entry:
        found: list[Entry] = []
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (entry := self.entry(event, ())).value is not None:
                if found:
                    raise entry.place.error("A spec is one YAML document. Remove the '---' above this line.")
                found.append(entry)
        return found[0] if found else Entry(None, self.place_at(0, 0))

    def count(self, values: int, characters: int, place: Place) -> None:
        self.values += values
        self.characters += characters
        if self.values > limits.MAX_SPEC_VALUES or self.characters > limits.MAX_SPEC_BYTES:
            raise place.error(
                f"The spec is too big: with aliases written out, it may have at most {limits.MAX_SPEC_VALUES:,} "
                f"keys and values, of {limits.MAX_SPEC_BYTES:,} characters in all."
            )

    def entry(self, event: Any, path: KeyPath, nullable: bool = True) -> Entry:
        place, values, characters = self.place(event), self.values, self.characters
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event.anchor, place, path)
        check_nesting(len(path), place)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise place.error("YAML takes '!' for a tag. In an expression write 'not'; put other text in quotes.", path)
        self.count(1, len(getattr(event, "value", "")), place)
        if isinstance(event, yaml.ScalarEvent):
            entry = Entry(_scalar(event, place, path, nullable), place)
        else:
            entry = Entry(self.mapping(path) if isinstance(event, yaml.MappingStartEvent) else self.items(path), place)
        if event.anchor:
            self.anchors[event.anchor] = entry, self.values - values, self.characters - characters
        return entry

    def alias(self, anchor: Any, place: Place, path: KeyPath) -> Entry:
        if anchor not in self.anchors:
            raise place.error(f"YAML takes '*' for an alias, and no &{anchor[:60]} comes before. {_QUOTE_IT}.", path)
        entry, values, characters = self.anchors[anchor]
        self.count(values, characters, place)
        check_nesting(len(path) + _depth(entry), place)
        return entry

    def inside(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def items(self, path: KeyPath) -> list[Entry]:
        # An item `null` is text: it may well be listed as a code or as a blank.
        return [self.entry(event, (*path, index), nullable=False) for index, event in enumerate(self.inside())]

    def mapping(self, path: KeyPath) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for event in self.inside():
            key = self.entry(event, (*path, "?"), nullable=False)
            if not isinstance(key.value, str) or not (name := key.value.strip()):
                raise key.place.error(f"Expected the name of a key. {_QUOTE_IT}.", path)
            add_once(entries, name, replace(self.entry(next(self.events), (*path, name)), key_place=key.place), path)
        return _merged(entries, path)


def check_nesting(depth: int, place: Place) -> None:
    if depth > limits.MAX_NESTING:
        raise place.error(_TOO_DEEP)


def add_once(entries: dict[str, Entry], name: str, entry: Entry, path: KeyPath) -> None:
    if name in entries:
        line = (entries[name].key_place or entries[name].place).line
        first = f" (first on line {line})" if line else ""
        raise (entry.key_place or entry.place).error(f"{shown(name)} is given twice{first}. Keep one.", path)
    entries[name] = entry


def _scalar(event: Any, place: Place, path: KeyPath, nullable: bool) -> str | None:
    if event.style or event.tag:
        return event.value
    if re.match("[“”‘’„]", event.value) and path != ("title",):
        raise place.error("YAML does not know curly quotes. Use straight ones: \" or '.", path)
    return None if event.value in (NULLS if nullable else NULLS[:1]) else event.value


def _depth(entry: Entry) -> int:
    if not isinstance(entry.value, list | dict):
        return 0
    return 1 + max(map(_depth, entry.value.values() if isinstance(entry.value, dict) else entry.value), default=0)


def _merged(entries: dict[str, Entry], path: KeyPath) -> dict[str, Entry]:
    """YAML's `<<: *anchor`: a block's own keys win, and then the earlier of the merged blocks."""
    if (merge := entries.pop("<<", None)) is None:
        return entries
    inherited: dict[str, Entry] = {}
    for block in merge.value if isinstance(merge.value, list) else [merge]:
        if not isinstance(block.value, dict):
            raise merge.place.error("'<<' takes an alias of a block of keys, or a list of them.", path)
        inherited |= {name: entry for name, entry in block.value.items() if name not in inherited}
    return inherited | entries
