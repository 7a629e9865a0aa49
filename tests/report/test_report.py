"""The page and its figures: their numbers, their escaping, and fits of every kind."""

import base64
import html
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from models import CAV_THREE, ILLNESS_DEATH, fit, histories, illness_death_cohort, quiet

from msm_cli import api
from msm_cli.diagnose.checking.check import Check
from msm_cli.predict import curves
from msm_cli.report import assembly, terminal
from msm_cli.report.coefficients import coefficient_tables
from msm_cli.report.methods import methods_text
from msm_cli.report.overview import overview
from msm_cli.report.plots import canvas, fit_plots

SPLINES = CAV_THREE | {
    "title": "<script>alert(1)</script>",
    "time": {"unit": "years", "grid": "visits", "evaluate": "midpoint"},
    "transitions": {
        "well -> cav": {"covariates": [{"smooth": "dage", "size": 4, "lambda": 1000}, "ihd"]},
        "well -> dead": {"hazard": {"form": "spline", "size": 4, "lambda": [1, 100, 10000]}},
        "cav -> dead": {},
    },
    "profiles": {"young": {"dage": 20, "ihd": 0}, "old": {"dage": 50, "ihd": 1}},
    "life_expectancy": {"at": [0], "until": 14},
    "bootstrap": {"replicates": 10},
}
COHORT = illness_death_cohort(150, 1, effect=0.5)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return fit(SPLINES, output=tmp_path_factory.mktemp("report") / "fit", jobs=2)


def numbers(results, name):
    return pd.read_csv(results.folder / "plots" / f"{name}.csv")


