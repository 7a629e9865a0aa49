"""A small life table, and its rates worked out without the package."""

import numpy as np
import pandas as pd

AGES = [40, 45, 50, 55, 60, 65, 70, 71, 72, 73, 74, 75, 80, 90, 100]
YEARS = [2000, 2002, 2003]


def table_rate(age, sex, year=2000):
    row_age = max(edge for edge in AGES if edge <= age)
    row_year = max(edge for edge in YEARS if edge <= year)
    return {"f": 0.004, "m": 0.007}[sex] * np.exp(0.08 * (row_age - 40)) * 0.9 ** (row_year - 2000)


def write_table(folder, by_year=False):
    years = YEARS if by_year else YEARS[:1]
    rows = [(age, sex, year, table_rate(age, sex, year)) for year in years for sex in "fm" for age in AGES]
    table = pd.DataFrame(rows, columns=["age", "sex", "year", "mx"])
    path = folder / "table.csv"
    (table if by_year else table.drop(columns="year")).to_csv(path, index=False)
    return path


def table_spec(path, **changes):
    """Illness and death, with the table alone for the well and an excess for the ill."""
    return {
        "states": {"well": 1, "ill": 2, "dead": 3},
        "data": {"exact_entry": ["dead"], "censored": {99: "alive"}},
        "derive": {"age": "age0 + time"},
        "life_table": {"file": str(path), "age": "age", "by": ["sex"], "rate": "mx"},
        "transitions": {
            "well -> ill": {"values": {"intercept": -2}},
            "well -> dead": {"life_table": "only"},
            "ill -> dead": {"life_table": "add", "values": {"intercept": -1.5}},
        },
    } | changes
