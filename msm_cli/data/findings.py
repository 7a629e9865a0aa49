"""What was found on the way from the file: problems, warnings, and counts of what was changed."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import SupportsInt

from msm_cli.data.panel import Note
from msm_cli.errors import InputError

SHOWN_PER_KIND = 10
_SHOWN_IN_ERROR = 6


class Findings:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.hints: list[str] = []  # warnings that may explain the problems, and so are listed after them
        self._changes: Counter[tuple[str, str, str]] = Counter()
        self._examples: dict[str, list[str]] = {}
        self._totals: Counter[str] = Counter()

    def __bool__(self) -> bool:
        """Whether there is a problem."""
        return bool(self._examples)

    def problem(self, kind: str, examples: Iterable[str], total: int = 1) -> None:
        """`kind` is a plural, as in "and 40 more unknown state codes"."""
        kept = self._examples.setdefault(kind, [])
        kept += islice(examples, SHOWN_PER_KIND - len(kept))
        self._totals[kind] += total

    def count(self, action: str, count: SupportsInt, unit: str, reason: str) -> None:
        if count:
            self._changes[action, unit, reason] += int(count)

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(Note(action, count, unit, reason) for (action, unit, reason), count in self._changes.items())

    def problems(self, per_kind: int = SHOWN_PER_KIND) -> list[str]:
        texts = []
        for kind, examples in self._examples.items():
            texts += examples[:per_kind]
            if more := self._totals[kind] - len(examples[:per_kind]):
                texts.append(f"... and {more:,} more {kind}.")
        return texts + [f"A possible cause: {hint}" for hint in self.hints if texts]

    def error(self) -> InputError:
        total = self._totals.total()
        texts = self.problems(per_kind=max(1, _SHOWN_IN_ERROR // len(self._examples)))
        if total == 1:
            return InputError("\n".join(texts))
        return InputError("\n".join([f"The data have {total:,} problems (`msm check` lists them by kind):", *texts]))
