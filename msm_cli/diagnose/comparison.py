"""Comparison from a summary's dict, for callers that do not fill a `ComparedFit`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from msm_cli.diagnose.comparing import comparable
from msm_cli.diagnose.comparing.comparable import ComparedFit
from msm_cli.diagnose.comparing.comparison import compare_fits
from msm_cli.diagnose.comparing.fingerprint import Fingerprint
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.spec.schema import Spec


@dataclass(frozen=True)
class Candidate:
    name: str
    summary: Mapping[str, Any]
    spec: Spec

    def typed(self) -> ComparedFit:
        summary = self.summary
        numbers = {key: math.nan if summary[key] is None else summary[key] for key in ("edf", "minus2loglik", "aic")}
        return ComparedFit(
            name=self.name,
            spec=self.spec,
            was_fitted=summary["fitted"],
            converged=summary["converged"],
            n_subjects=summary["n_subjects"],
            n_rows=summary["n_rows"],
            n_parameters=summary["n_parameters"],
            has_splines=bool(summary["splines"]),
            fingerprint=Fingerprint.from_dict(summary["likelihood"]) if summary.get("likelihood") else None,
            **numbers,
        )


def why_not_ranked(fit: Candidate) -> str | None:
    return comparable.why_not_ranked([fit.typed()])


def why_not_comparable(one: Candidate, other: Candidate) -> str | None:
    return comparable.why_not_ranked([one.typed(), other.typed()])


def comparison(fits: Sequence[Candidate], models: Sequence[Model]) -> tuple[pd.DataFrame, list[Notice]]:
    return compare_fits([fit.typed() for fit in fits], models)
