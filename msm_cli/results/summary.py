"""A fit in figures. The fields of `Summary` are the keys of summary.json, in their order."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, InstanceOf, TypeAdapter, ValidationError

from msm_cli.data.panel import Note
from msm_cli.diagnose.comparing.fingerprint import Fingerprint
from msm_cli.estimate.equal_visit_rates import EqualRatesTest
from msm_cli.estimate.records import BootstrapRun
from msm_cli.notices import UNCODED, Notice

FORMAT = 1  # of a results folder. Adding a key does not change it, since readers pass over those they do not know.

Number = float | None  # JSON has null for what is not finite


@dataclass(frozen=True)
class FittedData:
    """Enough to find the data again, and to tell whether they have changed."""

    name: str
    checksum: str
    notes: list[Note]
    path: str | None  # from the results folder; None for a frame or standard input


@dataclass(frozen=True)
class SplineSummary:
    """A `SplineFit` as it is saved, where a number may be null."""

    target: str
    term: str
    lambda_: Annotated[Number, Field(alias="lambda")]
    edf: Number


@dataclass(frozen=True)
class RandomSummary:
    """A `RandomFit` as it is saved, where a number may be null."""

    target: str
    term: str
    levels: int
    sd: float
    lower: float
    upper: Number
    edf: Number


@dataclass(frozen=True, kw_only=True)
class MetropolisSummary:
    """A `MetropolisRun` as it is saved, where a number may be null."""

    chains: int
    draws: int | None = None
    acceptance: Number = None
    r_hat: Number
    effective_size: Number = None


@dataclass(frozen=True)
class Seconds:
    read: float
    fit: float
    total: float


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A saved summary must have every key that has no default here."""

    format: int = FORMAT
    version: str
    title: str
    fitted: bool  # or else only evaluated at the spec's values
    converged: bool
    iterations: int
    n_subjects: int
    n_rows: int
    n_parameters: int
    edf: Number
    minus2loglik: Number
    minus2loglik_penalised: Number = None
    aic: Number
    likelihood: Fingerprint | None = None
    grid_error: Number
    splines: list[SplineSummary]
    random: list[RandomSummary] | None = None
    covariance: Literal["observed", "scoring", "sandwich"] | None
    design_df: int | None = None  # sampling units less strata, if the variance rests on those
    intervals: Literal["simulation", "bootstrap", "metropolis"] | None
    level: float
    seed: int
    notices: tuple[InstanceOf[Notice], ...] = ()  # saved twice: as `warnings`, and with their codes as `notices`
    data: FittedData
    imputations: int | None = None  # how many fits were pooled
    bootstrap: BootstrapRun | None = None
    metropolis: MetropolisSummary | None = None
    equal_visit_rates: EqualRatesTest | None = None
    seconds: Seconds | None = None
    as_read: Mapping[str, Any] = field(default_factory=dict, repr=False)  # for keys that this version does not know

    @property
    def did_not_converge(self) -> bool:
        return self.fitted and not self.converged

    def as_dict(self) -> dict[str, Any]:
        """The content of summary.json."""
        document: dict[str, Any] = {}
        for key, value in asdict(self, dict_factory=_json_object).items():
            if key == "notices":
                document["warnings"] = [notice.text for notice in self.notices]
                document["notices"] = [notice.as_dict() for notice in self.notices]
            elif key != "as_read":
                document[key] = value
        return _overlaid(dict(self.as_read), document)

    @classmethod
    def from_dict(cls, document: Any, *, allow_inf_nan: bool = False) -> "Summary":
        """Raises a ValueError that names the first key that is missing or of the wrong type."""
        if not isinstance(document, dict):
            raise ValueError("the whole has a wrong value")
        figures = {key: value for key, value in document.items() if key not in ("notices", "as_read")}
        summary = _validated(cls, figures, allow_inf_nan)
        warnings = _validated(_SavedWarnings, document, allow_inf_nan)
        return replace(summary, notices=warnings.with_codes(), as_read=document)


def note_text(note: Note) -> str:
    """As in "Dropped 22 rows: ...", without a full stop."""
    unit = note.unit.removesuffix("s") if note.count == 1 else note.unit
    return f"{note.action.capitalize()} {note.count:,} {unit}: {note.reason}"


@dataclass(frozen=True)
class _SavedNotice:
    code: str
    text: str


@dataclass(frozen=True)
class _SavedWarnings:
    warnings: list[str]
    notices: tuple[_SavedNotice, ...] = ()  # version 1.0 saved none

    def with_codes(self) -> tuple[Notice, ...]:
        codes = {notice.text: notice.code for notice in self.notices}
        return tuple(Notice(codes.get(text, UNCODED), text) for text in self.warnings)


_LEFT_OUT_IF_NONE = (
    "random",
    "design_df",
    "likelihood",
    "imputations",
    "bootstrap",
    "extreme",
    "metropolis",
    "outcomes",
    "prompted",
    "equal_visit_rates",
    "seconds",
)


def _json_object(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    present = [(name, value) for name, value in fields if value is not None or name not in _LEFT_OUT_IF_NONE]
    return {name.removesuffix("_"): value for name, value in present}


def _overlaid(saved: Any, known: Any) -> Any:
    """`known`, with whatever further keys `saved` has at any depth, each in its place."""
    if isinstance(saved, dict) and isinstance(known, dict):
        return saved | {key: _overlaid(saved.get(key), value) for key, value in known.items()}
    if isinstance(saved, list) and isinstance(known, list) and len(saved) == len(known):
        return list(map(_overlaid, saved, known))
    return known


@cache
def _validator(record: Any, allow_inf_nan: bool) -> TypeAdapter:
    # For a list of one, since pydantic takes no settings for a bare dataclass.
    return TypeAdapter(list[record], config=ConfigDict(strict=True, allow_inf_nan=allow_inf_nan))


def _validated(record: type, document: dict[str, Any], allow_inf_nan: bool) -> Any:
    try:
        return _validator(record, allow_inf_nan).validate_json(json.dumps([document]))[0]
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"][1:])) or "the whole"
        fault = "is missing" if problem["type"] == "missing" else "has a wrong value"
        raise ValueError(f"{key} {fault}") from None
