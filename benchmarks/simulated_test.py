"""How often `msm compare --bootstrap` rejects a true model, and a false one: about four minutes on one core.

    python benchmarks/simulated_test.py            run it, and save the table in benchmarks/studies/
    python benchmarks/simulated_test.py --show     only print the saved results

A whole bootstrap for each data set would take days. The warp-speed method (Giacomini, Politis and White 2013) draws
one replicate for each data set, and sets every data set's statistic against the pool of those replicates.
"""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from msm_cli import api
from msm_cli.diagnose.comparing.simulated_tests import NullDistribution
from msm_cli.parallel.tasks import Workers
from msm_cli.results.comparing import SimulationWanted, simulate_nulls
from msm_cli.results.text_formats import csv_text

SAVED = Path(__file__).resolve().parent / "studies" / "simulated_test.csv"
LEVEL = 0.05
SUBJECTS = 200
RESAMPLES = 200  # of the data sets, for a Monte Carlo error that allows for the pool's own
LEAST_DF = 0.05  # with fewer the spline is a line, and the chi-square rejects nothing
STATES = {"healthy": 1, "ill": 2}
ONSET = "healthy -> ill"
RECOVERY = "ill -> healthy"

GOMPERTZ = {"hazard": "gompertz", "values": {"intercept": -2.5, "slope": 0.1}}
LOGNORMAL = {"hazard": "lognormal", "values": {"meanlog": 1.8, "log_sdlog": 0.1}}


def onset(hazard, **more):
    """People fall ill once."""
    return {"states": STATES, "data": {"exact_entry": []}, "transitions": {ONSET: hazard}, **more}


def episodes(**more):
    """People fall ill and recover, at constant rates."""
    return {"states": STATES, "transitions": [ONSET, RECOVERY], **more}


@dataclass(frozen=True)
class Design:
    test: str
    truth: str
    true_spec: dict
    smaller: dict
    larger: dict
    data_sets: int


SPLINE = onset({"hazard": "spline"}, fit={"smoothing": "ubre"})
RATES = {ONSET: {"values": {"intercept": -1.8}}, RECOVERY: {"values": {"intercept": -1.2}}}
ON_ONSET = {"transitions": {ONSET: 1}, "first_state": "independent"}
SD = ON_ONSET | {"values": {"subject": {"log_sd": -0.51}}}
FRAILTY = episodes(frailty=ON_ONSET)
DESIGNS = [
    Design("Gompertz against a spline", "Gompertz", onset(GOMPERTZ), onset({"hazard": "gompertz"}), SPLINE, 750),
    Design("Gompertz against a spline", "lognormal", onset(LOGNORMAL), onset({"hazard": "gompertz"}), SPLINE, 60),
    Design("no frailty against one", "no frailty", episodes(transitions=RATES), episodes(), FRAILTY, 200),
    Design("no frailty against one", "sd 0.6", episodes(transitions=RATES, frailty=SD), episodes(), FRAILTY, 40),
]


def one_data_set(design: Design, seed: int) -> tuple[float, float, float]:
    """The statistic, its edf, and the statistic of one cohort simulated from the smaller fit. NaN for a failure."""
    cohort = {"subjects": SUBJECTS, "visits": {"every": 1, "until": 10}}
    data = api.simulate(design.true_spec | {"simulate": cohort}, seed=seed)
    specs = {"smaller": design.smaller, "larger": design.larger}
    fits = [api.fit(spec | {"title": title}, data, jobs=1) for title, spec in specs.items()]
    smaller, larger = (fit.summary for fit in fits)
    if not (smaller["converged"] and larger["converged"]):
        return np.nan, np.nan, np.nan
    pair = ("smaller", "larger")
    null = simulate_nulls(fits, SimulationWanted(1, data, seed, Workers(jobs=1)), [pair])[pair]
    simulated = np.nan if null.failures else null.statistics[0]
    return smaller["minus2loglik"] - larger["minus2loglik"], larger["edf"] - smaller["edf"], simulated


def share_rejected(rows: pd.DataFrame) -> float:
    pool = NullDistribution(rows["simulated"].dropna().to_numpy(), failures=())
    return float(np.mean([pool.p_value(statistic) <= LEVEL for statistic in rows["statistic"]]))


def run(design: Design) -> dict[str, object]:
    rows = [one_data_set(design, seed) for seed in range(1, design.data_sets + 1)]
    fitted = pd.DataFrame(rows, columns=["statistic", "df", "simulated"]).dropna(subset="statistic")
    resampled = [share_rejected(fitted.sample(frac=1, replace=True, random_state=seed)) for seed in range(RESAMPLES)]
    by_chi_square = (fitted["df"] > LEAST_DF) & (chdtrc(fitted["df"], fitted["statistic"].clip(lower=0)) <= LEVEL)
    return {
        "test": design.test,
        "truth": design.truth,
        "data_sets": design.data_sets,
        "failed": design.data_sets - fitted["simulated"].count(),
        "rejected": share_rejected(fitted),
        "rejected_mcse": np.std(resampled, ddof=1),
        "rejected_by_chi_square": by_chi_square.mean(),
    }


def markdown() -> str:
    """The saved results, as a section of docs/validation.md."""
    lines = [
        "| test | truth | data sets | failed | rejected, by simulation | rejected, by chi-square |",
        "| --- | --- | --- | --- | --- | --- |",
    ]
    for row in pd.read_csv(SAVED).itertuples():
        rates = f"{row.rejected:.1%} ± {row.rejected_mcse:.1%} | {row.rejected_by_chi_square:.1%}"
        lines.append(f"| {row.test} | {row.truth} | {row.data_sets:,} | {row.failed} | {rates} |")
    method = (
        f"`python benchmarks/simulated_test.py`: how often `msm compare --bootstrap` rejects at the {LEVEL:.0%} level. "
        f"Each simulated data set has {SUBJECTS} subjects, seen yearly for 10 years, who can fall ill once. "
        "The spline's λ is chosen by UBRE. This uses the warp-speed method (Giacomini, Politis and White, 2013): "
        "each data set gets one bootstrap replicate, and its statistic is set against those of all the data sets. "
        "± is a Monte Carlo error, which allows for that pool's own. A data set has failed if any of its four fits "
        "did not converge. The last column is for a chi-square on the difference in edf, which `msm compare` withholds."
    )
    return "\n\n".join(["## Tests by simulation", method, "\n".join(lines)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--show", action="store_true", help="run nothing")
    arguments = parser.parse_args()
    if not arguments.show:
        warnings.simplefilter("ignore", api.MsmWarning)
        SAVED.write_bytes(csv_text(pd.DataFrame([run(design) for design in DESIGNS])).encode())
    print(markdown())


if __name__ == "__main__":
    main()
