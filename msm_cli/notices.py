"""Warnings as records: each has a code that never changes, beside words that may."""

import warnings
from collections.abc import Iterable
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


def warn(notices: Iterable[Notice]) -> None:
    """Raise each as an `MsmWarning`, from the line that called the caller."""
    for notice in notices:
        warning = MsmWarning(notice.text)
        warning.code = notice.code
        warnings.warn(warning, stacklevel=3)
