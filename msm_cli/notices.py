"""Warnings as records: each has a code that never changes, beside words that may."""

import warnings
from collections.abc import Iterable

from msm_cli.errors import MsmWarning


class Notice(str):
    """Something that may make a result misleading. docs/warnings.md lists the codes."""

    code: str

    def __new__(cls, code: str, text: str) -> "Notice":
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Notice, (self.code, self.text)

    @property
    def text(self) -> str:
        return str.__str__(self)

    def about(self, subject: str) -> "Notice":
        """The same notice, saying which fit or table it concerns."""
        return Notice(self.code, f"{subject}: {self.text}")


def warn(notices: Iterable[str]) -> None:
    for notice in notices:
        warning = MsmWarning(str.__str__(notice))
        warning.code = getattr(notice, "code", "")
        warnings.warn(warning, stacklevel=3)
