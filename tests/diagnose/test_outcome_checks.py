"""The checks of outcomes, against a filter written out here, and on data from right and wrong models."""

from dataclasses import replace

import numpy as np
import pytest
from models import fit
from outcome_examples import EFFECT, TRUTHS, distribution, hidden_spec, log_density, outcome, without_values
from scipy import linalg, special, stats

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking.check import CheckOptions
from msm_cli.diagnose.checking.run import run_checks
from msm_cli.diagnose.outcomes.forecast_checks import checks_of_forecasts
from msm_cli.diagnose.outcomes.outcome_forecasts import OutcomeForecaster
from msm_cli.report.plots.check_plots import check_content

RATES = np.exp([-1.5, -2.8, -1.7])


def at_values(spec, frame):
    fitted = fit(spec | {"fit": {"max_iterations": 0}}, frame).fitted
    return fitted, load_panel(fitted.spec, frame)


def by_filtering(frame, family, onset_ratios=(1.0,), shares=(1.0,)):
    """F(y - 1), F(y) and log f(y) of each value. The filter runs over the pairs of a class and a living state."""
    onset, death_if_good, death_if_poor = RATES
    blocks = [[[-ratio * onset - death_if_good, ratio * onset], [0, -death_if_poor]] for ratio in onset_ratios]
    generator = linalg.block_diag(*blocks)
    _, *by_state = TRUTHS[family]
    found = []
    for _, rows in frame.groupby("id", sort=False):
        chances = np.kron(shares, [1.0, 0.0])
        for row, gap in zip(rows.itertuples(), np.diff(rows["time"], prepend=0), strict=True):
            chances = chances @ linalg.expm(generator * gap)
            chances /= chances.sum()
            if np.isnan(row.y):
                continue
            laws = [distribution(family, location + EFFECT * row.x, further) for location, further in by_state]
            laws *= len(shares)
            joint = chances * np.exp([log_density(law, row.y) for law in laws])
            below = [chances @ [law.cdf(value) for law in laws] for value in (row.y - 1, row.y)]
            found.append([*below, np.log(joint.sum())])
            chances = joint
    return np.transpose(found)


def with_blanks(frame):
    return frame.assign(y=frame["y"].astype(float).where(np.arange(len(frame)) % 5 != 2))


@pytest.mark.parametrize("family", TRUTHS)
def test_forecasts_equal_those_of_a_filter(family):
    spec = hidden_spec(family, subjects=8)
    frame = with_blanks(api.simulate(spec, seed=1))
    fitted, panel = at_values(spec, frame)
    (forecast,) = OutcomeForecaster(fitted, panel, np.random.default_rng(0))(fitted.free)
    foot, top, density = by_filtering(frame, family)
    expected = foot + forecast.within_step * (top - foot) if forecast.measure.family.is_discrete else top
    assert special.ndtr(forecast.residual) == pytest.approx(expected, abs=1e-8)
    assert forecast.log_density() == pytest.approx(density, abs=1e-7)


def test_forecasts_learn_a_subjects_class():
    classes = {"number": 2, "transitions": ["good -> poor"], "values": {"class 2": {"intercept": -0.5}}}
    spec = hidden_spec("poisson", subjects=8, classes=classes)
    spec["transitions"]["good -> poor"]["values"]["class(2)"] = 1.5
    frame = with_blanks(api.simulate(spec, seed=1))
    fitted, panel = at_values(spec, frame)
    (forecast,) = OutcomeForecaster(fitted, panel, np.random.default_rng(0))(fitted.free)
    _, _, density = by_filtering(frame, "poisson", np.exp([0, 1.5]), special.softmax([0, -0.5]))
    assert forecast.log_density() == pytest.approx(density, abs=1e-7)


def checks_by_name(fitted, panel, is_external=False):
    return {check.name: check for check in checks_of_forecasts(fitted, panel, is_external, np.random.default_rng(0))}


