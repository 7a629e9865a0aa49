"""Warnings as records: each has a code that never changes, beside words that may."""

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


class QuietCodes:
    """The `quiet` of each spec that a command has opened."""

    def __init__(self) -> None:
        self.by_spec: list[tuple[str, ...]] = []

    def __contains__(self, code: str) -> bool:
        """Where fits are compared, all must agree, since a warning may be about any of them."""
        return bool(self.by_spec) and all(code in codes for codes in self.by_spec)


_quiet_codes: ContextVar[QuietCodes | None] = ContextVar("quiet_codes", default=None)


@contextmanager
def gathering_quiet_codes() -> Iterator[QuietCodes]:
    gathered = QuietCodes()
    token = _quiet_codes.set(gathered)
    try:
        yield gathered
    finally:
        _quiet_codes.reset(token)


def keep_quiet(codes: tuple[str, ...]) -> None:
    """Tell the terminal, if there is one, of a spec's `quiet`."""
    gathered = _quiet_codes.get()
    if gathered is not None:
        gathered.by_spec.append(codes)


def warn(notices: Iterable[Notice]) -> None:
    """Raise each as an `MsmWarning`, from the line that called the caller."""
    for notice in notices:
        warning = MsmWarning(notice.text)
        warning.code = notice.code
        warnings.warn(warning, stacklevel=3)
