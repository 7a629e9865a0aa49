"""The command line: its streams, exit statuses and care for earlier results."""

import json
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from models import CAV, ROOT

from msm_cli.kernels import cache

SPEC = ROOT / "specs" / "cav_covariates.yaml"
MSM = [sys.executable, "-m", "msm_cli"]
TINY = "states: {a: 1, dead: 2}\ndata: {exact_entry: [dead]}\ntransitions: [a -> dead]\n"
ROWS = "id,time,state\n1,0,1\n1,2,2\n2,0,1\n2,3,1\n3,0,1\n3,1,2\n"


@pytest.fixture
def tiny(msm):
    Path("tiny.yaml").write_text(TINY, encoding="utf-8")
    Path("tiny.csv").write_text(ROWS, encoding="utf-8")
    return ["fit", "tiny.yaml", "tiny.csv", "--no-report"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.name != "lock"}


def test_the_folder_has_what_scripts_rely_on_and_no_subject(msm):
    printed = msm("fit", SPEC, CAV, "--no-report", "--bootstrap", 10, "--json")
    folder = Path("results/cav_covariates")
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert json.loads(printed.out) == summary and "Dropped 22 rows" in printed.err
    assert {
        "format",
        "converged",
        "iterations",
        "n_subjects",
        "n_parameters",
        "edf",
        "aic",
        "warnings",
    } <= summary.keys()
    assert summary["seconds"].keys() == {"read", "fit", "total"}
    assert (folder / "estimates.csv").read_text(encoding="utf-8").partition("\n")[0] == (
        "part,target,term,estimate,std_error,lower,upper,p_value,ratio,ratio_lower,ratio_upper,"
        "boot_std_error,boot_lower,boot_upper"
    )
    assert not any(re.search(rb"(?<![\w.])100002\b", text) for text in contents(folder).values())
    readable = msm("predict", folder, "--from", 0, "--to", 5, "--with", "dage=40,ihd=1", "--format", "table").out
    assert "dage=40; ihd=1" in readable and max(map(len, readable.splitlines())) <= 80


