"""`--over`, `--by`, `--hold`, `--from-state`, `--set` and `--cycles`, against integrals of a survival curve."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from msm_cli import api
from msm_cli.errors import InputError
from msm_cli.report.methods import methods_text

pytestmark = pytest.mark.filterwarnings("ignore")

UNTIL = 20.0
VALUES = {"intercept": -2.5, "old": 0.6, "sex(m)": 0.4, "age": 0.03}
SPEC = {
    "states": {"living": 1, "dead": 2},
    "data": {"time": "t", "exact_entry": ["dead"], "weight": "w", "categorical": {"sex": "f"}},
    "derive": {"old": "age0 >= 10", "age": "first(age0) + t"},
    "transitions": {"living -> dead": {"covariates": ["old", "sex", "age"], "values": VALUES}},
}
PEOPLE = pd.DataFrame(
    {"age0": [2.0, 12, 12, 15, 7], "sex": list("fmmfm"), "w": [1.0, 2, 0.5, 3, 1.5], "town": list("aabbb")}
)


def with_data(**keys):
    return SPEC | {"data": SPEC["data"] | keys}


def years(age0, sex, held_age=None):
    level = np.exp(-2.5 + 0.6 * (age0 >= 10) + 0.4 * (sex == "m"))
    if held_age is not None:
        rate = level * np.exp(0.03 * held_age)
        return -np.expm1(-rate * UNTIL) / rate
    return integrate.quad(lambda t: np.exp(-level * np.exp(0.03 * age0) * np.expm1(0.03 * t) / 0.03), 0, UNTIL)[0]


def mean_years(people, held_age=None):
    each = [years(age0, sex, held_age) for age0, sex in zip(people["age0"], people["sex"], strict=True)]
    return np.average(each, weights=people["w"])


def totals(spec=SPEC, **options):
    table = api.expectancy(spec, 0, UNTIL, **options)
    return table[table["in_state"] == "total"].set_index("profile")["estimate"].to_dict()


def close(expected):
    return pytest.approx(expected, rel=1e-5)


def long_file():
    """Later rows come first and have other covariates. The last subject has one row."""
    first = PEOPLE.assign(id=range(5), t=0.0, state=1)
    return pd.concat([first[:4].assign(t=3.0, sex="f", age0=40.0), first])


def wide_file():
    return PEOPLE.assign(t1=0.0, t2=2.0, s1=1, s2=[1, 2, 1, 1, 2])


@pytest.mark.parametrize(
    ("spec", "people"),
    [
        (SPEC, PEOPLE),
        (SPEC, long_file()),
        (SPEC, long_file().drop(columns="state")),
        (SPEC, PEOPLE.assign(sex=PEOPLE["sex"].str.upper())),
        (with_data(wide={"t": "t{wave}", "state": "s{wave}"}), wide_file()),
        (with_data(wide={"t": "t{wave}", "state": "s{wave}"}), PEOPLE),
        (with_data(count="n"), PEOPLE.assign(n=[1, 2, 1, 3, 1], w=[1, 1, 0.5, 1, 1.5])),
        (with_data(count="n"), long_file().assign(n=lambda rows: rows["w"] * 2, w=1.0)),
    ],
)
def test_the_mean_is_over_first_rows_with_their_weights(spec, people):
    assert totals(spec, over=people) == close({"standardised": mean_years(PEOPLE)})


def test_completed_data_sets_count_equally():
    other = long_file().assign(sex="m")
    stacked = pd.concat([long_file().assign(imp=1), other.assign(imp=2)])
    expected = (mean_years(PEOPLE) + mean_years(PEOPLE.assign(sex="m"))) / 2
    assert totals(with_data(imputation="imp"), over=stacked) == close({"standardised": expected})


def test_what_is_derived_follows_a_covariate_set_for_everyone():
    found = totals(over=PEOPLE.drop(columns="age0"), covariates={"age0": 11})
    assert found == close({"standardised": mean_years(PEOPLE.assign(age0=11))})


def test_a_contrast_is_taken_within_each_subgroup():
    found = totals(over=PEOPLE, by="town", contrast=["sex=m", "sex=f"])
    for town, people in PEOPLE.groupby("town"):
        gap = mean_years(people.assign(sex="m")) - mean_years(people.assign(sex="f"))
        assert found[f"town={town}, sex=m - town={town}, sex=f"] == close(gap)


def test_by_crosses_levels_and_values():
    expected = {f"sex={sex}, age0={age0}": years(age0, sex) for sex in "fm" for age0 in (5, 15)}
    assert totals(by=["sex", "age0=5,15"]) == close(expected)
    assert totals(by={"sex": None, "age0": [5, 15]}) == close(expected)


def test_a_held_covariate_stands_still():
    assert totals(over=PEOPLE, hold={"age": 9}) == close({"standardised": mean_years(PEOPLE, held_age=9)})
    profile = ["profiles.man={sex: m, age0: 12}"]
    assert totals(overrides=profile, hold={"age": 9}) == close({"man": years(12, "m", held_age=9)})


def test_cycles_and_from_state():
    table = api.predict(SPEC, 1, cycle=0.5, cycles=3, over=PEOPLE, from_state="living")
    whole = api.predict(SPEC, 1, 2.5, cycle=0.5, over=PEOPLE)
    assert sorted(set(table["to_time"])) == [1.5, 2, 2.5]
    pd.testing.assert_frame_equal(table, whole[whole["from_state"] == "living"].reset_index(drop=True))


def test_a_list_without_weights_says_so():
    with pytest.warns(UserWarning, match="no column w"):
        assert totals(over=PEOPLE.drop(columns="w")) == close({"standardised": mean_years(PEOPLE.assign(w=1))})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": PEOPLE.drop(columns="sex")}, "no column 'sex'"),
        ({"over": long_file().drop(columns="age0")}, "no column 'age0'"),
        ({"over": PEOPLE.assign(sex=["f", None, "m", "m", "m"])}, "sex is blank"),
        ({"over": PEOPLE.assign(sex=list("fmxmm"))}, "sex is x"),
        ({"over": PEOPLE.assign(w=-1)}, "must be 0 or a positive"),
        ({"over": PEOPLE.assign(id=1)}, "comes twice"),
        ({"over": PEOPLE, "by": "town=c"}, "town=c is empty"),
        ({"over": PEOPLE[:3], "by": ["town", "sex"]}, "town=b, sex=f is empty"),
        ({"over": PEOPLE, "by": "region"}, "no column 'region'"),
        ({"over": long_file(), "by": "id"}, "each subject's own"),
        ({"over": PEOPLE, "profile": "average"}, "is for profiles"),
        ({"over": PEOPLE, "by": "sex", "covariates": {"sex": "m"}}, "sex is in both"),
        ({"over": PEOPLE, "from_state": "marginal"}, "no row starts from marginal"),
        ({"by": "age0", "covariates": {"sex": "m"}}, "List the values"),
        ({"over": PEOPLE, "hold": {"sex": "m"}}, "does not move with time"),
        ({"over": PEOPLE, "hold": {"t": 1}}, "is a clock"),
        ({"overrides": ["time.origin=3"]}, "fit again"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        totals(**options)


def cohort():
    rng = np.random.default_rng(3)
    people = pd.DataFrame({"id": range(80), "x": rng.normal(size=80), "town": rng.choice(["a", "b"], 80)})
    people["w"] = rng.uniform(1, 3, 80)
    deaths = people.assign(t=rng.exponential(5 * np.exp(-0.5 * people["x"])), state=2)
    return people, pd.concat([people.assign(t=0.0, state=1), deaths])


def to_fit(**block):
    return {
        "states": {"living": 1, "dead": 2},
        "data": {"time": "t", "exact_entry": ["dead"], "weight": "w"},
        "transitions": {"living -> dead": {"covariates": ["x"]}},
        "life_expectancy": {"at": 0, "until": UNTIL} | block,
        "intervals": {"draws": 50},
    }


def test_a_fit_standardises_over_its_own_subjects():
    people, data = cohort()
    results = api.fit(to_fit(standardise=True, by="town"), data)
    intercept, slope = results.estimates["estimate"]
    rate = np.exp(intercept + slope * people["x"])
    people["years"] = -np.expm1(-rate * UNTIL) / rate
    expected = {f"town={town}": np.average(rows["years"], weights=rows["w"]) for town, rows in people.groupby("town")}
    table = results.life_expectancy.query("in_state == 'total'")
    assert table.set_index("profile")["estimate"].to_dict() == pytest.approx(expected, rel=1e-4)
    assert (table["lower"] < table["estimate"]).all()
    assert "weighted mean over the fitted subjects" in methods_text(results)
    assert "within subgroups of town" in methods_text(results)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"standardise": True, "by": "region"}, "no column region"),
        ({"standardise": True, "by": "town=c"}, "town=c is empty"),
        ({"standardise": True, "by": "alone"}, "has one subject"),
        ({"by": "town"}, "no covariate town"),
    ],
)
def test_the_block_is_checked_before_the_fit(block, message):
    _, data = cohort()
    with pytest.raises(InputError, match=message):
        api.check(to_fit(**block), data.assign(alone=data["id"] == 0))


def test_blanks_are_passed_over_only_in_the_fitted_file(tmp_path):
    _, data = cohort()
    data["x"] = data["x"].where(data["id"] != 4)
    data.to_csv(tmp_path / "fitted.csv", index=False)
    results = api.fit(to_fit(standardise=True), tmp_path / "fitted.csv")
    with pytest.warns(UserWarning, match="leaves out 1 of the subjects"):
        table = api.expectancy(results, 0, UNTIL, over=tmp_path / "fitted.csv")
    assert table["estimate"].tolist() == pytest.approx(results.life_expectancy["estimate"].tolist())
    with pytest.raises(InputError, match="x is blank"):
        api.expectancy(results, 0, UNTIL, over=data[data["id"] < 9])


def test_profiles_that_a_group_makes_alike_come_once():
    spec = SPEC | {"profiles": {"man": {"sex": "m", "age0": 5}, "woman": {"sex": "f", "age0": 5}}}
    assert totals(spec, by="sex") == close({"sex=f": years(5, "f"), "sex=m": years(5, "m")})
    assert list(totals(spec, by="age0=3")) == ["age0=3, man", "age0=3, woman"]


def test_standardised_results_save_nothing_about_a_subject(tmp_path):
    people, data = cohort()
    data["id"] = "person-" + data["id"].astype(str)
    api.fit(to_fit(standardise=True, by="town"), data, output=tmp_path / "fit", report=False)
    saved = " ".join(path.read_text(encoding="utf-8") for path in (tmp_path / "fit").rglob("*") if path.is_file())
    assert "mean of" in saved
    assert "person-" not in saved
    numbers = np.array(re.findall(r"-?\d+\.\d{6,}", saved), dtype=float)
    within_range = people["x"].sort_values()[1:-1]  # the folder keeps each covariate's range
    assert not np.isclose(numbers[:, None], [*within_range, *people["w"]], rtol=1e-7, atol=0).any()


@pytest.mark.parametrize("over", [None, PEOPLE])
def test_groups_come_in_the_order_of_the_labels_or_else_of_the_fit(over):
    asked = {"over": over, "covariates": {"age0": 5}, "by": "sex"}
    men_first = with_data(categorical={"sex": "m"})
    values = {"intercept": -2.5, "old": 0.6, "sex(f)": 0.4, "age": 0.03}
    men_first["transitions"] = {"living -> dead": {"covariates": ["old", "sex", "age"], "values": values}}
    labelled = SPEC | {"labels": {"sex": {"levels": {"m": "Men", "f": "Women"}}}}
    for spec in (men_first, labelled):
        assert [name[: len("sex=m")] for name in totals(spec, **asked)] == ["sex=m", "sex=f"]
