"""Checks of fit, the report's figure and studies, with a frailty or classes."""

import numpy as np
import pytest
from models import fit, histories
from scipy.integrate import quad

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking.subject_curves import subject_curves
from msm_cli.diagnose.comparing.overlay import _mean_hazards
from msm_cli.report.plots.unrecorded_plot import unrecorded_content
from msm_cli.simulate.first_rows import first_durations_by_copy
from msm_cli.simulate.replicas import Replicas

pytestmark = pytest.mark.filterwarnings("ignore")

COMMON = {"states": ["well", "ill", "dead"], "data": {"exact_entry": ["dead"]}}
SELECTED = COMMON | {
    "transitions": {
        "well -> ill": {"values": {"intercept": -1.5}},
        "well -> dead": {"values": {"intercept": -3}},
        "ill -> dead": {"values": {"intercept": -2}},
    },
    "frailty": {"first_state": {"healthy_at": 0}, "values": {"subject": {"log_sd": 0.4}}},
    "simulate": {"subjects": 400, "healthy_at": 0, "entry": 5, "visits": {"every": 3, "until": 6}},
    "fit": {"max_iterations": 0},
}
# Class 2 is the slower, so a fit numbers the classes the other way round.
CLASSES = COMMON | {
    "transitions": {
        "well -> ill": {"values": {"intercept": 0, "class(2)": -2.5}},
        "ill -> well": {"values": {"intercept": -0.5}},
        "ill -> dead": {"values": {"intercept": -3}},
    },
    "classes": {"number": 2, "transitions": ["well -> ill"], "values": {"class 2": {"intercept": float(np.log(3))}}},
    "simulate": {"subjects": 300, "visits": {"every": 1, "until": 6}},
}


def test_the_checks_pass_the_true_model_and_flag_one_that_ignores_selection():
    fitted_to, other = (api.simulate(SELECTED, seed=seed) for seed in (1, 2))
    verdicts = api.diagnose(fit(SELECTED, fitted_to, report=False), other, jobs=1)["verdicts"].set_index("check")
    assert {"survival", "moves", "calibration"} <= set(verdicts.index)
    assert not verdicts["flagged"].any()

    unselected = SELECTED | {"frailty": SELECTED["frailty"] | {"first_state": "independent"}}
    verdicts = api.diagnose(fit(unselected, fitted_to, report=False), other, jobs=1)["verdicts"].set_index("check")
    assert verdicts.loc[["survival", "moves", "calibration"], "flagged"].all()


def test_a_study_recovers_the_shares_of_the_classes_as_a_fit_numbers_them():
    table = api.study(CLASSES, replicates=2, jobs=1).set_index(["target", "term"])
    share = table.loc["class 2", "share"]
    assert share["truth"] == pytest.approx(0.25)
    assert share["mean"] == pytest.approx(0.25, abs=0.1)
    assert table.loc[("well -> ill", "class(2)"), "truth"] == pytest.approx(2.5)


def test_the_figure_has_each_class_and_their_average():
    spec = CLASSES | {"fit": {"max_iterations": 0}}
    content = unrecorded_content(fit(spec, api.simulate(spec), report=False).fitted, ["average"])
    [(_, shares)] = content.tables
    assert shares["estimate"].tolist() == pytest.approx([0.25, 0.75])
    curves = content.chart.table.pivot(index=["to_time", "to_state"], columns="kind", values="estimate")
    assert curves["average"].to_numpy() == pytest.approx(curves[["class 1", "class 2"]].to_numpy() @ [0.25, 0.75])


def test_the_hazards_by_which_fits_are_compared_are_means_over_the_classes():
    spec = CLASSES | {"fit": {"max_iterations": 0}}
    data = api.simulate(spec, subjects=20)
    fitted = fit(spec, data, report=False).fitted
    means = _mean_hazards(fitted, load_panel(fitted.spec, data), np.arange(20), np.array([0.0, 1.0]))
    assert means["well -> ill"][1] == pytest.approx(0.25 + 0.75 * np.exp(-2.5))


def test_the_time_already_spent_ill_is_drawn_given_the_class():
    """Class 2 falls ill early, and so has long been ill; and death from illness becomes rare with time."""
    spec = COMMON | {
        "transitions": {
            "well -> ill": {"values": {"intercept": -3, "class(2)": 3}},
            "ill -> dead": {
                "covariates": ["time_in_state"],
                "values": {"intercept": -2, "time_in_state": -0.6, "class(2)": 2},
            },
        },
        "classes": {"number": 2, "first_state": "independent", "values": {"class 2": {"intercept": 0}}},
        "onset": {"healthy_at": 0},
        "fit": {"max_iterations": 0},
    }

    def alive_and_ill(time, onset_rate, death_rate):
        def density(onset):
            return np.exp(-onset_rate * onset + death_rate * np.expm1(-0.6 * (time - onset)) / 0.6)

        return quad(density, 0, 6)[0]

    by_class = [alive_and_ill(9, *rates) / alive_and_ill(6, *rates) for rates in np.exp([[-3, -2], [0, 0]])]
    data = histories(*[[(6, "ill"), (9, "ill")]] * 2000)
    fitted = fit(spec, data, report=False).fitted
    panel = load_panel(fitted.spec, data)
    rng = np.random.default_rng(1)

    replica = Replicas(fitted, panel).draw(rng)
    assert 1 - replica.jump.sum() / 2000 == pytest.approx(np.mean(by_class), abs=0.02)
    durations = first_durations_by_copy(fitted, panel, rng)
    curves = subject_curves(fitted, panel, np.arange(500), durations, np.array([3.0]), 3.0, rng)
    assert curves.mean(np.array([3.0])) == pytest.approx(np.mean(by_class), abs=0.01)
