"""What a summary.json must hold for the commands that read it. It may hold more."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

Number = float | None  # JSON has null for what is not finite


class _Record(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _Note(_Record):
    action: str
    count: int
    unit: str
    reason: str


class _Data(_Record):
    name: str
    path: str | None
    checksum: str
    notes: list[_Note]


class _Spline(_Record):
    model_config = ConfigDict(alias_generator=lambda name: name.removesuffix("_"))

    target: str
    term: str
    lambda_: Number
    edf: Number


class _Fingerprint(_Record):
    records: str
    intervals: list[float]
    exact_times: str
    all_entries_seen: list[str]
    first_state: bool
    selection: bool
    onset: str
    healthy_at: Number
    grid: Any


class _Bootstrap(_Record):
    type: str
    replicates: int
    failed: int


class _Metropolis(_Record):
    chains: int
    r_hat: Number


class _Summary(_Record):
    version: str
    title: str
    fitted: bool
    converged: bool
    iterations: int
    n_subjects: int
    n_rows: int
    n_parameters: int
    edf: Number
    minus2loglik: Number
    aic: Number
    grid_error: Number
    splines: list[_Spline]
    covariance: Literal["observed", "scoring", "sandwich"] | None
    intervals: Literal["simulation", "bootstrap", "metropolis"] | None
    level: float
    seed: int
    warnings: list[str]
    data: _Data
    likelihood: _Fingerprint | None = None
    bootstrap: _Bootstrap | None = None
    metropolis: _Metropolis | None = None


def check_summary(summary: object) -> None:
    """Raise a ValueError that names the first key that is missing or of the wrong type."""
    try:
        _Summary.model_validate(summary)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"])) or "the whole"
        raise ValueError(f"{key} is missing" if problem["type"] == "missing" else f"{key} has a wrong value") from None
