"""YAML to entries that know their places. Scalars stay as they were typed: the schema gives them their types."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import yaml

from msm_cli import limits
from msm_cli.errors import InputError
from msm_cli.spec.document import Entry, KeyPath, Place
from msm_cli.spec.source_text import clean
from msm_cli.wording import SHOWN_WIDTH, shown

PlaceFinder = Callable[[int, int], Place]  # takes the parser's line and column, both from 0

NULLS = ("", "null", "~")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # the faster one, where PyYAML was built with it
_TEXT_TAG = "tag:yaml.org,2002:str"
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_TOO_DEEP = f"Lists and blocks may be nested at most {limits.MAX_NESTING} deep."
_QUOTE_IT = "If the value is an expression, or holds any of : , [ ] { } * & ! % ` \" ', put all of it in quotes"


def read_yaml(text: str, source: str) -> Entry:
    lines = text.split("\n")
    last = len(lines) - 1

    def place_at(line: int, column: int) -> Place:
        after_final_newline = line == last and line > 0 and not lines[line]
        if line > last or after_final_newline:
            # There is nothing to show there, so point at the end of the line before.
            line = min(line - 1, last)
            column = len(lines[line])
        return Place(source, line + 1, column, lines[line])

    return _read(text, place_at)


def read_value(text: str, start: Place) -> Entry:
    """The value of an override, which begins at `start`."""
    return _read(clean(text), lambda _, column: start._replace(column=start.column + column))


def _read(text: str, place_at: PlaceFinder) -> Entry:
    _refuse_control_characters(text, place_at)
    try:
        return _Composer(yaml.parse(text, _LOADER), place_at).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, place_at) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise place_at(0, 0).error(f"This is not valid YAML: {error}") from None


def _refuse_control_characters(text: str, place_at: PlaceFinder) -> None:
    control = _CONTROL.search(text)
    if control:
        *lines_above, start_of_line = text[: control.start()].split("\n")
        place = place_at(len(lines_above), len(start_of_line))
        raise place.error(f"Remove the character {ascii(control.group())}: a spec is plain text.")


def _syntax_error(error: yaml.MarkedYAMLError, place_at: PlaceFinder) -> InputError:
    """The likeliest cause, either where the parser stopped or where the thing that it was reading was opened."""

    def place_of(mark: Any) -> Place | None:
        return place_at(mark.line, mark.column) if mark else None

    opened = place_of(error.context_mark)
    stopped = place_of(error.problem_mark) or opened or place_at(0, 0)
    problem = str(error.problem)
    context = error.context or ""
    if "nesting" in problem:  # some builds of the parser stop before `check_nesting` can
        return stopped.error(_TOO_DEEP)
    if stopped.text.startswith("```"):
        return stopped.error("This line is Markdown, not YAML. Remove it.")
    if re.match(r" *\t", stopped.text):
        return stopped.error("YAML does not allow tabs for indenting. Use spaces.")
    if opened and "simple key" in context:
        return opened.error("Expected 'key: value', with a space after the colon.")
    if opened and "quoted scalar" in context and "escape" not in problem:
        return opened.error("This quote is never closed.")
    if opened and "flow" in context and opened.line != stopped.line:
        return opened.error(f"This bracket is not closed, or a comma is missing before line {stopped.line}.")
    return stopped.error(f"This is not valid YAML ({problem}). {_syntax_hint(problem, stopped)}.")


def _syntax_hint(problem: str, stopped: Place) -> str:
    at_start_of_line = not stopped.text[: stopped.column].strip()
    if at_start_of_line and not stopped.is_override:
        return "Check its indentation: keys of one block start in the same column"
    if "mapping values" in problem:
        return "Check the indentation, and the colon on the line above. If a value holds ': ', put all of it in quotes"
    return f"{_QUOTE_IT}, as in: where: '\"IHD\" == pdiag'"


class _Anchored(NamedTuple):
    """What an alias stands for, and how much each use of it adds to the size of the spec."""

    entry: Entry
    values: int
    characters: int


class _Composer:
    """Builds entries from the parser's events, within the limits, so that an enormous spec is refused part-way."""

    def __init__(self, events: Iterator[Any], place_at: PlaceFinder) -> None:
        self.events = events
        self.place_at = place_at
        self.anchors: dict[str, _Anchored] = {}
        self.values = 0
        self.characters = 0

    def document(self) -> Entry:
        root = None
        for event in self.events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            entry = self.entry(event, ())
            if entry.value is None:  # an empty document, such as a last '---' makes
                continue
            if root is not None:
                raise entry.place.error("A spec is one YAML document. Remove the '---' above this line.")
            root = entry
        return root or Entry(None, self.place_at(0, 0))

    def entry(self, event: Any, path: KeyPath, nullable: bool = True) -> Entry:
        """All that begins with this event. Unless it is `nullable`, the words null and ~ are text."""
        place = self.place_at(event.start_mark.line, event.start_mark.column)
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event.anchor, place, path)
        check_nesting(len(path), place)
        if event.tag not in (None, _TEXT_TAG):
            raise place.error("YAML takes '!' for a tag. In an expression write 'not'; put other text in quotes.", path)
        values_before = self.values
        characters_before = self.characters
        self.count(values=1, characters=len(getattr(event, "value", "")), place=place)
        if isinstance(event, yaml.ScalarEvent):
            entry = Entry(_scalar(event, place, path, nullable), place)
        elif isinstance(event, yaml.MappingStartEvent):
            entry = Entry(self.mapping(path), place)
        else:
            entry = Entry(self.items(path), place)
        if event.anchor:
            values = self.values - values_before
            characters = self.characters - characters_before
            self.anchors[event.anchor] = _Anchored(entry, values, characters)
        return entry

    def alias(self, anchor: Any, place: Place, path: KeyPath) -> Entry:
        if anchor not in self.anchors:
            message = f"YAML takes '*' for an alias, and no &{anchor[:SHOWN_WIDTH]} comes before. {_QUOTE_IT}."
            raise place.error(message, path)
        anchored = self.anchors[anchor]
        self.count(anchored.values, anchored.characters, place)
        check_nesting(len(path) + _depth(anchored.entry), place)
        return anchored.entry

    def items(self, path: KeyPath) -> list[Entry]:
        # An item `null` is text: it may well be listed as a code or as a blank.
        return [self.entry(event, (*path, index), nullable=False) for index, event in enumerate(self.events_inside())]

    def mapping(self, path: KeyPath) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for event in self.events_inside():
            key = self.entry(event, (*path, "?"), nullable=False)
            name = key.value.strip() if isinstance(key.value, str) else ""
            if not name:
                raise key.place.error(f"Expected the name of a key. {_QUOTE_IT}.", path)
            value = self.entry(next(self.events), (*path, name))
            add_once(entries, name, replace(value, key_place=key.place), path)
        return _merged(entries, path)

    def events_inside(self) -> Iterator[Any]:
        """Those up to the end of the list or mapping that is open."""
        for event in self.events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield event

    def count(self, values: int, characters: int, place: Place) -> None:
        self.values += values
        self.characters += characters
        if self.values > limits.MAX_SPEC_VALUES or self.characters > limits.MAX_SPEC_BYTES:
            raise place.error(
                f"The spec is too big: with aliases written out, it may have at most {limits.MAX_SPEC_VALUES:,} "
                f"keys and values, of {limits.MAX_SPEC_BYTES:,} characters in all."
            )


