"""The starting mix in words, for a table that rests on it but has no `start_share` to show."""

import numpy as np
import pandas as pd

from msm_cli.model.display_names import DisplayNames
from msm_cli.predict.table_words import MARGINAL, START_SHARE

MOST_MIXES_DESCRIBED = 12


def mix_notes(names: DisplayNames, table: pd.DataFrame) -> list[str]:
    """From a table with rows from every state. A profile or a time is named only if the mix depends on it."""
    mixes = _mixes(table)
    if mixes.empty:
        return []
    differs_by_profile = _differs_within(mixes, "time")
    differs_by_time = _differs_within(mixes, "profile")
    sentences: dict[str, None] = {}
    for (profile, time), rows in mixes.groupby(["profile", "time"], sort=False):
        whose = f" of {names.profile(str(profile))}" if differs_by_profile else ""
        when = f" at {time:g}" if differs_by_time else ""
        shares = zip(rows["from_state"], rows[START_SHARE], strict=True)
        parts = ", ".join(f"{names.state(state)} {share:.1%}" for state, share in shares if share > 0)
        sentences[f"Starting mix{whose}{when}: {parts}."] = None
        if len(sentences) > MOST_MIXES_DESCRIBED:
            rest = f"For the other mixes, see {START_SHARE} in the long table from every state."
            return [*list(sentences)[:MOST_MIXES_DESCRIBED], rest]
    return list(sentences)


def uses_mix(table: pd.DataFrame) -> bool:
    return "from_state" in table and bool((table["from_state"] == MARGINAL).any())


def hides_mix(table: pd.DataFrame) -> bool:
    """Whether it has `marginal` rows, but not all the shares behind them."""
    if not uses_mix(table):
        return False
    totals = _mixes(table).groupby(["profile", "time"])[START_SHARE].sum()
    return totals.empty or not np.allclose(totals, 1)


def _mixes(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each profile, starting time and state that has a share."""
    keys = ["profile", "time", "from_state"]
    rows = table.rename(columns={"from_time": "time"}).reindex(columns=[*keys, START_SHARE])
    return rows.dropna(subset=START_SHARE).drop_duplicates(keys)


def _differs_within(mixes: pd.DataFrame, key: str) -> bool:
    shares = mixes.groupby([key, "from_state"])[START_SHARE]
    return not np.allclose(shares.min(), shares.max())
