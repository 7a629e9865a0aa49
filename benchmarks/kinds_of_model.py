"""The coverage of the default 95% intervals, for every kind of model: about ten minutes on two cores.

    python benchmarks/kinds_of_model.py            run it, and save the table in benchmarks/studies/
    python benchmarks/kinds_of_model.py --show     only print the saved results

The designs are in specs/kinds_of_model.yaml. Kinds that have a study of their own take their row from its table.
"""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import studies
import yaml
from recording import run_or_show, table

from msm_cli import api

HERE = Path(__file__).resolve().parent
DESIGNS = yaml.safe_load((HERE / "specs" / "kinds_of_model.yaml").read_text(encoding="utf-8"))
SAVED = HERE / "studies" / "kinds_of_model.csv"
KEPT = ["part", "target", "term", "truth", "bias", "empirical_sd", "coverage", "replicates", "intervals", "failed"]


@dataclass(frozen=True)
class Recorded:
    study: str  # its name in studies.py
    subjects: int
    fit: str | None = None  # if it has several


RECORDED = {
    "Missed visits, by a selection model": Recorded("missed_visits", 200, fit="selection"),
    "Semi-Markov, with unknown onsets": Recorded("onset_2", 1500, fit="integrate"),
    "Semi-Markov, with recovery": Recorded("stays_1000", 1000),
    "The same, in a smaller cohort": Recorded("stays", 400),
    "A frailty": Recorded("frailty", 400),
    "A frailty, among survivors recruited late": Recorded("frailty_late", 400),
    "A random effect of 40 centres": Recorded("centres", 2000),
}


def run(kind: str) -> pd.DataFrame:
    with contextlib.chdir(HERE.parent):  # from where a design names its life table
        measures = api.study(DESIGNS["common"] | DESIGNS["kinds"][kind])
    return measures[KEPT].assign(kind=kind)


def _range(coverages: pd.Series) -> str:
    if coverages.empty:
        return ""
    if len(coverages) == 1:
        return f"{coverages.item():.1%}"
    return f"{coverages.min():.1%} to {coverages.max():.1%} ({len(coverages)})"


def _row(kind: str, subjects: int, measures: pd.DataFrame) -> list[object]:
    """A fit that failed or gave no interval counts as a miss."""
    measures = measures.dropna(subset="truth")
    data_sets = measures["replicates"] + measures["failed"]
    coverage = measures["coverage"] * measures["intervals"] / data_sets
    is_probability = measures["part"] == "probability"
    is_sd = measures["term"].str.fullmatch(r"sd(\(.*\))?")
    is_coefficient = ~(is_probability | is_sd | (measures["part"] == "expectancy"))
    ranges = [_range(coverage[chosen]) for chosen in (is_coefficient, is_probability, is_sd)]
    return [kind, f"{subjects:,}", data_sets.max(), *ranges]


def markdown() -> str:
    """The saved results, as a section of docs/validation.md."""
    subjects = DESIGNS["common"]["simulate"]["subjects"]
    rows = [_row(kind, subjects, measures) for kind, measures in pd.read_csv(SAVED).groupby("kind", sort=False)]
    for kind, recorded in RECORDED.items():
        measures = studies.saved(recorded.study)
        if recorded.fit:
            measures = measures[measures["fit"] == recorded.fit]
        rows.append(_row(kind, recorded.subjects, measures))
    header = ["kind of model", "subjects", "data sets", "coefficients", "probabilities at 5 years", "sd"]
    return f"""### Every kind of model

`python benchmarks/kinds_of_model.py`: the least and greatest coverage of the default 95% intervals, and in brackets
over how many quantities. A fit that failed, or gave no interval, counts as a miss. With 200 data sets a coverage has a
Monte Carlo error of 1.5%, so among ten honest intervals one may well show 92%, and another 98%. The last
{len(RECORDED)} rows are from the studies in `specs/`.

{table(header, rows)}

{REMARKS}"""


# What the saved table shows. Read this again whenever the study is run with other settings.
REMARKS = (
    "Only the smaller cohort with recovery falls clearly short: [see below](#shapes-of-stays-with-recovery). "
    "Probabilities have intervals from 400 normal draws. Nothing here covers pooled imputations, which `msm study` "
    "cannot simulate, nor priors, few centres, or a frailty that is near 0 or not normal. "
    "`python benchmarks/studies.py --show` has the bias and coverage of each term in the last rows."
)

if __name__ == "__main__":
    run_or_show(__doc__, SAVED, lambda: pd.concat(map(run, DESIGNS["kinds"])), markdown)
