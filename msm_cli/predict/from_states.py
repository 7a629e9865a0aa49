"""`--from-state`: only the rows of a prediction that start in some states."""

from collections.abc import Sequence

import pandas as pd

from msm_cli.callers import option
from msm_cli.errors import InputError
from msm_cli.model.facts import matching_level
from msm_cli.predict.table_words import MARGINAL
from msm_cli.spec.labels import ends


def chosen_origins(keys: pd.DataFrame, wanted: Sequence[str]) -> list[str]:
    """The wanted states as the table spells them. One from which no row starts is an error."""
    if not wanted:
        return []
    origins = list(dict.fromkeys(_origins(keys)))
    chosen = []
    for typed in wanted:
        origin = matching_level(typed, origins)
        if origin is None:
            message = f"{option('--from-state')}: no row starts from {typed}. They start from: {', '.join(origins)}."
            if typed == MARGINAL and "from_state" in keys:
                message += f" For {MARGINAL} rows, give {option('--start')}."
            raise InputError(message)
        chosen.append(origin)
    return chosen


def rows_from(table: pd.DataFrame, origins: Sequence[str]) -> pd.DataFrame:
    """With no origins, all rows."""
    return table[_origins(table).isin(origins)].reset_index(drop=True) if origins else table


def _origins(table: pd.DataFrame) -> pd.Series:
    if "from_state" in table:
        return table["from_state"]
    return table["transition"].map(lambda label: ends(label)[0])
