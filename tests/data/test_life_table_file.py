"""Reading life tables as they are published, and refusing those that cannot be right."""

import numpy as np
import pandas as pd
import pytest
from life_tables import table_spec, write_table
from models import quiet

from msm_cli import api
from msm_cli.data.life_table_file import read_life_table
from msm_cli.errors import InputError
from msm_cli.spec.load import load_spec
from msm_cli.spec.writer import write_yaml


def spec_for(folder, text, **keys):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return table_spec("", life_table={"file": str(folder / "t.csv"), "age": "age"} | keys)


def read(folder, text, **keys):
    return read_life_table(load_spec(spec_for(folder, text, **keys)))


def test_an_abridged_table_from_a_spreadsheet(tmp_path):
    text = "Life table;\n\nAge;qx\n<1;0,004\n1-4;0,001\n5 – 9 years;0,0005\n10 and over;1\n;\n"
    [schedule] = read(tmp_path, text, probability="qx").schedules
    assert schedule.ages == (0, 1, 5, 10)
    np.testing.assert_allclose(schedule.rates, -np.log([0.996, 0.999, 0.9995, 0.9995]) / [1, 4, 5, 5])


def test_a_table_in_columns_of_spaces_with_years(tmp_path):
    text = "  Year   Age    mx\n  2001   110+   0.7\n  2000   109    0.6\n  2000   110+   0.8\n  2001   109    0.5\n"
    spec = spec_for(tmp_path, text, rate="mx", year="year") | {"derive": {"age": "time", "year": "born + time"}}
    schedules = read_life_table(load_spec(spec)).schedules
    assert [(one.year, one.ages, one.rates) for one in schedules] == [
        (2000, (109, 110), (0.6, 0.8)),
        (2001, (109, 110), (0.5, 0.7)),
    ]


def test_a_workbook_is_found_from_the_folder_of_the_spec(tmp_path):
    path = write_table(tmp_path)
    pd.read_csv(path).to_excel(tmp_path / "table.xlsx", index=False)
    (tmp_path / "spec.yaml").write_text(write_yaml(table_spec("table.xlsx")), encoding="utf-8")
    from_workbook = read_life_table(load_spec(tmp_path / "spec.yaml", ["seed=2"]))
    for found, wanted in zip(
        from_workbook.schedules, read_life_table(load_spec(table_spec(path))).schedules, strict=True
    ):
        assert (found.group, found.ages) == (wanted.group, wanted.ages)
        np.testing.assert_allclose(found.rates, wanted.rates)


def test_a_table_that_is_closed_early_warns_those_who_outlive_it(tmp_path, recwarn):
    spec = spec_for(tmp_path, "age,qx\n75,0.2\n80,0.3\n85+,1\n", probability="qx")
    api.predict(spec, 0, 9, covariates={"age0": 75})
    assert not recwarn
    with pytest.warns(api.MsmWarning, match="age reaches 95, but the life table t.csv ends at 85"):
        api.predict(spec, 0, 20, covariates={"age0": 75})


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            "age,q\n0,0.1\n1,1.2\n",
            {"probability": "q"},
            "t.csv, line 3: q is '1.2', but a probability cannot be over 1",
        ),
        ("age,q\n0,0.1\n1,1\n2,0.5\n", {"probability": "q"}, "line 3: q is '1', so nobody would live beyond it"),
        ("age,m\n0,0.1\n1,-0.2\n", {"rate": "m"}, "line 3: m is '-0.2', but a rate cannot be negative"),
        ("age,m\n0,0.1\n1,\n", {"rate": "m"}, "line 3: m is blank"),
        ("age,m\n70,25\n71,27\n", {"rate": "m"}, "line 2: .* per 1,000"),
        ("age,m\n0,0.1\nAll ages,0.2\n", {"rate": "m"}, "line 3: age is 'All ages'"),
        ("age,m\n0,0.1\n1,0.2\n0,0.3\n", {"rate": "m"}, "line 4: this is a second row for age 0, after line 2"),
        ("age,year,m\n0,2000,0.1\n0,2001,0.2\n", {"rate": "m"}, "give `life_table.year`"),
        ("age,m\n0,0.1\n", {"rate": "mx"}, "life_table.rate: .*t.csv has no column 'mx'"),
        ("age,s,m\n0,f,0.1\n0,,0.1\n", {"rate": "m", "by": "s"}, "line 3: s is blank"),
        (
            "age,s,q\n0,f,.1\n2,f,.1\n0,m,.1\n1,m,.1\n2,m,.1\n",
            {"probability": "q", "by": "s"},
            "line 2: no row for age 1, s f",
        ),
    ],
)
def test_a_bad_table_is_refused_with_the_place(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        api.check(spec_for(tmp_path, text, **keys))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["life_table.age=age0"], "life_table.age: 'age0' does not move with time"),
        (["derive.age=min(age0 + time, 90)"], "must rise steadily"),
        (["derive.age=age0 - time"], "must rise steadily"),
        (["derive.age=age0 * time"], "must rise steadily"),
        (["derive.age=age0 + time_in_state"], "can be used only in the covariates of transitions"),
        (["life_table.probability=qx"], "either 'rate'"),
        (["life_table.by=[age]"], "moves with time"),
        (["life_table=null"], "There is no table"),
        (["life_table.file=gone.csv"], "life_table.file: There is no file"),
        (["transitions=[well -> ill, ill -> dead]"], "No transition uses this table"),
        (["transitions.well -> dead.covariates=[sex]"], "no effect beside 'life_table: only'"),
        (["transitions.well -> ill={equals: 'q(ill, dead)'}"], "is a sum"),
    ],
)
def test_a_bad_spec_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        api.check(table_spec("t.csv"), overrides=overrides)


@pytest.mark.parametrize(
    "age", ["a + time / 12", "(12 * a + time - b) / k", "a - -time * (1 / k)", "a + 2 * time / 24"]
)
def test_the_speed_of_the_age_is_read_from_its_definition(age):
    spec = load_spec(table_spec("t.csv", constants={"k": 12}, derive={"age": age}))
    assert spec.speed_of("age") == pytest.approx(1 / 12)


@pytest.mark.parametrize(
    ("key", "step", "is_noted"), [("probability", 5, True), ("probability", 1, False), ("rate", 5, False)]
)
def test_probabilities_over_wide_rows_are_noted(tmp_path, key, step, is_noted):
    text = "age,qx\n" + "".join(f"{age},0.02\n" for age in range(60, 101, step))
    spec = spec_for(tmp_path, text, **{key: "qx"}) | {"fit": {"max_iterations": 0}}
    data = pd.DataFrame({"id": 1, "time": [0, 1, 2], "state": [1, 2, 3], "age0": 70})
    in_check = quiet(api.check, spec, data)["notes"]
    in_fit = quiet(api.fit, spec, data, report=False).summary["data"]["notes"]
    assert ("up to 5 later" in str(in_check)) == is_noted
    assert ("up to 5 later" in str(in_fit)) == is_noted
