"""`msm study` with `hazards`, `piece` and a plot"""

import numpy as np
import pandas as pd
import pytest
from models import quiet

from msm_cli import api
from msm_cli.errors import InputError
from msm_cli.report.plots.plot_file import PlotFile

SPEC = {
    "states": {"well": 1, "dead": 2},
    "data": {"exact_entry": ["dead"], "follow_up_end": 10},
    "transitions": {"well -> dead": {"hazard": "gompertz", "values": {"intercept": -2, "slope": 0.2}}},
    "intervals": {"draws": 50},
    "simulate": {"subjects": 60},
    "study": {"replicates": 3},
}


def study(*overrides, **options):
    return quiet(api.study, SPEC, overrides=overrides, jobs=1, **options)


def coefficients(folder, fit):
    """The intercepts and the slopes, by replicate."""
    rows = pd.read_csv(folder / "replicates.csv").query("fit == @fit")
    return [rows.loc[rows["term"] == term, "estimate"].to_numpy() for term in ("intercept", "slope")]


def test_hazards_and_pieces_follow_from_each_replicates_coefficients(tmp_path):
    wanted = ["study.hazards=[3]", "study.probabilities={from: 0, to: 4}", "study.fits={a: {}, b: {piece: 4}}"]
    table = study(*wanted, output=tmp_path).set_index(["fit", "target", "term"])
    intercept, slope = coefficients(tmp_path, "a")
    assert table["mean"]["a", "well -> dead", "at 3"] == pytest.approx(np.exp(intercept + 3 * slope).mean())
    in_piece = np.exp(intercept + 2 * slope)  # at the middle of the piece from 0 to 4
    assert table["mean"]["b", "well -> dead", "at 3"] == pytest.approx(in_piece.mean())
    assert table["mean"]["b", "well -> well", "0 to 4"] == pytest.approx(np.exp(-4 * in_piece).mean())
    # The truth is never in pieces.
    assert table["truth"]["b", "well -> dead", "at 3"] == pytest.approx(np.exp(-1.4))
    assert table["truth"]["b", "well -> well", "0 to 4"] == pytest.approx(np.exp(-np.exp(-2) * np.expm1(0.8) / 0.2))


def test_plot_has_the_truth_and_the_mean_of_the_fits(tmp_path, monkeypatch):
    charts = []
    monkeypatch.setattr(PlotFile, "save", lambda self, chart: charts.append(chart))
    table = study("study.fits={a: {}}", output=tmp_path, plot=tmp_path / "hazards.png")
    truth, mean = charts[0].draw().axes[0].lines
    time = truth.get_xdata()
    intercept, slope = coefficients(tmp_path, "a")
    np.testing.assert_allclose(truth.get_ydata(), np.exp(-2 + 0.2 * time))
    np.testing.assert_allclose(mean.get_ydata(), np.exp(intercept + np.outer(time, slope)).mean(axis=1))
    pd.testing.assert_frame_equal(table, study("study.fits={a: {}}"))


@pytest.mark.parametrize(
    ("override", "message"), [("study.piece=1", "nothing to predict"), ("study.time_in_state=1", "semi-Markov")]
)
def test_keys_that_would_do_nothing_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        study(override)
