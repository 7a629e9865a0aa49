"""Profiles that rest on a level without events, and the warnings of extrapolation and of a discount."""

import json
import math
import warnings

import numpy as np
import pytest
from models import ILLNESS_DEATH, fit, histories

from msm_cli import api

TWO_STATES = {"states": {"well": 1, "dead": 3}, "data": {"exact_entry": ["dead"]}, "transitions": ["well -> dead"]}
GROUP = 20


def warned(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = function(*arguments, **options)
    return table, [str(each.message) for each in caught]


def fit_groups(covariates, *groups, spec=None, **options):
    """A group is its covariates and its hazard, which is exactly its deaths over its time at risk."""
    subjects = []
    for _, hazard in groups:
        deaths = round(hazard * 5 * GROUP)
        subjects += [[(0, 1), (5, 3)]] * deaths + [[(0, 1), (5, 1)]] * (GROUP - deaths)
    columns = {name: np.repeat([values[name] for values, _ in groups], GROUP) for name in groups[0][0]}
    spec = TWO_STATES | {"defaults": {"covariates": covariates}} | (spec or {})
    return fit(spec, histories(*subjects, **columns), **options)


def hazard(results, **options):
    table, messages = warned(api.hazards, results, 2, draws=0, **options)
    return table["estimate"].tolist(), " ".join(messages)


@pytest.mark.parametrize("empty", [["a"], ["b"], ["a", "d"]], ids=["reference", "other", "both"])
def test_the_average_leaves_out_levels_without_events(empty):
    hazards = {"a": 0.02, "b": 0.05, "c": 0.1, "d": 0.15} | dict.fromkeys(empty, 0)
    results = fit_groups(["centre"], *(({"centre": level}, rate) for level, rate in hazards.items()))
    found, text = hazard(results)
    assert found == pytest.approx([np.exp(np.log([rate for rate in hazards.values() if rate]).mean())], rel=1e-4)
    assert all(f"centre = {level} (25% of subjects)" in text for level in empty)
    assert "itself is arbitrary" not in text
    assert "itself is arbitrary" in hazard(results, covariates={"centre": empty[0]})[1]
    assert "For the profile" not in hazard(results, covariates={"centre": "c"})[1]


@pytest.mark.parametrize("empty", [0, 1])
def test_the_mean_of_an_indicator_in_a_named_profile(empty):
    profiles = {"profiles": {"usual": {"x": "mean"}, "half": {"x": 0.5}}}
    results = fit_groups(["x"], ({"x": empty}, 0), ({"x": 1 - empty}, 0.1), spec=profiles)
    found, text = hazard(results)
    assert found[0] == pytest.approx(0.1, rel=1e-4)
    assert f"usual leave out x = {empty}" in text
    assert "For the profile half" in text and "For the profile usual" not in text


@pytest.mark.parametrize("empty", [("a", 0), ("a", 1), ("c", 0), ("c", 1)])
def test_an_empty_cell_of_an_interaction(empty):
    hazards = {(centre, x): 0.05 * (1 + x) for centre in "abc" for x in (0, 1)} | {empty: 0}
    groups = [({"centre": centre, "x": x}, rate) for (centre, x), rate in hazards.items()]
    results = fit_groups(["centre", "x", "centre:x"], *groups)
    found, text = hazard(results)
    assert found == pytest.approx([math.sqrt(0.05 * 0.1)], rel=1e-4)
    assert f"leave out centre = {empty[0]} (33.3% of subjects), whose" in text

    table, _ = warned(api.hazards, results, 2, contrast=["x=1", "x=0"], draws=0)
    assert table["estimate"].iloc[-1] == pytest.approx(2, rel=1e-4)
    assert not table["profile_values"].str.contains(f"{empty[0]} ").any()


def test_a_level_in_which_nobody_starts_ill():
    well = [[(0, 1), (2, 1)], [(0, 1), (2, 2)], [(0, 1), (1, 3)]] * 10
    ill = [[(0, 2), (2, 2)], [(0, 2), (1, 3)]] * 5
    data = histories(*well, *ill, *well, centre=["a"] * 40 + ["b"] * 30)
    results = fit(ILLNESS_DEATH | {"initial_state": {"covariates": ["centre"]}}, data)
    table, messages = warned(api.predict, results, 0, 0, draws=0)
    assert table.query("from_state == 'marginal'")["estimate"].tolist() == pytest.approx([0.75, 0.25, 0], abs=1e-4)
    assert any("leave out centre = b" in text for text in messages)
    _, messages = warned(api.predict, results, 0, 0, covariates={"centre": "b"}, draws=0)
    assert any("the mix of first states" in text for text in messages)


@pytest.mark.parametrize("empty", ["a", "b"])
def test_a_folder_with_and_without_its_flat_directions(tmp_path, empty):
    groups = [({"centre": level}, 0 if level == empty else 0.1) for level in "ab"]
    fit_groups(["centre"], *groups, output=tmp_path / "fit", report=False)
    assert hazard(tmp_path / "fit")[0] == pytest.approx([0.1], rel=1e-4)

    path = tmp_path / "fit" / "model.json"
    saved = json.loads(path.read_text(encoding="utf-8"))
    del saved["facts"]["flat_directions"], saved["facts"]["at_risk"]
    path.write_text(json.dumps(saved), encoding="utf-8")
    found, text = hazard(tmp_path / "fit")
    if empty == "a":
        assert "itself is arbitrary" in text
    else:
        assert found == pytest.approx([0.1], rel=1e-4)


@pytest.fixture(scope="module")
def ill_early():
    """The well are followed to 19.5, but nobody is seen ill after 8."""
    subjects = [[(0, 1), (10, 1), (19.5, 1)], [(0, 1), (9, 3)], [(0, 1), (4, 2), (8, 2)], [(0, 1), (2, 2), (5, 3)]]
    return histories(*subjects * 10, x=np.arange(40) % 11)


def extrapolations(function, *arguments, **options):
    return [text for text in warned(function, *arguments, draws=0, **options)[1] if "extrapolates" in text]


def test_extrapolation_is_judged_by_who_is_at_risk_and_said_once(ill_early):
    results = fit(ILLNESS_DEATH | {"defaults": {"covariates": ["x"]}}, ill_early)
    assert not extrapolations(api.predict, results, 0, 8.5, covariates={"x": 10.2})
    (text,) = extrapolations(api.predict, results, 0, 20)
    assert "(0 to 8 for moves from ill)" in text
    (text,) = extrapolations(api.predict, results, 0, 30, covariates={"x": 15})
    assert "0 to 19.5 for moves from well" in text and "x = 15 is outside the data (0 to 10)" in text


def test_times_stays_and_knots_share_one_warning(ill_early):
    transitions = {
        "well -> ill": {},
        "well -> dead": {"hazard": {"form": "spline", "size": 4, "lambda": 100}},
        "ill -> dead": {"covariates": ["time_in_state"]},
    }
    results = fit(ILLNESS_DEATH | {"transitions": transitions}, ill_early)
    assert not extrapolations(api.predict, results, 0, 6.2)
    (text,) = extrapolations(api.predict, results, 0, 40)
    assert "Times from 0 to 40" in text and "about 6 for moves from ill" in text and "knots" in text


@pytest.mark.parametrize(("discount", "suspect"), [(0.035, False), (0.1, False), (0.5, True), (3.5, True)])
def test_a_discount_that_looks_like_a_percentage(discount, suspect):
    spec = TWO_STATES | {"transitions": {"well -> dead": {"values": {"intercept": 0}}}}
    table, messages = warned(api.expectancy, spec, 0, 50, discount=discount)
    assert table["estimate"][0] == pytest.approx(1 / (1 + discount))
    assert any("percentage" in text for text in messages) == suspect


def test_an_undefined_result_behind_a_derived_name_is_not_true():
    spec = {
        "derive": {"ratio": "1 / sqrt(x)", "small": "ratio > 1"},
        "rewards": {"cost": {"per_time": {"well": "1 + (root > 1)"}}},
    }
    spec["derive"]["root"] = "sqrt(z)"
    results = fit_groups(["small"], ({"x": 4}, 0.05), ({"x": 0.25}, 0.1), spec=spec)
    assert hazard(results, covariates={"x": 0})[0] == pytest.approx([0.1], rel=1e-4)  # 1 / 0 is only infinite
    with pytest.raises(api.InputError, match="small is not finite"):
        hazard(results, covariates={"x": -1})
    with pytest.raises(api.InputError, match="not a finite number"):
        api.rewards(results, 0, 1, covariates={"x": 4, "z": -1})


def test_draws_cannot_be_kept_if_the_spec_asks_for_none():
    results = fit_groups(["x"], ({"x": 0}, 0.05), ({"x": 1}, 0.1), spec={"intervals": {"draws": 0}})
    with pytest.raises(api.InputError, match=r"`intervals\.draws` is 0"):
        api.hazards(results, 1, keep_draws=True)
    assert len(api.hazards(results, 1, keep_draws=True, draws=3)) == 3
