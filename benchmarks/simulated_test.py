"""How often `msm compare --bootstrap` rejects a true model, and a false one: about two minutes on one core.

    python benchmarks/simulated_test.py            run it, and save the table in benchmarks/studies/
    python benchmarks/simulated_test.py --show     only print the saved results

A whole bootstrap for each data set would take days. The warp-speed method (Giacomini, Politis and White 2013) draws
one replicate for each data set, and sets every data set's statistic against the pool of those replicates.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from recording import run_or_show
from scipy.special import chdtrc

from msm_cli.data.steps import load_panel
from msm_cli.diagnose.comparing.simulated_tests import NullDistribution, NullSimulation
from msm_cli.estimate.fit import estimate
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.parallel.tasks import Workers
from msm_cli.simulate.data_file import simulate_design
from msm_cli.spec.load import load_spec
from msm_cli.spec.schema import Spec

SAVED = Path(__file__).resolve().parent / "studies" / "simulated_test.csv"
LEVEL = 0.05
SUBJECTS = 200
RESAMPLES = 200  # of the data sets, for a Monte Carlo error that allows for the pool's own
LEAST_DF = 0.05  # with fewer the spline is a line, and the chi-square rejects nothing
COMMON = {"states": {"healthy": 1, "ill": 2}, "data": {"exact_entry": []}}
COHORT = {"subjects": SUBJECTS, "visits": {"every": 1, "until": 10}}


def onset(hazard: dict, **more: object) -> Spec:
    """People fall ill once."""
    return load_spec(COMMON | {"transitions": {"healthy -> ill": hazard}} | more)


@dataclass(frozen=True)
class Design:
    truth: str  # the form of the true hazard
    values: dict[str, float]
    data_sets: int


DESIGNS = [
    Design("gompertz", {"intercept": -2.5, "slope": 0.1}, 450),
    Design("lognormal", {"meanlog": 1.8, "log_sdlog": 0.1}, 50),
]
PAIR = ("Gompertz", "spline")


def one_data_set(truth: Fitted, specs: list[Spec], seed: int) -> tuple[float, float, float]:
    """The statistic, its edf, and the statistic of one cohort simulated from the smaller fit. NaN for a failure."""
    data = simulate_design(truth, np.random.default_rng(seed)).data
    panel = load_panel(specs[0], data)  # the two specs read their data alike
    smaller, larger = (estimate(Model(spec, data_facts(spec, panel)), panel) for spec in specs)
    if not (smaller.converged and larger.converged):
        return np.nan, np.nan, np.nan
    fits = dict(zip(PAIR, [smaller.fitted, larger.fitted], strict=True))
    null = NullSimulation(fits, dict.fromkeys(PAIR, panel), 1, seed, Workers(jobs=1)).run([PAIR])[PAIR]
    simulated = np.nan if null.failures else null.statistics[0]
    return 2 * (larger.loglik - smaller.loglik), larger.edf - smaller.edf, simulated


def share_rejected(rows: pd.DataFrame) -> float:
    pool = NullDistribution(rows["simulated"].dropna().to_numpy(), failures=())
    return float(np.mean([pool.p_value(statistic) <= LEVEL for statistic in rows["statistic"]]))


def run(design: Design) -> dict[str, object]:
    truth = Fitted.from_values(onset({"hazard": design.truth, "values": design.values}, simulate=COHORT))
    specs = [onset({"hazard": "gompertz"}), onset({"hazard": "spline"}, fit={"smoothing": "ubre"})]
    rows = [one_data_set(truth, specs, seed) for seed in range(1, design.data_sets + 1)]
    fitted = pd.DataFrame(rows, columns=["statistic", "df", "simulated"]).dropna(subset="statistic")
    resampled = [share_rejected(fitted.sample(frac=1, replace=True, random_state=seed)) for seed in range(RESAMPLES)]
    by_chi_square = (fitted["df"] > LEAST_DF) & (chdtrc(fitted["df"], fitted["statistic"].clip(lower=0)) <= LEVEL)
    return {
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
        "| true hazard | data sets | failed | rejected, by simulation | rejected, by chi-square |",
        "| --- | --- | --- | --- | --- |",
    ]
    for row in pd.read_csv(SAVED).itertuples():
        rates = f"{row.rejected:.1%} ± {row.rejected_mcse:.1%} | {row.rejected_by_chi_square:.1%}"
        lines.append(f"| `{row.truth}` | {row.data_sets:,} | {row.failed} | {rates} |")
    method = (
        f"`python benchmarks/simulated_test.py`: how often `msm compare --bootstrap` rejects a Gompertz hazard "
        f"in favour of a spline, at the {LEVEL:.0%} level. "
        f"Each simulated data set has {SUBJECTS} subjects, seen yearly for 10 years, who can fall ill once. "
        "The spline's λ is chosen by UBRE. This uses the warp-speed method (Giacomini, Politis and White, 2013): "
        "each data set gets one bootstrap replicate, and its statistic is set against those of all the data sets. "
        "± is a Monte Carlo error, which allows for that pool's own. A data set has failed if any of its four fits "
        "did not converge. The last column is for a chi-square on the difference in edf, which `msm compare` withholds."
    )
    scope = (
        "The first row is the test's size, and the second its power. "
        "The tests of a frailty, of classes and of the Markov assumption by simulation have no such study."
    )
    return "\n\n".join(["### Tests by simulation", method, "\n".join(lines), scope])


if __name__ == "__main__":
    run_or_show(__doc__, SAVED, lambda: pd.DataFrame(map(run, DESIGNS)), markdown)
