"""How transitions, and the words that stand for several states, are written."""

import re
from typing import Any

from msm_cli.wording import shown

ARROW = re.compile(r"[-–—−]>|→")
ALIVE = "alive"  # every state that can be left
ANY = "any"  # at one end of a transition, every state


def ends(label: str) -> list[str]:
    """What stands between the arrows: two states, if the label is well formed."""
    return [part.strip() for part in ARROW.split(label.replace("-->", "->"))]


def label_of(source: str, target: str) -> str:
    return f"{source} -> {target}"


def standard_label(label: str) -> str:
    """The standard spelling, "well -> ill"."""
    return " -> ".join(ends(label))


def with_standard_labels(written: Any) -> Any:
    """Transitions in their standard spelling: one, a list of them, or the keys of a mapping."""
    if isinstance(written, str):
        return standard_label(written)
    if isinstance(written, list):
        return [standard_label(label) if isinstance(label, str) else label for label in written]
    if not isinstance(written, dict):
        return written
    by_label = {}
    for spelling, value in written.items():
        label = standard_label(str(spelling))
        if label in by_label:
            raise ValueError(f"{shown(label)} is listed twice.")
        by_label[label] = value
    return by_label


def matches(pattern: str, label: str) -> bool:
    """Whether a pattern such as `any -> dead` stands for this transition."""
    wanted = ends(pattern)
    return len(wanted) == 2 and all(end in (ANY, state) for end, state in zip(wanted, ends(label), strict=True))
