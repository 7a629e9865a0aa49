"""A spec as a tree of text with the place of every key, and errors that point into it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from msm_cli import limits
from msm_cli.errors import InputError
from msm_cli.wording import SHOWN_WIDTH, printable

KeyPath = tuple[str | int, ...]  # the keys, and indices into lists, that lead from the top of a spec to an entry
_EXCERPT_WIDTH = 110  # of a line that an error quotes
_SHOWN_PAST_CARET = 30  # characters, when a long line has to be cut
# Working out a suggestion for each of thousands of problems would be slow.
_MAX_PROBLEMS_EXAMINED = 10 * limits.MAX_PROBLEMS_SHOWN


class Place(NamedTuple):
    source: str  # a file's name, or "--set"
    line: int | None  # from 1; None on the command line
    column: int  # from 0
    text: str  # the whole line

    @property
    def is_override(self) -> bool:
        return self.line is None

    def report(self, message: str, path: KeyPath = ()) -> str:
        """As in "cav.yaml, line 3: data.time: message", and then the line itself."""
        heading = self.source if self.line is None else f"{self.source}, line {self.line}"
        keys = printable(".".join(str(step)[:SHOWN_WIDTH] for step in path))
        if keys:
            heading += f": {keys}"
        return f"{heading}: {message}{self._excerpt_with_caret()}"

    def _excerpt_with_caret(self) -> str:
        start = 0
        if len(self.text) > _EXCERPT_WIDTH:
            start = max(0, self.column + _SHOWN_PAST_CARET - _EXCERPT_WIDTH)
        excerpt = printable(self.text[start : start + _EXCERPT_WIDTH]).rstrip()
        if not excerpt:
            return ""
        indent = " " * (self.column - start)
        return f"\n    {excerpt}\n    {indent}^"

    def error(self, message: str, path: KeyPath = ()) -> InputError:
        return InputError(self.report(message, path))


@dataclass(frozen=True)
class Entry:
    """A value as it was typed, with its place and that of its key."""

    value: "str | None | list[Entry] | dict[str, Entry]"
    place: Place
    key_place: Place | None = None

    @property
    def start(self) -> Place:
        """The place of its key or, if it has none, its own."""
        return self.key_place or self.place

    def child(self, step: str | int) -> "Entry | None":
        if isinstance(self.value, dict):
            return self.value.get(str(step))
        if isinstance(self.value, list) and isinstance(step, int) and 0 <= step < len(self.value):
            return self.value[step]
        return None

    def plain(self) -> Any:
        """Dicts, lists and text, without the places."""
        if isinstance(self.value, dict):
            return {name: entry.plain() for name, entry in self.value.items()}
        if isinstance(self.value, list):
            return [entry.plain() for entry in self.value]
        return self.value


class Problem(NamedTuple):
    path: KeyPath
    message: str
    in_value: bool = False  # the caret goes under the value rather than the key


class _PlacedProblem(NamedTuple):
    place: Place
    report: str


@dataclass(frozen=True)
class Document:
    """Documents all compare equal, so that two Specs are equal when their keys are."""

    name: str = field(default="spec", compare=False)
    text: str = field(default="", compare=False)
    root: Entry = field(default=Entry(None, Place("spec", None, 0, "")), compare=False, repr=False)
    folder: Path = field(default=Path(), compare=False)  # from which the files that it names are found

    def entry_at(self, path: KeyPath) -> Entry | None:
        """None if this key was not written."""
        entry: Entry | None = self.root
        for step in path:
            entry = entry.child(step) if entry else None
        return entry

    def is_overridden(self, path: KeyPath) -> bool:
        entry = self.entry_at(path)
        return entry is not None and entry.place.is_override

    def error(self, problems: Iterable[Problem]) -> InputError:
        """All these problems, in the order of their lines."""
        placed = [self._placed(problem) for problem in islice(problems, _MAX_PROBLEMS_EXAMINED)]
        placed.sort(key=lambda problem: (problem.place.line or 0, problem.place.column))
        reports = list(dict.fromkeys(problem.report for problem in placed))
        if len(reports) > limits.MAX_PROBLEMS_SHOWN:
            reports[limits.MAX_PROBLEMS_SHOWN :] = ["There are more problems. Mend these first."]
        return InputError("\n".join(reports))

    def _placed(self, problem: Problem) -> _PlacedProblem:
        path = self._as_written(problem.path)
        entry = self._deepest_entry(path)
        at_value = problem.in_value and isinstance(entry.value, str)
        place = entry.place if at_value else entry.start
        if entry is self.root:  # none of the path was written, so there is no line to show
            place = Place(place.source, None, 0, "")
        return _PlacedProblem(place, place.report(problem.message, path))

    def _deepest_entry(self, path: KeyPath) -> Entry:
        entry = self.root
        for step in path:
            child = entry.child(step)
            if child is None:
                break
            entry = child
        return entry

    def _as_written(self, path: KeyPath) -> KeyPath:
        """A transition's setting may have been written under `defaults` or `add_covariates`."""
        match path:
            case ("transitions", label, key, *within) if self.entry_at(("transitions", label)):
                return self._setting_as_written(("transitions", label), key, tuple(within))
        return path

    def _setting_as_written(self, transition: KeyPath, key: str | int, within: KeyPath) -> KeyPath:
        setting = (*transition, key)
        if not self.entry_at(setting) and self.entry_at(("defaults", key)):
            setting = ("defaults", key)
        added = (*transition, "add_covariates")
        if key != "covariates" or not self.entry_at(added):
            return (*setting, *within)
        # The added covariates are numbered after the others.
        before_added = self._item_count(setting)
        match within:
            case (int(index), *rest) if index >= before_added:
                return (*added, index - before_added, *rest)
        return (*setting, *within) if before_added else added

    def _item_count(self, path: KeyPath) -> int:
        """The length of a list, which may have been left out, or written as its only item."""
        entry = self.entry_at(path)
        if entry is None:
            return 0
        return len(entry.value) if isinstance(entry.value, list) else 1
