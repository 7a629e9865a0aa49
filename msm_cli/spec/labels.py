"""How transitions are written."""

import re

ARROW = re.compile(r"[-–—−]>|→")


def ends(label: str) -> list[str]:
    """What stands between the arrows: two states, if the label is well formed."""
    return [part.strip() for part in ARROW.split(label.replace("-->", "->"))]


def label_of(source: str, target: str) -> str:
    return f"{source} -> {target}"


def tidy(label: str) -> str:
    """The standard spelling, "well -> ill"."""
    return " -> ".join(ends(label))
