"""Reading the spec that a function is given. Nothing here loads numpy."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from msm_cli.errors import MsmWarning
from msm_cli.spec.load import load_spec
from msm_cli.spec.schema import Spec

SpecSource = str | Path | Mapping[str, Any]


def read_spec(source: SpecSource, overrides: Sequence[str] = (), seed: int | None = None) -> Spec:
    overrides = [overrides] if isinstance(overrides, str) else list(overrides)
    return load_spec(source, overrides + ([] if seed is None else [f"seed={seed}"]))


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, MsmWarning, stacklevel=3)
