"""`msm --help` lists the commands by task."""

import re
import subprocess
import sys

import pytest
import typer.main

from msm_cli.cli.main import app

COMMANDS = typer.main.get_command(app).commands


def names_by_heading(printed):
    sections = re.findall(r"(?m)^(\w.*):\n((?:  .*\n)+)", printed)
    return {heading: re.findall(r"(?m)^  (\w+)  ", rows) for heading, rows in sections if heading != "Options"}


def test_each_command_is_listed_once_under_its_task(msm):
    listed = names_by_heading(msm("--help").out)
    assert listed["Fit"] == ["fit", "show"]
    assert "expectancy" in listed["Predict for a profile or a population"]
    assert sorted(name for names in listed.values() for name in names) == sorted(COMMANDS)


@pytest.mark.parametrize("columns", [55, 80])
def test_no_summary_is_cut_short(msm, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    printed = "".join(msm("--help").out.split())
    assert [name for name, command in COMMANDS.items() if "".join(command.help.split()) not in printed] == []


def test_help_does_not_import_rich():
    code = "import sys; from msm_cli.cli.main import run; run(['--help']); sys.exit(str('rich' in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == "False\n"
