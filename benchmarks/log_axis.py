"""Splines in t against splines in log t, on the same simulated data sets: about a minute on one core.

    python benchmarks/log_axis.py            run it, and save the table in benchmarks/studies/
    python benchmarks/log_axis.py --show     only print the saved results

`msm study` makes the replicates. This pools their hazards over periods, and scores them on the log scale.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from recording import run_or_show

from msm_cli import api

SAVED = Path(__file__).resolve().parent / "studies" / "log_axis.csv"
REPLICATES = 40
SUBJECTS = 300
AXES = ("linear", "log")
PERIODS = {"early": [0.1, 0.25, 0.5, 1.0], "later": [2.0, 4.0, 6.0, 8.0, 10.0]}  # the years at which hazards are scored

# None is a Weibull, which a spline in log t would fit at no cost. The Gompertz is straight in t, and favours that axis.
TRUE_HAZARDS = {
    "rises from 0": {"hazard": "lognormal", "values": {"meanlog": 1.25, "log_sdlog": 0}},
    "nearly level": {"hazard": "lognormal", "values": {"meanlog": 2.5, "log_sdlog": 0.7}},
    "falls steeply": {"hazard": "lognormal", "values": {"meanlog": 3.0, "log_sdlog": 1.3}},
    "Gompertz": {"hazard": "gompertz", "values": {"intercept": -2.5, "slope": 0.1}},
}
DESIGNS = {
    "A": {"healthy -> ill": "rises from 0", "healthy -> dead": "nearly level", "ill -> dead": "Gompertz"},
    "B": {"healthy -> ill": "rises from 0", "healthy -> dead": "falls steeply", "ill -> dead": "Gompertz"},
}
COMMON = {"states": {"healthy": 1, "ill": 2, "dead": 3}, "data": {"exact_entry": ["dead"], "follow_up_end": 15}}

# What the saved table shows. Read this again whenever the study is run with other settings.
REMARKS = (
    "Where a hazard bends sharply after the origin, log t cuts the early error by about a third or more, and its bands "
    "cover far more often, though not always at 95%. It is no cure for all. It does badly in the first year of the "
    "Gompertz hazard, when nobody has yet been seen ill: it carries on as a Weibull, which goes to 0, while the truth "
    "is level. Keep `axis: linear` for such a move. Its later band for the steeply falling hazard may be too narrow: "
    "in another 40 data sets it covered 78% ± 6%."
)


def true_model(design: str) -> dict[str, object]:
    transitions = {transition: TRUE_HAZARDS[shape] for transition, shape in DESIGNS[design].items()}
    cohort = {"subjects": SUBJECTS, "visits": {"every": 1, "until": 15}}
    return COMMON | {"transitions": transitions, "simulate": cohort}


def fitted_hazards(design: str, times: list[float]) -> pd.DataFrame:
    """Each replicate's estimates and intervals from `msm study`, with their truth. Its fits are named by their axis."""
    fits = {}
    for axis in AXES:
        splines = [f"transitions.{move}.hazard={{form: spline, axis: {axis}}}" for move in DESIGNS[design]]
        fits[axis] = {"set": [*splines, "fit.smoothing=reml"]}
    study = {"replicates": REPLICATES, "hazards": times, "fits": fits}
    with tempfile.TemporaryDirectory() as folder:
        table = api.study(true_model(design) | {"study": study}, output=folder, jobs=1)
        rows = pd.read_csv(Path(folder, "replicates.csv"))
    keys = ["fit", "part", "target", "term"]
    rows = rows[rows["part"] == "hazard_rate"].merge(table[[*keys, "truth"]], on=keys)
    return rows.rename(columns={"fit": "axis", "target": "transition"})


def run(design: str) -> pd.DataFrame:
    """A row for each transition, period and axis."""
    period_of = {f"at {time:g}": period for period, times in PERIODS.items() for time in times}
    rows = fitted_hazards(design, [time for times in PERIODS.values() for time in times])
    rows["period"] = rows["term"].map(period_of)
    rows["covered"] = rows["truth"].between(rows["lower"], rows["upper"])
    rows["squared_error"] = np.log(rows["estimate"] / rows["truth"]) ** 2
    rows["width"] = np.log(rows["upper"] / rows["lower"])

    # The times of one replicate are not independent, so Monte Carlo errors come from the replicates' means.
    keys = ["transition", "period", "axis"]
    measures = ["covered", "squared_error", "width"]
    by_replicate = rows.groupby([*keys, "replicate"], sort=False)[measures].mean().groupby(keys, sort=False)
    rmse = np.sqrt(by_replicate["squared_error"].mean())
    summary = {
        "replicates": REPLICATES,
        "converged": by_replicate.size(),
        "coverage": by_replicate["covered"].mean(),
        "coverage_mcse": by_replicate["covered"].sem(),
        "rmse": rmse,
        "rmse_mcse": by_replicate["squared_error"].sem() / (2 * rmse),  # by the delta method
        "median_width": by_replicate["width"].median(),
    }
    return pd.DataFrame(summary).reset_index().assign(design=design)


def markdown() -> str:
    """The saved results, as a section of docs/validation.md."""
    table = pd.read_csv(SAVED)
    lines = [
        "| design | hazard | years | coverage, t | coverage, log t | RMSE, t | RMSE, log t | width, t | width, log t |",
        "| --- | --- | --- | --- | --- | --- | --- | --- | --- |",
    ]
    for (design, transition, period), rows in table.groupby(["design", "transition", "period"], sort=False):
        by_axis = list(rows.set_index("axis").loc[list(AXES)].itertuples())
        cells = [
            design,
            f"{transition} ({DESIGNS[design][transition]})",
            f"{PERIODS[period][0]:g} to {PERIODS[period][-1]:g}",
            *(f"{row.coverage:.0%} ± {row.coverage_mcse:.0%}" for row in by_axis),
            *(f"{row.rmse:.2f} ± {row.rmse_mcse:.2f}" for row in by_axis),
            *(f"{row.median_width:.2f}" for row in by_axis),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    unconverged = (table["replicates"] - table["converged"]).groupby([table["axis"], table["design"]]).max()
    method = (
        f"`python benchmarks/log_axis.py`: {table['replicates'].max()} replicates of {SUBJECTS} simulated subjects, "
        "seen yearly for 15 years, with exact deaths. Each data set is fitted on both axes, "
        "with cubic splines of size 10, REML "
        f"and the exact grid. Fits left out for not converging: {unconverged['linear'].sum()} in t, and "
        f"{unconverged['log'].sum()} in log t. "
        "Coverage is that of the pointwise 95% band. The RMSE and the band's median width are of the log-hazard, "
        "and ± is a Monte Carlo error. The true hazards are lognormal, but for the Gompertz."
    )
    return "\n\n".join(["### Splines in log time", method, "\n".join(lines), REMARKS])


if __name__ == "__main__":
    run_or_show(__doc__, SAVED, lambda: pd.concat(map(run, DESIGNS)), markdown)
