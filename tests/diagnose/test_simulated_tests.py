"""`msm compare --bootstrap` and `--pairs`"""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from check_examples import SEMI_MARKOV, WITH_X, cohort
from models import ILLNESS_DEATH, fit, quiet
from scipy import stats

from msm_cli import api
from msm_cli.cli.main import run
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.comparing import refitting
from msm_cli.diagnose.comparing.shared_replicas import Reader
from msm_cli.diagnose.comparing.simulated_tests import NullDistribution
from msm_cli.likelihood.build import build_likelihood
from msm_cli.parallel.tasks import Workers
from msm_cli.results.comparing import SimulationWanted, compare_results
from msm_cli.simulate.replicas import Replicas

DATA = cohort(80, 1)
SURVIVAL = {"states": {"well": 1, "dead": 2}, "data": {"exact_entry": ["dead"]}}


def survival(**move):
    return SURVIVAL | {"transitions": {"well -> dead": move}}


def lives(lengths, end=50.0):
    """Two rows each, and a survivor to show how long follow-up lasted."""
    lengths = np.append(np.minimum(lengths, end), end)
    ends = np.where(lengths < end, 2, 1)
    ids = np.arange(len(lengths))
    rows = {"id": np.tile(ids, 2), "time": np.append(0 * lengths, lengths), "state": np.append(0 * ends + 1, ends)}
    return pd.DataFrame(rows).assign(x=lambda data: data["id"] % 2).sort_values(["id", "time"])


LIVES = lives(np.random.default_rng(3).exponential(10, 100))


def compare(*fits, **options):
    return quiet(api.compare, *fits, **{"jobs": 1} | options)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    LIVES.to_csv(folder / "lives.csv", index=False)
    for name, spec in {"plain": survival(), "with_x": survival(covariates=["x"])}.items():
        fit(spec, folder / "lives.csv", output=folder / name, report=False)
    return [str(folder / "plain"), str(folder / "with_x")]


def test_p_value_is_a_rank_with_ties_and_failures_allowed_for():
    null = NullDistribution(np.array([0.0, 0.0, 1.0, 3.0]), failures=("no",))
    assert [null.p_value(observed) for observed in (1e-5, 1.0, 2.0, 9.0)] == [5 / 5, 3 / 5, 2 / 5, 1 / 5]
    assert null.monte_carlo_error(2.0) == pytest.approx(np.sqrt(0.4 * 0.6 / 4))
    assert null.p_value_range(2.0) == (2 / 6, 3 / 6)


def test_simulation_agrees_with_the_chi_square_where_that_holds(folders, capsys):
    assert run(["compare", *folders, "--bootstrap", "49", "--jobs", "1", "--format", "csv"]) == 0
    row = pd.read_csv(io.StringIO(capsys.readouterr().out)).iloc[1]
    assert row[["replicates", "failed"]].tolist() == [49, 0]
    assert 0.1 < stats.chi2.sf(row["chi_square"], 1) < 0.9  # or the next line would say little
    assert row["p_value"] == pytest.approx(stats.chi2.sf(row["chi_square"], 1), abs=2.5 * row["p_value_mcse"])


def test_result_is_the_same_on_two_cores_and_after_an_interruption(folders):
    fits = [api.load(folder) for folder in folders]
    seen = []

    def table(jobs, progress=None):
        return compare_results(fits, SimulationWanted(8, None, 5, Workers(jobs, progress=progress))).by_fit

    def interrupt(label, done, total):
        if done >= 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        table(1, interrupt)
    resumed = table(1, lambda label, done, total: seen.append(done))
    assert seen[0] >= 3
    pd.testing.assert_frame_equal(resumed, table(2))


@pytest.mark.parametrize("n_failing", [2, 6])
def test_failed_replicates_are_counted(folders, monkeypatch, n_failing):
    real = refitting.estimate
    fails = iter([True, False] * n_failing)  # the smaller fit of the first few replicates
    monkeypatch.setattr(refitting, "estimate", lambda *given: replace(real(*given), converged=not next(fails, False)))
    with pytest.warns(api.MsmWarning) as caught:
        row = api.compare(*folders, bootstrap=8, jobs=1).iloc[1]
    assert f"{n_failing} of 8 simulated cohorts" in str(caught[0].message)
    assert row[["replicates", "failed"]].tolist() == [8 - n_failing, n_failing]
    assert np.isnan(row["p_value"]) == (n_failing == 6)
    assert ("p could be from" in row["note"]) == (n_failing == 2)


def test_a_replica_means_the_same_under_other_names_order_and_time():
    """The two specs are one model, so they must give a shared cohort the same likelihood."""
    renamed = {"states": {"dead": 3, "b": 2, "a": 1}, "transitions": ["a -> b", "a -> dead", "b -> dead"]}
    by_age = DATA.assign(time=DATA["time"] + 60 + DATA["w"])
    fits = [fit(ILLNESS_DEATH, DATA).fitted, fit(ILLNESS_DEATH | renamed, by_age).fitted]
    source, target = (Replicas(it, load_panel(it.spec, data)) for it, data in zip(fits, [DATA, by_age], strict=True))
    histories = source.histories(np.random.default_rng(1))
    panels = [Reader(source, each).panel(histories) for each in (source, target)]
    values = [build_likelihood(it.model, panel).value(it.free) for it, panel in zip(fits, panels, strict=True)]
    assert values[0] == pytest.approx(values[1], abs=1e-2)
    assert panels[1].time.min() > 55


def test_a_bent_hazard_is_found_by_splines_and_the_blank_points_the_way():
    data = lives(np.random.default_rng(1).lognormal(2, 0.4, 120))
    fits = [fit(survival(hazard=form), data) for form in ("gompertz", "spline")]
    assert "`bootstrap=999`" in quiet(api.compare, *fits)["note"][1]
    row = compare(*fits, bootstrap=4, data=data).iloc[1]
    assert row["p_value"] == 1 / 5 and "the least" in row["note"]


def test_markov_is_tested_against_semi_markov():
    data = cohort(250, 1, ill_shape=2)
    row = compare(fit(WITH_X, data), fit(SEMI_MARKOV, data), bootstrap=3, data=data).iloc[1]
    assert row[["p_value", "failed"]].tolist() == [1 / 4, 0]


def test_a_covariate_of_the_history_is_not_simulated():
    spec = WITH_X | {"derive": {"early": "missing(previous(x))"}, "defaults": {"covariates": ["x", "early"]}}
    row = compare(fit(WITH_X, DATA), fit(spec, DATA), bootstrap=3, data=DATA).iloc[1]
    assert np.isnan(row["p_value"]) and "would not follow a simulated history" in row["note"]


def test_gengamma_is_tested_against_each_form_in_it():
    forms = ["weibull", "lognormal", "loglogistic", "gengamma"]
    fits = [fit(survival(hazard=form) | {"title": form}, LIVES) for form in forms]
    tests = quiet(api.compare, *fits, pairs=True).set_index("against")
    for form, small in zip(forms[:2], fits, strict=False):
        fall = small.summary["minus2loglik"] - fits[-1].summary["minus2loglik"]
        assert tests["p_value"][form] == pytest.approx(stats.chi2.sf(fall, 1))
    assert np.isnan(tests["p_value"]["loglogistic"])
    assert len(quiet(api.compare, *fits)) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--bootstrap", "0"], "from 1 to"), (["--seed", "1"], "Give --bootstrap"), (["--jobs", "1"], "Give --bootstrap")],
)
def test_bad_options(folders, capsys, options, message):
    assert run(["compare", *folders, *options]) == 2
    assert message in capsys.readouterr().err
