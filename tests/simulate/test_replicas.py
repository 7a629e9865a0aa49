"""Cohorts in the image of a panel."""

import numpy as np
import pytest
from models import CAV, CAV_FOUR, ROOT, fit, quiet
from scipy import stats
from scipy.integrate import quad

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.model.fitted import Fitted
from msm_cli.simulate.data_file import simulate_from_panel
from msm_cli.simulate.file_contents import columns_needed
from msm_cli.simulate.first_rows import first_durations
from msm_cli.simulate.replicas import Replicas, simulate_like
from msm_cli.spec.load import load_spec

MORTAL = {
    "states": {"alive_now": 1, "dead": 2},
    "data": {"exact_entry": ["dead"], "censored": {99: "alive"}},
    "transitions": {"alive_now -> dead": {"values": {"intercept": -1.5}}},
    "simulate": {"subjects": 20_000, "visits": {"every": 1, "until": 10}, "follow_up": {"uniform": [0.5, 10]}},
}


def counts(panel):
    return np.bincount(panel.recorded, minlength=len(panel.labels))


@pytest.mark.parametrize("censored", [True, False])
def test_schedules_continue_past_deaths_so_that_as_many_die_and_are_seen(censored):
    spec, data = load_spec(MORTAL), api.simulate(MORTAL)
    panel = load_panel(spec, data if censored else data[data["state"] != 99])
    replica = simulate_like(Fitted.from_values(spec), panel, np.random.default_rng(1))
    assert counts(replica)[:3] == pytest.approx(counts(panel)[:3], rel=0.025)
    deaths = [each.time[each.recorded == 1] for each in (panel, replica)]
    assert deaths[1].mean() == pytest.approx(deaths[0].mean(), rel=0.04)


@pytest.mark.parametrize(
    ("name", "sample"),
    [("lost_to_follow_up", "lost_like"), ("missed_visits", "missed_visits_like"), ("stroke", "stroke_like")]
    + [("healthy_life", "healthy_life"), ("octo", "octo_like")],
)
def test_a_replica_is_the_panel_that_its_file_would_give(name, sample):
    spec = load_spec(ROOT / "specs" / f"{name}.yaml")
    fitted, panel = (
        Fitted.from_values(spec),
        load_panel(spec, ROOT / "data_samples" / f"{sample}.csv", columns_needed(spec)),
    )
    replica = simulate_like(fitted, panel, np.random.default_rng(1))
    read = load_panel(spec, simulate_from_panel(fitted, panel, np.random.default_rng(1)).data, columns_needed(spec))
    for field in (
        "ids",
        "starts",
        "time",
        "recorded",
        "allowed",
        "possible",
        "jump",
        "continuous",
        "missed",
        "certain",
    ):
        assert np.array_equal(getattr(replica, field), getattr(read, field)), field
    assert all(list(column) == list(read.columns[key]) for key, column in replica.columns.items())
    assert np.array_equal(replica.recorded[replica.first_rows], panel.recorded[panel.first_rows])
    assert (np.abs(counts(replica) - counts(panel)) <= 6 * np.sqrt(counts(panel))).all()


def test_replicas_of_real_data_keep_its_subjects_and_changing_covariates():
    spec = CAV_FOUR | {"defaults": {"covariates": ["cumrej"]}}
    fitted = fit(spec, report=False).fitted
    panel = load_panel(fitted.spec, CAV)
    replica = Replicas(fitted, panel).draw(np.random.default_rng(1))
    assert replica.n_subjects == panel.n_subjects and np.diff(replica.starts).min() >= 2
    assert (np.diff(replica.time)[replica.interval_rows] > 0).all()
    for subject, time, value in zip(replica.subject, replica.time, replica.columns["cumrej"], strict=True):
        earlier = (panel.subject == subject) & (panel.time <= time) & ~panel.jump
        assert value == panel.columns["cumrej"][earlier][-1]


def test_other_parameters_give_other_replicas():
    spec = load_spec(MORTAL)
    panel = load_panel(spec, api.simulate(MORTAL, subjects=500))
    immortal = Fitted(Fitted.from_values(spec).model, np.array([-20.0]))
    assert counts(simulate_like(immortal, panel, np.random.default_rng(1)))[1] == 0


def test_the_time_already_spent_ill_is_drawn_given_the_first_state():
    path, changes = ROOT / "specs" / "study_onset_2.yaml", ["simulate.entry=80", "simulate.subjects=8000"]
    spec = load_spec(path, changes)
    panel = load_panel(spec, quiet(api.simulate, path, overrides=changes))
    durations = first_durations(Fitted.from_values(spec), panel, np.random.default_rng(1))
    ill = panel.recorded[panel.first_rows] == 1

    def density(onset):
        healthy = quad(lambda t: np.exp(-8.78 + 0.065 * t) + np.exp(-10.31 + 0.093 * t), 40, onset)[0]
        sick = quad(lambda t: np.exp(-5.92 + 0.052 * t - 0.11 * (t - onset)), onset, 80)[0]
        return np.exp(0.065 * onset - healthy - sick)

    for power in (1, 2):
        moment = quad(lambda onset, k=power: (80 - onset) ** k * density(onset), 40, 80)[0] / quad(density, 40, 80)[0]
        assert (durations[ill] ** power).mean() == pytest.approx(moment, abs=4 * stats.sem(durations[ill] ** power))
    assert (durations[~ill] == 40).all()


def test_a_borrowed_schedule_does_not_repeat_a_wave():
    spec = load_spec(ROOT / "specs" / "lost_to_follow_up.yaml")
    panel = load_panel(spec, ROOT / "data_samples" / "lost_like.csv")

    def gaps(cohort):
        rows = cohort.interval_rows
        return np.diff(cohort.time)[rows[(cohort.recorded[rows] == 0) & (cohort.recorded[rows + 1] == 0)]]

    replica = simulate_like(Fitted.from_values(spec), panel, np.random.default_rng(1))
    assert (gaps(replica) < gaps(panel).min() / 2).mean() < 0.003
