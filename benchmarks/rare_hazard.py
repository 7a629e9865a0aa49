"""Profile intervals against Wald's for a rare hazard: about two minutes on one core.

python benchmarks/rare_hazard.py            run it, and save the table in benchmarks/studies/
python benchmarks/rare_hazard.py --show     only print the saved results
"""

import math
from pathlib import Path

import pandas as pd
from recording import run_or_show

from msm_cli import api

HERE = Path(__file__).resolve().parent
SPEC = HERE.parent / "specs" / "study_rare_hazard.yaml"
SAVED = HERE / "studies" / "rare_hazard.csv"
RARE = "well -> dead"
RATES = (0.003, 0.01, 0.03)  # a year

# What the saved table shows. Read this again whenever the study is run with other settings.
REMARKS = (
    "Profile intervals cover at least 94% of the time, and err on the safe side where the hazard is rarest. "
    "Wald's fail in two ways: there is none when the estimate heads for zero, and at the two lowest rates the "
    "rest miss too often."
)


def run(rate: float) -> pd.DataFrame:
    table = api.study(SPEC, overrides=[f"transitions.{RARE}.values.intercept={math.log(rate)}"], jobs=1)
    kept = ["target", "interval", "coverage", "replicates", "intervals", "failed"]
    return table[kept].assign(rate=rate)


def _coverage(row: pd.Series) -> str:
    """Of all the data sets, so that one with no interval counts as a miss."""
    total = row["replicates"] + row["failed"]
    share = row["coverage"] * row["intervals"] / total
    return f"{share:.1%} ± {math.sqrt(share * (1 - share) / total):.1%}"


def markdown() -> str:
    """The saved results, as a section of docs/validation.md."""
    table = pd.read_csv(SAVED)
    lines = [
        "| true hazard | profile | Wald | fits with no Wald interval | Wald, where there is one |",
        "| --- | --- | --- | --- | --- |",
    ]
    for rate, rows in table[table["target"] == RARE].groupby("rate"):
        by_kind = rows.set_index("interval")
        wald = by_kind.loc["normal"]
        cells = [
            f"{rate:g}",
            _coverage(by_kind.loc["profile"]),
            _coverage(wald),
            f"{1 - wald['intervals'] / wald['replicates']:.0%}",
            f"{wald['coverage']:.1%}",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    common = table[(table["target"] != RARE) & (table["interval"] == "profile")]["coverage"]
    method = (
        f"`python benchmarks/rare_hazard.py`: {(table['replicates'] + table['failed']).max()} replicates at each rate, "
        "of 60 simulated subjects seen yearly for 5 years (`specs/study_rare_hazard.yaml`). The table gives the "
        f"coverage of 95% intervals for the yearly hazard of {RARE}. A data set with no interval counts as a miss, "
        f"and ± is a Monte Carlo error. Fits that failed: {table.groupby('rate')['failed'].max().sum()}. "
        f"Profile intervals covered the two common hazards {common.min():.1%} to {common.max():.1%} of the time."
    )
    return "\n\n".join(["### Intervals for a rare hazard", method, "\n".join(lines), REMARKS])


if __name__ == "__main__":
    run_or_show(__doc__, SAVED, lambda: pd.concat(map(run, RATES)), markdown)
