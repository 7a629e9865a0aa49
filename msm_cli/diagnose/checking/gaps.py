"""Where a Kaplan-Meier curve is furthest from the mean fitted curve, and whether chance explains it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Floats
from msm_cli.diagnose.checking.chance import variance_inflation
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.checking.subject_curves import SurvivalCurves

# A gap is flagged if it is both this large and this many standard errors, which allows for looking at every time.
LARGE_GAP = 0.02
LARGE_Z = 3.5
SAMPLING_ERRORS = 3  # of the mean curve, by which a gap must be larger still if that is of a sample
EVEN_TIMES = 51  # looked at besides the times of death, since a gap also opens where nobody dies
LEAST_SURVIVAL = 1e-300  # so that its log is finite


@dataclass(frozen=True)
class SurvivalGap:
    size: float  # Kaplan-Meier less the model
    time: float
    flagged: bool


def largest_gap(lives: Lives, kaplan_meier: pd.DataFrame, curves: SurvivalCurves) -> SurvivalGap:
    """The largest of those that are flagged, if any is."""
    death_times = kaplan_meier["time"]
    times = np.union1d(np.linspace(0, lives.horizon, EVEN_TIMES), death_times[death_times <= lives.horizon])
    if lives.horizon:  # a death at time 0 comes of rounded times: the model expects none, so it counts only from later
        times = times[times > 0]
    n_passed = np.searchsorted(death_times, times, side="right")
    gaps = np.append(1.0, kaplan_meier["kaplan_meier"])[n_passed] - curves.mean(times)

    observed_deaths = np.append(0.0, kaplan_meier["deaths"].cumsum())[n_passed]
    z = _poisson_z(observed_deaths, _expected_deaths(lives, curves, times), lives.weight)
    is_large = np.abs(gaps) > LARGE_GAP + SAMPLING_ERRORS * curves.sampling_error
    flagged = is_large & (np.abs(z) > LARGE_Z)

    worst = np.argmax(np.abs(gaps) + flagged)  # no gap is over 1, so those flagged come first
    return SurvivalGap(float(gaps[worst]), float(times[worst]), bool(flagged[worst]))


def _expected_deaths(lives: Lives, curves: SurvivalCurves, times: Floats) -> Floats:
    """E(t) = Σ w_i H(min(t, t_i)) with H = -log S, as in the one-sample log-rank test (Breslow 1975)."""

    def cumulative_hazard(until: Floats) -> Floats:
        return -np.log(curves.mean(until).clip(LEAST_SURVIVAL))

    of_those_followed = cumulative_hazard(times) * lives.at_risk(times, lives.weight)
    on_leaving = lives.weight * cumulative_hazard(lives.time)
    of_those_gone = on_leaving.sum() - lives.at_risk(times, on_leaving)
    return (of_those_followed + of_those_gone).clip(0)


def _poisson_z(observed: Floats, expected: Floats, weights: Floats) -> Floats:
    """2 (√(O + 3/8) - √(E + 3/8)), which is near the standard normal even for small counts (Anscombe 1948)."""
    inflation = variance_inflation(weights)
    return 2 * (np.sqrt(observed / inflation + 3 / 8) - np.sqrt(expected / inflation + 3 / 8))