def check_nesting(depth: int, place: Place) -> None:
    if depth > limits.MAX_NESTING:
        raise place.error(_TOO_DEEP)


def add_once(entries: dict[str, Entry], name: str, entry: Entry, path: KeyPath) -> None:
    if name in entries:
        line = entries[name].start.line
        first = f" (first on line {line})" if line else ""
        raise entry.start.error(f"{shown(name)} is given twice{first}. Keep one.", path)
    entries[name] = entry


def _scalar(event: Any, place: Place, path: KeyPath, nullable: bool) -> str | None:
    is_marked_as_text = event.style or event.tag  # by quotes, | or >, or !!str
    if is_marked_as_text:
        return event.value
    if re.match("[“”‘’„]", event.value) and path != ("title",):
        raise place.error("YAML does not know curly quotes. Use straight ones: \" or '.", path)
    if not event.value or (nullable and event.value in NULLS):
        return None
    return event.value


def _depth(entry: Entry) -> int:
    if not isinstance(entry.value, list | dict):
        return 0
    children = entry.value.values() if isinstance(entry.value, dict) else entry.value
    return 1 + max(map(_depth, children), default=0)


def _merged(entries: dict[str, Entry], path: KeyPath) -> dict[str, Entry]:
    """YAML's `<<: *anchor`: a block's own keys win, and then the earlier of the merged blocks."""
    merge = entries.pop("<<", None)
    if merge is None:
        return entries
    blocks = merge.value if isinstance(merge.value, list) else [merge]
    inherited: dict[str, Entry] = {}
    for block in blocks:
        if not isinstance(block.value, dict):
            raise merge.place.error("'<<' takes an alias of a block of keys, or a list of them.", path)
        for name, entry in block.value.items():
            inherited.setdefault(name, entry)
    return inherited | entries
