"""A spec as a tree of text with the place of every key, and errors that point into it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from msm_cli import limits
from msm_cli.errors import InputError
from msm_cli.wording import printable

KeyPath = tuple[str | int, ...]
_EXCERPT_WIDTH = 110


class Place(NamedTuple):
    source: str  # a file's name, or "--set"
    line: int | None  # from 1; None on the command line
    column: int  # from 0
    text: str  # the whole line

    def report(self, message: str, path: KeyPath = ()) -> str:
        heading = self.source if self.line is None else f"{self.source}, line {self.line}"
        start = max(0, self.column - _EXCERPT_WIDTH + 30) if len(self.text) > _EXCERPT_WIDTH else 0
        excerpt = printable(self.text[start : start + _EXCERPT_WIDTH]).rstrip()
        pointer = f"\n    {excerpt}\n    {' ' * (self.column - start)}^" if excerpt else ""
        keys = printable(".".join(str(step)[:60] for step in path))
        return f"{heading}: {keys + ': ' if keys else ''}{message}{pointer}"

    def error(self, message: str, path: KeyPath = ()) -> InputError:
        return InputError(self.report(message, path))


@dataclass(frozen=True)
class Entry:
    value: "str | None | list[Entry] | dict[str, Entry]"
    place: Place
    key_place: Place | None = None

    def child(self, step: str | int) -> "Entry | None":
        if isinstance(self.value, dict):
            return self.value.get(str(step))
        if isinstance(self.value, list) and isinstance(step, int) and 0 <= step < len(self.value):
            return self.value[step]
        return None

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {name: entry.plain() for name, entry in self.value.items()}
        return [entry.plain() for entry in self.value] if isinstance(self.value, list) else self.value


class Problem(NamedTuple):
    path: KeyPath
    message: str
    in_value: bool = False  # the caret goes under the value rather than the key


@dataclass(frozen=True)
class Document:
    """Documents all compare equal, so that two Specs are equal when their keys are."""

    name: str = field(default="spec", compare=False)
    text: str = field(default="", compare=False)
    root: Entry = field(default=Entry(None, Place("spec", None, 0, "")), compare=False, repr=False)

    def find(self, path: KeyPath) -> tuple[Entry, int]:
        """The deepest entry on this path, and how many steps lead to it."""
        entry = self.root
        for depth, step in enumerate(path):
            if (child := entry.child(step)) is None:
                return entry, depth
            entry = child
        return entry, len(path)

    def is_overridden(self, path: KeyPath) -> bool:
        entry, depth = self.find(path)
        return depth == len(path) and entry.place.line is None

    def error(self, problems: Iterable[Problem]) -> InputError:
        """All these problems, in the order of their lines."""
        # Bounded, since working out a suggestion for each of thousands of problems would be slow.
        found = list(islice(problems, 10 * limits.MAX_PROBLEMS_SHOWN))
        located = sorted(map(self._located, found), key=lambda pair: (pair[0].line or 0, pair[0].column))
        reports = list(dict.fromkeys(report for _, report in located))
        if len(reports) > limits.MAX_PROBLEMS_SHOWN:
            reports[limits.MAX_PROBLEMS_SHOWN :] = ["There are more problems. Mend these first."]
        return InputError("\n".join(reports))

    def _located(self, problem: Problem) -> tuple[Place, str]:
        path = self._as_written(problem.path)
        entry, depth = self.find(path)
        at_value = problem.in_value and isinstance(entry.value, str)
        place = entry.place if at_value else entry.key_place or entry.place
        if depth == 0:
            place = Place(place.source, None, 0, "")
        return place, place.report(problem.message, path)

    def _as_written(self, path: KeyPath) -> KeyPath:
        """A transition's setting may have been written under `defaults` or `add_covariates`."""
        if len(path) < 3 or path[0] != "transitions" or self.find(path[:2])[1] < 2:
            return path
        own = self.find(path[:3])[1] == 3
        written = path if own or self.find(("defaults", path[2]))[1] < 2 else ("defaults", *path[2:])
        added = (*path[:2], "add_covariates")
        if path[2] != "covariates" or self.find(added)[1] < 3:
            return written
        entry, depth = self.find(path[:3] if own else ("defaults", "covariates"))
        count = 0 if depth < 2 else len(entry.value) if isinstance(entry.value, list) else 1
        if len(path) > 3 and isinstance(path[3], int) and path[3] >= count:
            return (*added, path[3] - count, *path[4:])
        return written if count else added
