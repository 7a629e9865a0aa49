"""What the figures count, how they are arranged, and the names on them."""

import numpy as np
import pandas as pd
import pytest
from models import ILLNESS_DEATH, fit, histories, illness_death_cohort, quiet

from msm_cli import api
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking.against_cox import against_cox
from msm_cli.diagnose.checking.check import Check
from msm_cli.diagnose.checking.lives import Lives
from msm_cli.diagnose.follow_up import follow_up_table
from msm_cli.likelihood.risk_sets import risk_sets
from msm_cli.report.labels import profiles_text
from msm_cli.report.page import page_text
from msm_cli.report.plots import canvas, check_plots, fit_plots, prediction_plots
from msm_cli.report.plots.pair_counts import pair_counts
from msm_cli.spec.load import load_spec

COHORT = illness_death_cohort(200, 1, effect=0.5)
SPEC = ILLNESS_DEATH | {
    "data": ILLNESS_DEATH["data"] | {"categorical": {"x": 1}},
    "defaults": {"covariates": ["x"]},
    "profiles": {name: {"x": number % 2} for number, name in enumerate("abcdef")},
    "labels": {"ill": "Costs $5 to $9", "f": "Sixth", "x": {"name": "Arm", "levels": {0: "Placebo", 1: "Drug"}}},
    "intervals": {"draws": 40},
}


@pytest.fixture(scope="module")
def results():
    return fit(SPEC, COHORT)


def figure_of(chart):
    with canvas.styled():
        return chart.draw()


def words(figure):
    return [text.get_text() for text in figure.findobj(lambda each: hasattr(each, "get_text"))]


def chart_of(results, title):
    return next(plan for plan in fit_plots.fit_plans(results) if plan.title == title).make().chart


def test_those_at_risk_are_counted_by_state(results):
    # The first falls ill halfway between 10 and 20 and dies at 30. The second stays well until 40.
    panel = load_panel(
        results.fitted.spec, histories([(0, 1), (10, 1), (20, 2), (30, 3)], [(0, 1), (40, 1)]).eval("x = 1")
    )
    found = risk_sets(results.fitted.spec.graph, panel, None)
    assert found["well"]["time"].counts == (2,) * 15 + (1,) * 25
    ill = found["ill"]["time"]
    assert (ill.low, ill.high, set(ill.counts)) == (15, 30, {1})


def test_hazards_have_every_profile_and_their_own_strips(results):
    chart = chart_of(results, "Hazards")
    figure = figure_of(chart)
    assert [len(axes.lines) for axes in figure.axes] == [6, 6, 6]
    assert {"Sixth", "well → Costs $5 to $9"} <= set(words(figure))
    assert set(chart.table["profile"]) == set("abcdef")
    sets = results.fitted.model.facts.risk_sets
    peaks = [f"up to {max(sets[state]['time'].counts)}" for state in ("well", "well", "ill")]
    assert [axes.texts[0].get_text() for axes in figure.axes] == peaks and peaks[0] != peaks[2]
    assert sum(plan.section == "occupancy" for plan in fit_plots.fit_plans(results)) == 6


def test_the_reference_level_is_named(results):
    chart = chart_of(results, "Hazard ratios")
    assert "Arm: Placebo vs Drug" in words(figure_of(chart))
    assert set(chart.table["term"]) == {"x(0)"}


def test_bars_are_stacked_to_the_total(results):
    table = quiet(api.expectancy, results, 0, 10, profile=["a", "b"], from_state="well")
    (axes,) = figure_of(prediction_plots.expectancy_chart("", results.fitted, table, 10)).axes
    ends = [bar.get_x() + bar.get_width() for bar in axes.patches]
    np.testing.assert_allclose(ends, pd.concat([table[table["in_state"] == s] for s in ("well", "total")])["estimate"])


