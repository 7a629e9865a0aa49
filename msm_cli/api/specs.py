"""Reading the spec that a function is given. Nothing here loads numpy."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from msm_cli.notices import keep_quiet
from msm_cli.spec.load import load_spec
from msm_cli.spec.schema import Spec

SpecSource = str | Path | Mapping[str, Any]


def read_spec(source: SpecSource, overrides: Sequence[str] = (), seed: int | None = None) -> Spec:
    spec = load_spec(source, [*as_list(overrides), *override("seed", seed)])
    keep_quiet(spec.quiet)
    return spec


def override(key: str, value: int | None) -> list[str]:
    """The change to a spec that an argument stands for, if it was given."""
    return [] if value is None else [f"{key}={value}"]


def as_list(texts: str | Iterable[str] | None) -> list[str]:
    """None is no text, and one may be given without its brackets. A state or level may be a number."""
    if texts is None:
        return []
    if isinstance(texts, str) or not isinstance(texts, Iterable):
        return [str(texts)]
    return [str(text) for text in texts]
