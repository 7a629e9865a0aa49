"""Groups in a wide table: a column for each covariate, and notes that say each thing once."""

import pandas as pd
import pytest

from msm_cli.model.display_names import DisplayNames
from msm_cli.report.formatted.pivoting import wide_table
from msm_cli.report.formatted.section import Section
from msm_cli.report.labels import profile_sentences


def wide(profiles, is_plain=False):
    frame = pd.DataFrame(profiles, columns=["profile", "profile_values"])
    frame = frame.assign(in_state="well", estimate=[float(place) for place in range(len(frame))])
    frame = frame[["profile", "in_state", "estimate", "profile_values"]]
    table = wide_table(Section("", frame), digits=0, is_plain=is_plain)
    return [table.headings, *([cell.text for cell in row] for row in table.rows)]


CONTRASTS_IN_GROUPS = [
    ("town=a, x=1", ""),
    ("town=a, x=0", ""),
    ("town=b, x=1", ""),
    ("town=b, x=0", ""),
    ("town=a, x=1 - town=a, x=0", "difference"),
    ("town=b, x=1 / town=b, x=0", "ratio"),
]


def test_each_contrast_follows_its_group_and_keeps_its_number():
    assert wide(CONTRASTS_IN_GROUPS) == [
        ["town", "x", "well"],
        ["a", "1", "0"],
        ["a", "0", "1"],
        ["a", "1 - 0", "4"],
        ["b", "1", "2"],
        ["b", "0", "3"],
        ["b", "1 / 0", "5"],
    ]


def test_a_plain_table_keeps_its_profiles():
    assert [row[0] for row in wide(CONTRASTS_IN_GROUPS, is_plain=True)[1:]] == [name for name, _ in CONTRASTS_IN_GROUPS]


def test_a_level_may_hold_a_comma_or_a_sign():
    profiles = [("age=60 - 69, ill", ""), ("age=70+", ""), ("age=60 - 69, ill - age=70+", "difference")]
    assert [row[0] for row in wide(profiles)] == ["age", "60 - 69, ill", "70+", "60 - 69, ill - 70+"]


@pytest.mark.parametrize("names", [("men", "women"), ("men, x=1", "men, x=0"), ("x=1", "y=1")])
def test_other_profiles_keep_one_column(names):
    assert [row[0] for row in wide([(name, "") for name in names])] == ["Profile", *names]


def test_groups_of_the_same_people_share_a_sentence():
    sizes = {"a": 10, "b": 20}
    profiles = [(f"town={town}, x={x}", f"mean of {sizes[town]} subjects; x={x}") for town in sizes for x in (0, 1)]
    assert profile_sentences(DisplayNames(), profiles) == [
        "Profile town=a: mean of 10 subjects.",
        "Profile town=b: mean of 20 subjects.",
    ]


def test_groups_that_are_alike_by_chance_are_named_in_full():
    profiles = [("town=a, x=0", "mean of 5"), ("town=a, x=1", "mean of 5"), ("town=a, x=2", "mean of 6")]
    assert profile_sentences(DisplayNames(), profiles) == [f"Profile {name}: {values}." for name, values in profiles]