def test_a_contrast_overlays_its_groups(results):
    table = quiet(api.expectancy, results, [0, 1, 2], 10, contrast=["a", "b"])
    figure = figure_of(prediction_plots.expectancy_chart("", results.fitted, table, 10))
    headings = [axes.get_title("left") for axes in figure.axes]
    assert headings == ["well", "Costs $5 to $9", "total", "Difference: a - b", "Ratio: a / b"]
    totals = table.query("from_state == 'well' and in_state == 'total' and profile in ['a', 'b']")
    np.testing.assert_allclose(np.ravel([line.get_ydata() for line in figure.axes[2].lines]), totals["estimate"])
    assert "Drawn from well only" in " ".join(words(figure)).replace("\n", " ")


def test_a_plot_takes_labels_that_are_set_later(results, tmp_path):
    quiet(api.hazards, results, 1, profile="a", overrides="labels.well=Fit", plot=tmp_path / "a.svg")
    assert ">Fit → Costs $5 to $9</text>" in (tmp_path / "a.svg").read_text("utf-8")


def test_computed_values_are_rounded_and_typed_ones_are_not(results):
    text = profiles_text(results.fitted.spec, [("p", "smoken=0.129138; dose=0.125; born=1931.27")])
    assert text == "Profile p: smoken ≈ 0.129; dose=0.125; born ≈ 1931.3."


def test_no_arrow_into_a_censored_set_says_0():
    spec = {
        "states": {"well": 1, "lost": None, "lost_ill": None, "dead": 3},
        "data": {"exact_entry": [], "censored": {4: ["lost", "lost_ill"]}},
        "transitions": ["well -> lost", "lost -> lost_ill", "lost_ill -> dead", "well -> dead"],
    }
    seen = pd.DataFrame({"from_state": ["well", "4"], "well": [9, 0], "dead": [0, 2], "4": [7, 5]})
    texts = pair_counts(load_spec(spec), seen).texts
    assert [texts[move] for move in [(0, 1), (1, 2), (2, 3), (0, 3), (0, 0), (1, 1)]] == [
        "[7]",
        "",
        "[2]",
        "0",
        "9",
        "",
    ]


def test_follow_up_counts_everyone_and_shows_no_extreme(results):
    entries = [*range(60, 80), 107]
    data = histories(*([(entry, 1), (entry + 2, 1), (entry + 3, 3)] for entry in entries)).eval("x = 1")
    table = follow_up_table(results.fitted.spec, load_panel(results.fitted.spec, data)).set_index("measure")
    assert table.groupby("measure")["count"].sum().tolist() == [21] * 4
    assert table.loc[["visits", "gap", "follow_up"], "from"].tolist() == [2, 2, 3]
    assert table.loc["first_time"].iloc[-1].tolist() == [76, 76.5, 5]


def test_the_cox_check_has_each_first_state():
    ill_first = illness_death_cohort(200, 2).query("state > 1").eval("id = id + 1000")
    data = pd.concat([COHORT, ill_first[ill_first.groupby("id")["time"].transform("size") > 1]])
    results = fit(ILLNESS_DEATH, data)
    fitted = results.fitted
    panel = load_panel(fitted.spec, data)
    cox = against_cox(fitted, panel, Lives.of(fitted.spec.graph, panel), np.random.default_rng(1))
    ill = cox.table.query("first_state == 'ill'")
    rate = quiet(api.hazards, results, 0, draws=0)["estimate"].iloc[-1]
    assert cox.table["first_state"].unique().tolist() == ["well", "ill"]
    np.testing.assert_allclose(ill["model"], np.exp(-rate * ill["time"]), atol=2e-3)


def test_prevalence_stops_where_few_are_followed(results):
    shares = dict.fromkeys(["observed", "simulated", "lower", "upper"], [0.2, 0.2, 0.2, 0.9])
    table = pd.DataFrame({"state": "ill", "time": [0, 1, 2, 3], "at_risk": [900, 400, 50, 11]} | shares)
    chart = check_plots.check_content(results.fitted, Check("prevalence", "", table, "", "", "", False)).chart
    assert figure_of(chart).axes[0].get_xlim() == (0, 2) and len(chart.table) == 4


def test_the_page_sets_backticks_as_code(results):
    check = Check("moves", "Moves", pd.DataFrame(), "Try `--by <b>`.", "", "", False)
    page = page_text(results, [check], [])
    assert "Try <code>--by &lt;b&gt;</code>." in page and "`" not in page
