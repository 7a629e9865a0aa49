"""The results of a fit, which hold nothing of any subject."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from msm_cli.model.fitted import Fitted
from msm_cli.notices import Notice
from msm_cli.results.summary import Summary


@dataclass(frozen=True, repr=False)
class Results:
    """A fit. Its `summary`, `estimates`, `state_table` and `life_expectancy` are public; the rest may change."""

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
        return f"<Results of {self.fitted.spec.name}: {self.typed_summary.n_subjects} subjects>"