def test_a_wrong_family_is_flagged_and_the_right_one_is_not():
    spec = hidden_spec("negative_binomial", subjects=200)
    frame = api.simulate(spec, seed=2)
    assert not any(check.flagged for check in checks_by_name(*at_values(spec, frame)).values())
    wrong = without_values(spec) | {"outcomes": {"y": {"family": "poisson", "covariates": ["x"]}}}
    fitted = fit(wrong, frame).fitted
    assert checks_by_name(fitted, load_panel(fitted.spec, frame))["outcome_residuals"].flagged


def test_a_level_of_each_subjects_own_is_flagged():
    spec = hidden_spec()
    frame = api.simulate(spec, seed=3)
    subject, _ = frame["id"].factorize()
    frame["y"] += np.random.default_rng(0).normal(0, 8, subject.max() + 1)[subject]
    check = checks_by_name(*at_values(spec, frame))["residual_patterns"]
    assert check.flagged
    assert check.table.query("against == 'lag'")["observed"].iloc[0] > 0.15


def test_the_bars_and_the_fitted_shares_are_weighted_and_stop_short_of_an_extreme():
    spec = hidden_spec(subjects=60)
    whole = api.simulate(spec, seed=4).assign(x=0.0)
    frame = whole.query("time == 0").copy()
    frame.loc[frame.index[0], "y"] = 4321.0
    fitted, panel = at_values(spec, whole)
    panel = panel.up_to(panel.first_rows)
    weight = np.where(frame["y"] < 100, 3.0, 1.0)
    panel = replace(panel, weight=weight / weight.mean(), outcomes={"y": frame["y"].to_numpy()})
    table = checks_by_name(fitted, panel)["outcome_distributions"].table
    mixture = table[table["state"] == ""]
    assert mixture["to"].max() < 130
    assert mixture.query("to <= 100")["observed"].sum() == pytest.approx(weight[weight == 3].sum() / weight.sum())
    below_edges = stats.norm(100, np.exp(2.3)).cdf(mixture["to"].iloc[:-1])
    assert mixture["fitted"].cumsum().to_numpy() == pytest.approx([*below_edges, 1])


def test_every_check_of_other_data_is_made_and_drawn():
    spec = hidden_spec("categorical", subjects=60)
    spec["outcomes"]["z"] = outcome("normal", "z")
    frame = with_blanks(api.simulate(spec, seed=5))
    fitted, panel = at_values(spec, frame)
    checks = [check for check in run_checks(fitted, panel, CheckOptions(external=True)) if "outcome" in check.table]
    by_name = {check.name: check for check in checks}
    assert len(by_name) == 5
    assert not any(check.flagged for check in checks)
    scores = by_name["outcome_scores"].table.set_index("outcome")
    z = frame["z"].dropna()
    assert scores.loc["z", "crude"] == pytest.approx(-stats.norm(z.mean(), z.std(ddof=0)).logpdf(z).mean())
    assert scores.loc["z", "upper"] < 0
    at_entry = by_name["outcome_envelope"].table.query("outcome == 'z' and time == 0")
    first_values = frame.query("time == 0")["z"]
    assert at_entry["observed"].tolist() == pytest.approx([first_values.mean(), first_values.std(ddof=0)])
    for check in checks:
        assert check_content(fitted, check).chart.draw().axes


def test_a_lognormal_outcome_is_binned_on_a_log_scale():
    spec = hidden_spec("lognormal", subjects=60)
    frame = api.simulate(spec, seed=4)
    table = checks_by_name(*at_values(spec, frame))["outcome_distributions"].table
    bins = table[table["state"] == ""]
    ratios = bins["to"] / bins["from"]
    assert ratios.to_numpy() == pytest.approx(ratios.iloc[0])
    below_edges = [(frame["y"].dropna() < edge).mean() for edge in bins["to"].iloc[:-1]]
    assert bins["observed"].cumsum().to_numpy() == pytest.approx([*below_edges, 1])
