"""The results of a fit, which hold nothing of any subject."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice
from msm_cli.results.summary import Summary


@dataclass(frozen=True, repr=False)
class Results:
    """A fit. Its `summary`, `estimates`, `covariance`, `state_table` and `life_expectancy` are public."""

    typed_summary: Summary
    fitted: Fitted
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by the stems of their files
    folder: Path | None = None
    failure: Exception | None = None  # what stopped the resampling, if something did

    @cached_property
    def summary(self) -> dict[str, Any]:
        """summary.json as a dict, for users. The package itself reads `typed_summary`."""
        return self.typed_summary.as_dict()

    @property
    def estimates(self) -> pd.DataFrame:
        return self.tables["estimates"]

    @property
    def covariance(self) -> pd.DataFrame | None:
        """Of the rows of `estimates`, by part, target and term. None if nothing was estimated.

        It is G V G', for the covariance V of the free parameters and the coefficients' gradients G.
        """
        fitted = self.fitted
        if fitted.covariance is None:
            return None
        matrix = fitted.gradients @ fitted.covariance @ fitted.gradients.T
        is_undetermined = self.estimates["std_error"].isna().to_numpy() & ~fitted.model.parameters.is_fixed
        matrix[is_undetermined, :] = np.nan
        matrix[:, is_undetermined] = np.nan
        labels = pd.MultiIndex.from_frame(self.estimates[["part", "target", "term"]])
        return pd.DataFrame(matrix, index=labels, columns=labels)

    @property
    def state_table(self) -> pd.DataFrame:
        return self.tables["state_table"]

    @property
    def life_expectancy(self) -> pd.DataFrame | None:
        return self.tables.get("life_expectancy")

    def with_summary(self, **changes: Any) -> "Results":
        return replace(self, typed_summary=replace(self.typed_summary, **changes))

    def with_notices(self, *notices: Notice) -> "Results":
        return self.with_summary(notices=(*self.typed_summary.notices, *notices))

    def with_time_spent(self, further_seconds: float) -> "Results":
        seconds = self.typed_summary.seconds
        assert seconds
        return self.with_summary(seconds=replace(seconds, total=seconds.total + further_seconds))

    def __repr__(self) -> str:
        summary = self.typed_summary
        facts = [f"{summary.n_subjects:,} subjects", f"{summary.n_parameters} parameters"]
        if summary.minus2loglik is not None:
            facts.append(f"-2 log L {summary.minus2loglik:.3f}")
        if summary.did_not_converge:
            facts.append("NOT CONVERGED")
        return f"<Results of {self.fitted.spec.name}: {', '.join(facts)}>"
