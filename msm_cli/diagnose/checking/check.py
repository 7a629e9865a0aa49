"""What a check of fit takes and gives."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Check:
    name: str  # saved as diagnostics/<name>.csv
    title: str
    table: pd.DataFrame
    shows: str  # in plain words
    cannot: str  # what it cannot show
    verdict: str  # one sentence on what it found here
    flagged: bool
    extras: dict[str, pd.DataFrame] = field(default_factory=dict)  # for its plot: diagnostics/<name>_<key>.csv


@dataclass(frozen=True)
class CheckOptions:
    by: str | None = None  # a name in `Panel.columns`
    bootstrap: int = 0  # refits behind the p-value of the moves
    influence: int = 0  # how many subjects to name
    external: bool = False  # the model was not fitted to these data
    state_table: pd.DataFrame | None = None  # of the fitted data: with it, other data are also predicted and scored
    seed: int | None = None  # None: the spec's
