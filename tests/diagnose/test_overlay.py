"""`msm compare --plot`"""

import numpy as np
import pytest
from models import fit, histories, quiet

from msm_cli import api
from msm_cli.cli.main import run
from msm_cli.errors import InputError
from msm_cli.results.comparing import overlay_results

SPEC = {
    "states": {"well": 1, "dead": 2},
    "data": {"exact_entry": ["dead"]},
    "transitions": ["well -> dead"],
    "labels": {"arm": {"levels": {0: "Control", 1: "Drug"}}},
}
rng = np.random.default_rng(2)
ARM = np.arange(120) % 2
ENTRY = rng.uniform(60, 70, 120)
LIFE = rng.exponential(2 + 4 * ARM)
DATA = histories(
    *([(entry, 1), (entry + min(life, 4), 2 if life < 4 else 1)] for entry, life in zip(ENTRY, LIFE, strict=True)),
    arm=ARM,
)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("overlay")
    DATA.to_csv(root / "trial.csv", index=False)
    for form in ("exponential", "gompertz"):
        spec = SPEC | {"defaults": {"hazard": form, "covariates": ["arm"]}}
        fit(spec, root / "trial.csv", output=root / form, report=False)
    return [root / "exponential", root / "gompertz"]


@pytest.mark.parametrize("by", [None, "arm"])
def test_curves_are_means_over_the_subjects_from_their_first_rows(folders, by):
    fits = [api.load(folder) for folder in folders]
    overlay = overlay_results(fits, None, 15, by)
    subjects = ARM == 1 if by else ARM >= 0
    intercept, slope, effect = fits[1].estimates["estimate"]
    at_entry = np.exp(intercept + slope * ENTRY + effect * ARM)[subjects, None]
    group = overlay.groups[-1]
    survival = np.exp(-at_entry * np.expm1(slope * overlay.times) / slope).mean(axis=0)
    hazard = (at_entry * np.exp(slope * overlay.times)).mean(axis=0)
    assert overlay.times[-1] == 15
    np.testing.assert_allclose(group.curves[1].survival, survival, atol=1e-4)
    np.testing.assert_allclose(group.curves[1].hazards["well -> dead"][1:], hazard[1:])
    assert group.follow_up == pytest.approx(4)
    assert group.observed["kaplan_meier"].iloc[-1] == pytest.approx((LIFE[subjects] >= 4).mean())


def test_the_figure_names_fits_groups_and_the_end_of_the_data(folders, tmp_path):
    path = tmp_path / "fits.svg"
    assert run(["compare", *map(str, folders), "--plot", str(path), "--until", "20", "--by", "arm", "--bare"]) == 0
    text = path.read_text(encoding="utf-8")
    aic = api.load(folders[1]).summary["aic"]
    for words in (f">gompertz (AIC {aic:.1f})", "Survival: Drug", "Kaplan–Meier", "Beyond the data"):
        assert words in text
    assert "Each curve" not in text


def test_without_deaths_only_hazards_are_drawn(tmp_path):
    spec = {"states": {"off": 1, "on": 2}, "transitions": ["off -> on", "on -> off"]}
    states = np.random.default_rng(0).random((40, 4)) < 0.2
    data = histories(*(list(enumerate(1 + np.cumsum(flips) % 2)) for flips in states))
    fits = [fit(spec, data), fit(spec | {"defaults": {"hazard": "gompertz"}}, data)]
    quiet(api.compare, *fits, plot=tmp_path / "fits.svg", data=data)
    text = (tmp_path / "fits.svg").read_text(encoding="utf-8")
    assert "Hazard of on → off" in text and "Kaplan" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": 5, "plot": None}, "is for a figure"),
        ({"until": -1}, "must be above 0"),
        ({"until": float("nan")}, "must be above 0"),
        ({"by": "centre"}, "centre"),
        ({"data": DATA.head(100)}, "was not fitted to"),
    ],
)
def test_refusals(folders, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        quiet(api.compare, *folders, **{"plot": tmp_path / "fits.png"} | options)
    assert not list(tmp_path.iterdir())
