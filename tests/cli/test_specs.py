"""Every example spec runs, by the commands in its own header."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
from models import ROOT, SMALLER_STUDIES

# Less of the same, to keep this quick.
FEW_DRAWS = ["--set", "intervals.draws=20"]
SMALLER = {
    "fit": ["--no-report", "--bootstrap", 0, "--jobs", 1, *FEW_DRAWS],
    "sweep": ["--jobs", 1, *FEW_DRAWS],
    "study": ["--replicates", 2, "--jobs", 1],
}
# Samples that are slow to fit, and are fitted many times. Only the first fit of a header is to all their subjects.
SUBJECTS_KEPT = {"missed_visits_like.csv": 400, "relapsing_like.csv": 100, "stroke_like.csv": 600}


def shorten_samples():
    for path in Path("data_samples").iterdir():
        if path.name in SUBJECTS_KEPT:
            rows = pd.read_csv(path, dtype=str, keep_default_na=False)
            kept = rows["id"].unique()[: SUBJECTS_KEPT[path.name]]
            rows[rows["id"].isin(kept)].to_csv(path, index=False)


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "specs").glob("*.yaml")))
def test_the_commands_in_a_header_run(name, msm, short_chains):
    commands = [shlex.split(line)[1:] for line in msm("example", name).out.splitlines() if line.startswith("  msm ")]
    assert any(f"specs/{name}.yaml" in command for command in commands)
    overrides = [f"--set={override}" for override in SMALLER_STUDIES.get(name, [])]
    for command in commands:
        assert len(msm(*command, *SMALLER.get(command[0], []), *overrides).table()) > 1
        if command[0] == "fit":
            shorten_samples()


def test_an_example_comes_with_the_specs_that_it_uses_and_not_those_that_it_only_mentions(msm):
    msm("example", "study_tests_power")
    msm("example", "elsa")
    assert {path.stem for path in Path("specs").iterdir()} == {"study_tests_power", "study_tests", "elsa"}
