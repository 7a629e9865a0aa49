"""`data.imputation`: stacked completed data sets, fitted one by one and pooled."""

import json

import numpy as np
import pandas as pd
import pytest
from kinds import MARKOV, with_exit
from scipy import stats

from msm_cli import api
from msm_cli.errors import InputError, MsmWarning
from msm_cli.estimate.uncertainty.intervals import parameter_draws
from msm_cli.report.formatted.fit_sections import fit_sections
from msm_cli.results.reading import read_results

pytestmark = pytest.mark.filterwarnings("ignore::msm_cli.errors.MsmWarning")

N_SUBJECTS = 150
N_SETS = 4
SPEC = {
    "states": {"well": 1, "dead": 2},
    "data": {"exact_entry": ["dead"], "imputation": "imp"},
    "transitions": {"well -> dead": {"covariates": ["x"]}},
}
ALONE = ["data.imputation=null"]


@pytest.fixture(scope="module")
def stack():
    """Set 0 has blanks in x and z, which the others fill at random."""
    rng = np.random.default_rng(5)
    x = rng.integers(0, 2, N_SUBJECTS).astype(float)
    z = rng.normal(size=N_SUBJECTS)
    death = rng.exponential(4 * np.exp(-0.8 * x))
    is_blank = rng.random(N_SUBJECTS) < 0.4
    subjects = pd.DataFrame({"id": range(N_SUBJECTS), "w": rng.uniform(1, 3, N_SUBJECTS)})
    sets = []
    for number in range(N_SETS + 1):
        filled = subjects.assign(
            imp=number,
            town=subjects["id"] % 50,
            x=np.where(is_blank, rng.integers(0, 2, N_SUBJECTS) if number else np.nan, x),
            z=np.where(is_blank, rng.normal(size=N_SUBJECTS) if number else np.nan, z),
        )
        last = filled.assign(time=np.minimum(death, 5), state=1 + (death < 5))
        sets.append(pd.concat([filled.assign(time=0.0, state=1), last]).sort_values(["id", "time"]))
    return pd.concat(sets, ignore_index=True)


def each_set(stack):
    return [stack[stack["imp"] == number] for number in range(1, N_SETS + 1)]


def closed_form(completed):
    """The log hazard ratio of two exponential samples, and its variance."""
    totals = completed.assign(deaths=completed["state"] - 1).groupby("x")[["deaths", "time"]].sum()
    log_rates = np.log(totals["deaths"] / totals["time"])
    return log_rates[1] - log_rates[0], (1 / totals["deaths"]).sum()


def test_rubins_rules_against_closed_forms(stack):
    estimates, variances = np.transpose([closed_form(completed) for completed in each_set(stack)])
    added = (1 + 1 / N_SETS) * estimates.var(ddof=1)
    increase = added / variances.mean()
    error = np.sqrt(variances.mean() + added)
    t = stats.t((N_SETS - 1) * (1 + 1 / increase) ** 2)

    fit = api.fit(SPEC, stack)
    row = fit.estimates.set_index("term").loc["x"]
    expected = {
        "estimate": estimates.mean(),
        "std_error": error,
        "lower": estimates.mean() - t.ppf(0.975) * error,
        "p_value": 2 * t.sf(abs(estimates.mean()) / error),
        "missing_information": (increase + 2 / (t.args[0] + 3)) / (increase + 1),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)
    summary = fit.summary
    assert (summary["n_subjects"], summary["imputations"]) == (N_SUBJECTS, N_SETS)
    assert summary["minus2loglik"] is None and summary["aic"] is None
    ratios = fit_sections(fit)[0].frame
    assert ratios["fmi"].tolist() == [f"{expected['missing_information']:.2f}"]


