"""The range of the times and of each covariate, in which a wrong unit or a code such as -9 stands out."""

import numpy as np
import pandas as pd

from msm_cli.arrays import Column
from msm_cli.data.dates import DAYS_IN
from msm_cli.data.panel import Panel
from msm_cli.spec.schema import Spec
from msm_cli.wording import listed

LEVELS_SHOWN = 6


def value_ranges(spec: Spec, panel: Panel) -> pd.DataFrame:
    """A row for each `name`, with its `values` in words, and its `lowest` and `highest` if it is a number."""
    time = spec.data.time
    dates = spec.data.dates
    rows = [_summary(f"{time} ({dates.unit} since {dates.since})" if dates else time, panel.time)]
    if panel.calendar:
        day = panel.calendar.origins[panel.subject] + panel.time * DAYS_IN[panel.calendar.unit]
        ends = [panel.time_text(row, panel.time[row]) for row in (int(day.argmin()), int(day.argmax()))]
        rows.append({"name": time, "values": " to ".join(ends)})
    for name in spec.model_names:
        if name in panel.columns and name != time:
            rows.append(_summary(name, panel.columns[name]))
    return pd.DataFrame(rows, columns=["name", "values", "lowest", "highest"])


def _summary(name: str, column: Column) -> dict[str, str | float]:
    if isinstance(column, pd.Categorical):
        return {"name": name, "values": listed(sorted(column.categories), LEVELS_SHOWN)}
    numbers = column[np.isfinite(column)]
    if not len(numbers):
        return {"name": name, "values": "blank"}
    lowest = numbers.min()
    highest = numbers.max()
    return {"name": name, "values": f"{_short(lowest)} to {_short(highest)}", "lowest": lowest, "highest": highest}


def _short(number: float) -> str:
    """Six digits, but never an exponent in place of the digits of a time such as seconds since 1970."""
    return f"{number:.0f}" if 1e5 <= abs(number) < 1e15 else f"{number:.6g}"