def test_a_fit_that_does_not_converge_is_written_marked_and_exits_3(msm):
    done = msm("fit", SPEC, CAV, "--no-report", "--set", "fit.max_iterations=1", "-o", "out", status=3)
    assert (
        json.loads(Path("out/summary.json").read_text(encoding="utf-8"))["converged"] is False
        and "NOT CONVERGED" in done.err
    )
    assert "did not converge" in msm("hazards", "out", "--at", 1).err


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (ROWS.replace("time", "years"), "time"),
        (ROWS + "4,0,1\n4,1,7\n", "line 9"),
        (ROWS + "3,4,1\n", "subject 3"),
        (ROWS.replace("2,3,1", "2,three,1"), "three"),
        ("", "empty"),
    ],
)
def test_bad_data_exits_2_and_leaves_earlier_results_untouched(msm, tiny, rows, words):
    msm(*tiny)
    before = contents("results")
    Path("tiny.csv").write_text(rows, encoding="utf-8")
    assert words in msm(*tiny, status=2).err
    assert contents("results") == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["predict", "nowhere", "--from", 0, "--to", 1], "does not exist"),
        (["predict", "tiny.yaml", "--from", 0, "--to", 1], "needs `values`"),
        (["predict", "results", "--from", 0, "--to", 1], "no model.json"),
        (["predict", "results/tiny", "--from", 2, "--to", 1], "before --from"),
        (["predict", "results/tiny", "--from", "nan", "--to", 1], "finite"),
        (["predict", "results/tiny", "--from", 0, "--to", "1,x"], "'x' is not a number"),
        (["predict", "results/tiny", "--from", 0, "--to", "1_0"], "'1_0' is not a number"),
        (["predict", "results/tiny", "--from", 0, "--to", 1, "--cycle", 1e-9], "the limit"),
        (["predict", "results/tiny", "--from", 0, "--to", 1, "--piece", 1e-12], "--piece"),
        (["expectancy", "results/tiny", "--at", 65, "--until", 30], "not a length"),
        (["hazards", "results/tiny", "--at", 1, "--with", "sex"], "name=value"),
        (["decode", "results/tiny", "--onsets"], "semi-Markov"),
        (["fit", "tiny.csv", "tiny.yaml"], "The spec comes first"),
        (["fit", "tiny.yaml", "tiny.csv", "--set", "defaults.covariates=a + b"], "as in [a, b]"),
        (["example", "cab"], "Did you mean 'cav'"),
    ],
)
def test_bad_arguments(msm, tiny, arguments, words):
    msm(*tiny)
    assert words in msm(*arguments, status=2).err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "newer"),
        (lambda text: text.replace('"estimate": -', '"estimate": '), "disagree"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused(msm, tiny, change, words):
    msm(*tiny)
    Path("results/tiny/model.json").write_text(
        change(Path("results/tiny/model.json").read_text(encoding="utf-8")), encoding="utf-8"
    )
    assert words in msm("hazards", "results/tiny", "--at", 1, status=2).err


def test_decode_notices_that_the_data_have_changed(msm, tiny):
    msm(*tiny)
    Path("tiny.csv").write_text(ROWS + "4,0,1\n4,1,1\n", encoding="utf-8")
    assert "has changed" in msm("decode", "results/tiny", status=2).err


def test_an_example_is_copied_and_never_over_a_users_file(msm):
    assert "msm fit specs/cav.yaml data_samples/cav.csv" in msm("example").out
    assert Path("data_samples/cav.csv").read_bytes() == CAV.read_bytes() and Path("data_samples/cav.LICENSE").exists()
    Path("specs/cav.yaml").write_text("mine", encoding="utf-8")
    msm("example", "all", status=2)
    assert Path("specs/cav.yaml").read_text(encoding="utf-8") == "mine"


def test_standard_input_a_damaged_compile_cache_and_a_closed_pipe(msm, tiny):
    msm(*tiny)  # so that its kernels are in the usual cache, of which the runs below have a copy
    kernels = Path(cache.__file__).parent
    copy = Path("cache", f"kernels_{cache._digest(str(kernels))}")
    shutil.copytree(cache._cache_folder(kernels), copy, ignore=shutil.ignore_patterns("*.tmp", "*.pyc*"))
    command, environment = [*MSM, "fit", "tiny.yaml", "-", "--no-report"], os.environ | {"NUMBA_CACHE_DIR": "cache"}

    def fit():
        return subprocess.run(command, input=ROWS, text=True, capture_output=True, env=environment, check=True)

    first = fit()
    assert "Compiling" not in first.stderr
    assert float(first.stdout.splitlines()[1].split(",")[8]) == pytest.approx(2 / 6, rel=1e-4)
    for path in copy.glob("rates.weighted_hazards-*.nbk"):  # a kernel that is quick to compile
        path.write_bytes(path.read_bytes()[:50])
    mended = fit()
    assert mended.stdout == first.stdout
    assert "Compiling" in mended.stderr and "Compiling" not in fit().stderr

    many = [*MSM, "hazards", "results/tiny", "--at", "1,2", "--keep-draws", "--draws", "50000"]
    with subprocess.Popen(many, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_help_and_checking_a_spec_load_nothing_heavy():
    code = (
        "import sys; from msm_cli.cli.main import run; run(['--help']); run(['check', sys.argv[1]]); "
        "sys.exit(str({'numpy', 'pandas', 'numba', 'matplotlib'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", code, SPEC], capture_output=True, text=True).stderr == "set()\n"


def test_monthly_cycles_of_a_model_in_years(msm, tiny):
    msm(*tiny)
    table = msm("predict", "results/tiny", "--from", 0, "--to", 1, "--cycle", "1/12", "--draws", 0).table()
    stays = table.query("from_state == 'a' and to_state == 'a'")["estimate"]
    assert stays.tolist() == pytest.approx([math.exp(-2 / 6 / 12)] * 12, rel=1e-5)


def test_a_sweep_on_a_terminal_leaves_out_the_splines_own_coefficients(msm):
    spline = "defaults.hazard={form: spline, size: 5}"
    arguments = ["--set", spline, "--vary", "fit.max_iterations=1", "--jobs", 1, "-o", "out", "--format", "table"]
    shown = msm("sweep", SPEC, CAV, *arguments, status=3).out
    assert "dage" in shown and "spline.1" not in shown
    assert "spline.1" in Path("out/sweep.csv").read_text(encoding="utf-8")
