"""What was found on the way from the file: problems, warnings, and counts of what was changed."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import SupportsInt

from msm_cli.data.panel import Note
from msm_cli.errors import InputError
from msm_cli.notices import Notice

SHOWN_PER_KIND = 10  # by `msm check`
_SHOWN_IN_ERROR = 6  # of all kinds together, by any other command


class Findings:
    def __init__(self) -> None:
        self.warnings: list[Notice] = []
        self._hints: list[Notice] = []
        self._changes: Counter[tuple[str, str, str]] = Counter()  # by action, unit and reason
        self._examples: dict[str, list[str]] = {}  # by kind of problem
        self._totals: Counter[str] = Counter()

    def for_a_part(self) -> "Findings":
        """Findings with their own notes and warnings, whose problems are also these."""
        part = Findings()
        part._examples = self._examples
        part._totals = self._totals
        self._hints = part._hints
        return part

    @property
    def any_problem(self) -> bool:
        return bool(self._examples)

    def problem(self, kind: str, examples: Iterable[str], total: int = 1) -> None:
        """`kind` is a plural, as in "and 40 more unknown state codes"."""
        kept = self._examples.setdefault(kind, [])
        kept += islice(examples, SHOWN_PER_KIND - len(kept))
        self._totals[kind] += total

    def warn(self, code: str, text: str) -> None:
        """Warnings are saved with the results, so they must name no subject."""
        self.warnings.append(Notice(code, text))

    def add_hints(self, hints: list[Notice]) -> None:
        """Warnings that may explain the problems, if there are any, and are then listed after them."""
        self._hints += hints
        self.warnings += hints

    def count(self, action: str, count: SupportsInt, unit: str, reason: str) -> None:
        """Add to the `Note` that has this action, unit and reason."""
        if count:
            self._changes[action, unit, reason] += int(count)

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(Note(action, count, unit, reason) for (action, unit, reason), count in self._changes.items())

    def problems(self, per_kind: int = SHOWN_PER_KIND) -> list[str]:
        if not self.any_problem:
            return []
        texts = []
        for kind, examples in self._examples.items():
            listed = examples[:per_kind]
            texts += listed
            more = self._totals[kind] - len(listed)
            if more:
                texts.append(f"... and {more:,} more {kind}.")
        return texts + [f"A possible cause: {hint.text}" for hint in self._hints]

    def error(self) -> InputError:
        texts = self.problems(per_kind=max(1, _SHOWN_IN_ERROR // len(self._examples)))
        total = self._totals.total()
        if total > 1:
            texts.insert(0, f"The data have {total:,} problems (`msm check` lists them by kind):")
        return InputError("\n".join(texts))