def test_splines_and_a_survey_design_pool_fits_on_the_same_knots(stack):
    def settings(**spline):
        covariates = json.dumps(["x", {"smooth": "z", "size": 4, **spline}])
        return ["data.weight=w", "data.cluster=town", f"transitions.well -> dead.covariates={covariates}"]

    pooled = api.fit(SPEC, stack, overrides=settings(), jobs=1)
    (knots,) = pooled.fitted.model.facts.knots.values()
    assert (knots[0], knots[-1]) == (stack["z"].min(), stack["z"].max())
    alone = [api.fit(SPEC, data, overrides=[*settings(knots=knots), *ALONE]).estimates for data in each_set(stack)]
    estimates = np.array([table["estimate"] for table in alone])
    within = np.mean([table["std_error"] ** 2 for table in alone], axis=0)
    total = within + (1 + 1 / N_SETS) * estimates.var(axis=0, ddof=1)
    np.testing.assert_allclose(pooled.estimates["estimate"], estimates.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(pooled.estimates["std_error"], np.sqrt(total), rtol=1e-5)


def test_neither_jobs_nor_the_order_of_lines_matters(stack):
    shuffled = stack.sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(api.fit(SPEC, stack, jobs=1).estimates, api.fit(SPEC, shuffled, jobs=2).estimates)


def test_a_folder_keeps_the_mixture_and_serves_every_command(stack, tmp_path):
    data = tmp_path / "data.csv"
    folder = tmp_path / "fit"
    stack.to_csv(data, index=False)
    api.fit(SPEC, data, output=folder, jobs=1)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "fmi" in page and "pooled by Rubin" in page and "in imputation 1." in page

    draws = parameter_draws(read_results(folder).fitted, "simulation", 40_000)[:, 1]
    for index, completed in enumerate(each_set(stack)):
        estimate, variance = closed_form(completed)
        assert draws[index::N_SETS].mean() == pytest.approx(estimate, abs=0.01)
        assert draws[index::N_SETS].var() == pytest.approx(variance, rel=0.05)

    assert api.decode(folder).groupby("imputation").size().to_dict() == dict.fromkeys([1, 2, 3, 4], 2 * N_SUBJECTS)
    with pytest.warns(MsmWarning, match="one complete data set"):
        assert api.simulate(folder, like=data)["id"].nunique() == N_SUBJECTS
    with pytest.raises(InputError, match="has no -2 log L"):
        api.compare(folder, folder)
    swept = api.sweep(SPEC, data, vary={"level": [0.9, 0.95]}, jobs=1)
    assert swept["aic"].isna().all()
    assert swept.loc[swept["term"] == "x", "estimate"].tolist() == pytest.approx([draws.mean()] * 2, abs=0.01)

    saved = json.loads((folder / "imputations.json").read_text(encoding="utf-8"))
    saved["free"][0][0] += 1
    (folder / "imputations.json").write_text(json.dumps(saved), encoding="utf-8")
    with pytest.raises(InputError, match=r"imputations\.json is damaged"):
        read_results(folder)


def changed(stack, row, number):
    return stack.assign(imp=stack["imp"].astype(object).mask(stack.index == row, number))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda stack: stack.drop([604, 605]), r"line 306 \(subject 2\): .* in imputation 1 but not in imputation 2"),
        (lambda stack: stack.drop([304, 305]), r"line 604 \(subject 2\): .* in imputation 2 but not in imputation 1"),
        (lambda stack: stack[stack["imp"] < 2], r"only one completed data set, imputation 1 \(from line 302\)"),
        (lambda stack: stack[stack["imp"] < 1], "no completed data set"),
        (lambda stack: changed(stack, 700, None), r"line 702: imp \(data.imputation\) is blank"),
        (lambda stack: changed(stack, 700, 1.5), r"line 702: imp \(data.imputation\) is 1.5"),
        (lambda stack: changed(stack, 700, -1), r"line 702: imp \(data.imputation\) is -1"),
        (lambda stack: changed(stack, 700, "two"), r"line 702: imp is 'two'"),
        (lambda stack: stack.assign(x=stack["x"].mask(stack["imp"] == 3, 1)), r"In imputation 3 \(from line 902\)"),
    ],
)
@pytest.mark.parametrize("command", [api.check, api.fit])
def test_bad_stacks_name_their_line(stack, spoil, message, command, tmp_path):
    spoil(stack).to_csv(tmp_path / "data.csv", index=False)
    with pytest.raises(InputError, match=message):
        command(SPEC, tmp_path / "data.csv")


def test_a_set_that_does_not_converge_is_named(stack, tmp_path):
    stack.to_csv(tmp_path / "data.csv", index=False)
    settings = ["fit.max_iterations=1", "transitions.well -> dead.hazard=lognormal"]
    with pytest.warns(MsmWarning, match=r"did not converge: imputation 1 \(from line 302\)"):
        assert not api.fit(SPEC, tmp_path / "data.csv", overrides=settings, jobs=1).summary["converged"]


@pytest.mark.parametrize("setting", ["bootstrap.replicates=10", "intervals.method=metropolis", "fit.max_iterations=0"])
def test_what_cannot_be_pooled_is_refused(stack, setting):
    with pytest.raises(InputError, match=r"data\.imputation"):
        api.fit(SPEC, stack, overrides=[setting])


def test_each_set_goes_through_a_layout_by_itself(stack):
    """With no subject column, a line's place within its set says who it is."""
    a_line_each = stack[stack["time"] > 0].rename(columns={"time": "exit", "state": "status"}).drop(columns="id")
    records = 'data.records=[{time: "0", state: well}, {time: exit, code: status}]'
    pd.testing.assert_frame_equal(
        api.fit(SPEC, a_line_each, overrides=[records], jobs=1).estimates, api.fit(SPEC, stack, jobs=1).estimates
    )


def test_imputed_onsets_have_missing_information_and_normal_intervals():
    spec = with_exit(covariates=["time_in_state"]) | {"onset": {"first_row_is_entry": True, "method": "impute"}}
    table = api.fit(spec, api.simulate(MARKOV), overrides=["onset.imputations=5"], jobs=1).estimates
    assert table["missing_information"].between(0, 1, inclusive="neither").all()
    np.testing.assert_allclose(table["upper"] - table["estimate"], stats.norm.ppf(0.975) * table["std_error"])
