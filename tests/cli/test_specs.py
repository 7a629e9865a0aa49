"""Every example spec runs, by the commands in its own header."""

import shlex

import pytest
from models import ROOT

# Less of the same, to keep this quick.
SMALLER = {
    "fit": ["--no-report", "--bootstrap", 0, "--jobs", 1],
    "sweep": ["--jobs", 1],
    "study": ["--replicates", 2, "--jobs", 1],
}


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "specs").glob("*.yaml")))
def test_the_commands_in_a_header_run(name, msm):
    commands = [shlex.split(line)[1:] for line in msm("example", name).out.splitlines() if line.startswith("  msm ")]
    assert any(f"specs/{name}.yaml" in command for command in commands)
    for command in commands:
        assert len(msm(*command, *SMALLER.get(command[0], [])).table()) > 1
