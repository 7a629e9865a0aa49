"""Warnings as records: each has a code that never changes, beside words that may."""

import warnings
from collections.abc import Iterable

from msm_cli.errors import MsmWarning

UNCODED = "uncoded"  # the code of every warning in a folder that was saved without codes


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

    def as_dict(self) -> dict[str, str]:
        """For JSON. `Notice(**...)` makes it again."""
        return {"code": self.code, "text": self.text}

    def about(self, subject: str) -> "Notice":
        """The same notice, saying which fit or table it concerns."""
        return Notice(self.code, f"{subject}: {self.text}")


def coded(warnings: Iterable[Notice | str]) -> tuple[Notice, ...]:
    """These warnings, with the code `uncoded` for any that is bare text."""
    return tuple(warning if isinstance(warning, Notice) else Notice(UNCODED, warning) for warning in warnings)


def warn(notices: Iterable[Notice | str]) -> None:
    """Raise each as an `MsmWarning`, from the line that called the caller."""
    for notice in coded(notices):
        warning = MsmWarning(notice.text)
        warning.code = notice.code
        warnings.warn(warning, stacklevel=3)
