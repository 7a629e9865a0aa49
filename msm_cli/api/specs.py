"""Reading the spec that a function is given. Nothing here loads numpy."""

from collections.abc import Mapping, Sequence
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


def as_list(texts: str | Sequence[str]) -> list[str]:
    """One text may be given without its brackets."""
    return [texts] if isinstance(texts, str) else list(texts)
