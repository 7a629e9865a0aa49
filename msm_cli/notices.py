"""Warnings as records: each has a code that never changes, beside words that may."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from msm_cli.errors import MsmWarning

UNCODED = "uncoded"  # the code of every warning in a folder that was saved without codes


@dataclass(frozen=True)
class Notice:
    """Something that may make a result misleading. docs/warnings.md lists the codes."""

    code: str
    text: str

    def as_dict(self) -> dict[str, str]:
        """For JSON. `Notice(**...)` makes it again."""
        return {"code": self.code, "text": self.text}

    def about(self, subject: str) -> "Notice":
        """The same notice, saying which fit or table it concerns."""
        return Notice(self.code, f"{subject}: {self.text}")


# The `quiet` of each spec that the running command has opened.
_quiet_lists: ContextVar[list[tuple[str, ...]] | None] = ContextVar("quiet_lists", default=None)


@contextmanager
def heeding_quiet() -> Iterator[None]:
    """The span of one command, or as a decorator of one public function: see `keep_quiet`."""
    token = _quiet_lists.set([])
    try:
        yield
    finally:
        _quiet_lists.reset(token)


def keep_quiet(codes: tuple[str, ...]) -> None:
    """Raise no warning with these codes, for the rest of the command."""
    quiet_lists = _quiet_lists.get()
    if quiet_lists is not None:
        quiet_lists.append(codes)


def _is_quiet(code: str) -> bool:
    """Where fits are compared, all must agree, since a warning may be about any of them."""
    quiet_lists = _quiet_lists.get() or []
    return bool(quiet_lists) and all(code in codes for codes in quiet_lists)


def warn(notices: Iterable[Notice]) -> None:
    """Raise each that is not quiet as an `MsmWarning`, from the user's own line."""
    for notice in notices:
        if not _is_quiet(notice.code):
            warning = MsmWarning(notice.text)
            warning.code = notice.code
            warnings.warn(warning, stacklevel=_level_of_user())


def _level_of_user() -> int:
    """Python shows a warning once for each line that raises it, so a line of ours would hide a second fit's."""
    level = 1
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("msm_cli.", "contextlib")):
        frame = frame.f_back
        level += 1
    return level