def texts(svg):
    return ["".join(each.itertext()) for each in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def drawn(chart):
    with canvas.styled():
        return chart.draw().axes


def content(results, title):
    return next(plan for plan in fit_plots.fit_plans(results) if plan.title == title).make()


def test_each_figure_is_on_the_page_and_in_three_files(results):
    page = (results.folder / "report.html").read_text("utf-8")
    names = {path.stem for path in (results.folder / "plots").iterdir()}
    assert names >= {"states", "hazard_ratios", "smooth_dage", "hazards", "lambda_search", "occupancy_old", "survival"}
    assert names >= {"life_expectancy", "life_expectancy_density", "cox", "survival_envelope", "prevalence", "moves"}
    for name in names:
        assert (results.folder / "plots" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert base64.b64encode((results.folder / "plots" / f"{name}.svg").read_bytes()).decode() in page
        assert len(numbers(results, name))
    assert "not drawn" not in page and results.summary["data"]["checksum"] in page
    assert page.index(html.escape(results.summary["warnings"][0][:30]).replace(" -&gt; ", " → ")) < page.index("<img")
    assert all(target.startswith(("#", "data:")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_saved_numbers_are_the_apis(results):
    columns = ["estimate", "lower", "upper"]
    table = numbers(results, "hazards")
    np.testing.assert_allclose(table[columns], quiet(api.hazards, results, table["time"].unique())[columns], 1e-9)
    table = numbers(results, "occupancy_old")
    expected = quiet(api.predict, results, 0, table["to_time"].unique(), profile="old")
    both = table.merge(expected, on=["to_time", "from_state", "to_state"], suffixes=("", "_api"))
    assert len(both) == len(table)
    np.testing.assert_allclose(both[columns], both[[f"{name}_api" for name in columns]], atol=1e-9)
    pairs = results.state_table.set_index("from_state")
    assert all(pairs.loc[a, b] == count for a, b, count in numbers(results, "states").to_numpy())


def test_what_is_drawn_is_what_is_saved(results):
    chart = content(results, "Hazards").chart
    for axes, (_, rows) in zip(drawn(chart), chart.table.groupby("transition", sort=False), strict=True):
        for line, profile in zip(axes.lines, ["young", "old"], strict=True):
            np.testing.assert_array_equal(line.get_xydata(), rows[rows["profile"] == profile][["time", "estimate"]])
    (axes,) = drawn(content(results, "Hazard ratios").chart)
    ihd = results.estimates.query("term == 'ihd'").iloc[0]
    np.testing.assert_allclose(axes.lines[-1].get_xdata(), [ihd["ratio"]])
    ends = axes.collections[-1].get_segments()[0][:, 0]
    np.testing.assert_allclose(ends, np.exp([ihd["boot_lower"], ihd["boot_upper"]]))


def test_a_smooth_effect_is_a_ratio_of_hazards(results):
    row = numbers(results, "smooth_dage").iloc[-5]
    rates = [
        quiet(api.hazards, results, 1, profile="old", covariates={"dage": age}, draws=0)["estimate"][0]
        for age in (row["value"], row["reference"])
    ]
    assert row["estimate"] == pytest.approx(rates[0] / rates[1])


def test_the_data_density_counts_every_row(results):
    histogram = api.load(results.folder).fitted.model.facts.histograms["time"]
    assert sum(histogram.counts) == results.summary["n_rows"] and histogram.counts[0] >= results.summary["n_subjects"]


def test_densities_and_aics(results):
    from scipy.stats import gaussian_kde

    draws = np.random.default_rng(1).uniform(5, 6, 400)
    found = curves.density(draws)
    np.testing.assert_allclose(found["density"], gaussian_kde(draws, 0.9 * 400**-0.2)(found["expectancy"]))
    assert set(numbers(results, "life_expectancy_density")["method"]) == {"simulation", "bootstrap"}
    search = numbers(results, "lambda_search")
    assert search["lambda"].tolist() == [1, 100, 10000]
    assert search["aic"].min() == pytest.approx(results.summary["aic"], abs=0.01)


def test_a_saved_fit_gives_the_same_bytes_whatever_the_users_settings(results):
    import matplotlib

    with matplotlib.rc_context({"lines.linewidth": 9, "text.usetex": True, "savefig.bbox": "tight"}):
        files = content(api.load(results.folder), "Hazards").chart.files()
        assert matplotlib.rcParams["lines.linewidth"] == 9
    assert all((results.folder / "plots" / name).read_bytes() == file for name, file in files.items())


def test_the_methods_follow_the_spec(results):
    text = methods_text(results)
    for words in ("614 subjects", "at the midpoints", "4 knots", "from a list by AIC", "10 bootstrap resamples"):
        assert words in text
    assert "UBRE" not in text and "weighted" not in text
    text = methods_text(
        fit(ILLNESS_DEATH | {"data": {"exact_entry": ["dead"], "weight": "w"}}, COHORT.eval("w = x + 1"))
    )
    assert "weighted by w" in text and "sandwich" in text and "bootstrap" not in text


def test_the_terminal_summary(results):
    lines = [line for line, _ in overview(results, 80, other_lines=3).lines]
    titles = [title.split()[0] for before, title in zip(lines, lines[1:], strict=False) if not before]
    assert titles[:2] == ["Hazard", "Life"]
    assert max(map(len, lines)) <= 80 and not any("spline." in line for line in lines)


def test_users_text_stays_text(without_pngs):
    states = ["<img src=x onerror=alert(1)>", "_costs $5 \\frac{ $", "=dead&"]
    spec = {
        "title": "</title><script>alert(1)</script>",
        "states": dict(zip(states, [1, 2, 3], strict=True)),
        "data": {"exact_entry": states[2:]},
        "defaults": {"covariates": ["x"]},
        "transitions": [f"{states[a]} -> {states[b]}" for a, b in [(0, 1), (0, 2), (1, 2)]],
        "profiles": {"../<b>up": {"x": 1}},
    }
    files = assembly.report_files(fit(spec, COHORT), [])
    page = files["report.html"].decode()
    assert not re.search("<script|<img src=x|<b>|not drawn", page) and html.escape(spec["title"]) in page
    assert all(re.fullmatch(r"(plots/|diagnostics/)?\w[\w.-]*", name) for name in files)
    (occupancy,) = (file for name, file in files.items() if re.fullmatch("plots/occupancy.*svg", name))
    assert set(states) <= set(texts(occupancy))


TWO_WAY = {
    "states": {"off": 1, "on": 2},
    "transitions": {label: {"values": {"intercept": -1}} for label in ("off -> on", "on -> off")},
}
SWITCHES = histories([(0, 1), (1, 2), (2, 2), (3, 1)], [(0, 2), (1, 1), (2, 1), (3, 2)])
BY_STAY = {"well -> ill": {}, "well -> dead": {}, "ill -> dead": {"hazard": "weibull", "clock": "time_in_state"}}


@pytest.mark.parametrize(
    ("spec", "data", "words", "absent"),
    [
        (TWO_WAY | {"fit": {"max_iterations": 0}}, SWITCHES, "Nothing was estimated", 0),
        (ILLNESS_DEATH | {"fit": {"max_iterations": 1}}, COHORT, "The fit did not converge", 0),
        (ILLNESS_DEATH | {"defaults": {"covariates": ["age"]}}, COHORT.eval("age = 60 + 9 * x + time"), "rises", 1),
        (
            ILLNESS_DEATH | {"defaults": {"covariates": ["never"]}},
            COHORT.assign(never=COHORT.groupby("id")["state"].transform("max").eq(1).astype(int)),
            "undetermined",
            0,
        ),
    ],
    ids=["values", "not converged", "frozen age", "undetermined"],
)
def test_awkward_fits(spec, data, words, absent, without_pngs):
    page = assembly.report_files(fit(spec, data), [])["report.html"].decode()
    assert words in page and page.count("not drawn") == absent


def test_hazards_by_time_in_state_are_the_apis():
    results = fit(ILLNESS_DEATH | {"transitions": BY_STAY}, COHORT)
    row = content(results, "Hazards by time in state").chart.table.iloc[20]
    expected = quiet(api.hazards, results, row["time"], time_in_state=row["time_in_state"]).iloc[-1]
    assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx(
        expected[["estimate", "lower", "upper"]].tolist()
    )


def test_no_file_names_a_subject(results, monkeypatch):
    monkeypatch.setattr(assembly, "fit_plans", lambda _: [])
    table = pd.DataFrame([{"subject": "P-4711", "target": "well -> cav", "term": "ihd", "change_in_std_errors": 0.4}])
    files = assembly.report_files(results, [Check("influence", "Influence", table, "", "", "P-4711 matters.", False)])
    assert "1. ihd on well → cav" in texts(files["plots/influence.svg"])
    assert not any(b"P-4711" in file for file in files.values())


def test_a_failure_does_not_lose_the_fit(tmp_path, monkeypatch):
    def fail(*_):
        raise ZeroDivisionError("no luck")

    monkeypatch.setattr(assembly, "run_checks", fail)
    monkeypatch.setattr(assembly, "fit_plans", lambda _: [assembly.ExhibitPlan("hazards", "Hazards", fail)])
    with pytest.warns(api.MsmWarning) as caught:
        api.fit(ILLNESS_DEATH, COHORT, output=tmp_path)
    assert sum("no luck" in str(each.message) for each in caught) == 2
    assert (tmp_path / "report.html").read_text("utf-8").count("no luck") == 2
    monkeypatch.setattr(assembly, "page_text", fail)
    with pytest.warns(api.MsmWarning) as caught:
        api.fit(ILLNESS_DEATH, COHORT, output=tmp_path)
    assert any("its report is not" in str(each.message) for each in caught)
    assert api.load(tmp_path).summary["converged"] and not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("function", "arguments", "options", "words"),
    [
        (api.predict, (0, [1, 2]), {"contrast": ["old", "young"]}, "Ratio: old / young"),
        (api.predict, (0, 5), {"ever": "cav"}, "Probability of having entered cav, starting at 0"),
        (api.predict, (0, 4), {"cycle": 1, "keep_draws": True}, "Time (years) at the start of the cycle"),
        (api.expectancy, ([0, 1], 9), {"stay": True}, "Mean stay up to 9"),
        (api.hazards, (2,), {"contrast": ["old", "young"], "draws": 0}, "Difference"),
    ],
)
def test_plots_of_predictions(results, tmp_path, function, arguments, options, words):
    table = quiet(function, results, *arguments, plot=tmp_path / "plot.svg", **options)
    pd.testing.assert_frame_equal(table, quiet(function, results, *arguments, **options))
    found = texts((tmp_path / "plot.svg").read_bytes())
    assert words in found and "Profile old: dage=50; ihd=1." in " ".join(found)


def test_the_extension_decides_and_is_checked_first(results, tmp_path):
    for name, start in (("plot.PDF", b"%PDF"), ("plot.png", b"\x89PNG")):
        quiet(api.hazards, results, 1, plot=tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    with pytest.raises(api.InputError, match="must end in .png"):
        api.predict(results, 5, 0, plot=tmp_path / "plot.jpg")


def test_a_home_that_cannot_be_written_is_not_remarked_on(tmp_path):
    (tmp_path / "file").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL"))}
    command = [sys.executable, "-c", "from msm_cli.report.plots import canvas; canvas.settings()"]
    done = subprocess.run(command, env=environment | {"HOME": str(tmp_path / "file")}, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


PROBE = """<iframe src="report.html" width="375"></iframe><script>onload = () => {
const page = frames[0].document, images = [...page.images];
document.body.textContent = ["found", page.querySelector("h1").textContent, images.length,
  images.filter(image => image.naturalWidth > 0).length,
  page.documentElement.scrollWidth - page.documentElement.clientWidth, ""].join("|") }</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_alone_in_a_browser_as_narrow_as_a_phone(results, tmp_path):
    shutil.copy(results.folder / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run([*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=90)
    _, title, images, loaded, overflow, _ = html.unescape(done.stdout).split("|")
    assert (title, overflow) == (SPLINES["title"], "0")
    assert int(images) == int(loaded) == len(list((results.folder / "plots").glob("*.svg")))


def test_a_term_is_a_baseline_by_its_place_and_not_by_its_name():
    moves = {"well -> ill": {"covariates": ["slope"]}, "well -> dead": {"hazard": "gompertz"}}
    moves["ill -> dead"] = {"hazard": {"form": "piecewise", "breaks": [3]}}
    results = fit(ILLNESS_DEATH | {"derive": {"slope": "x"}, "transitions": moves}, illness_death_cohort(200, 1))
    effects, baselines = (
        each.table[["transition", "term"]].to_numpy().tolist() for each in coefficient_tables(results)
    )
    assert effects == [["well -> ill", "slope"], ["ill -> dead", "from_3"]]
    assert [row for row in baselines if row[1] != "intercept"] == [["well -> dead", "slope"]]


@pytest.mark.parametrize(("design", "has_aic"), [({}, True), ({"weight": "w"}, False), ({"cluster": "id"}, False)])
def test_aic_is_shown_only_where_it_holds_and_is_always_saved(design, has_aic):
    spec = ILLNESS_DEATH | {
        "data": ILLNESS_DEATH["data"] | design,
        "defaults": {"hazard": {"form": "spline", "size": 3, "lambda": [1, 100]}},
    }
    results = fit(spec, COHORT.assign(w=1 + COHORT["x"]))
    assert ("AIC" in " ".join(terminal.headline(results))) == has_aic
    assert any("AIC" in plan.title for plan in fit_plots.fit_plans(results)) == has_aic
    assert results.summary["aic"] > 0
