"""The commands in the manual and in the specs' headers can be pasted into bash, zsh or PowerShell."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "data_samples" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SPECS = sorted((ROOT / "specs").glob("*.yaml"))
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PLACEHOLDER = re.compile(r"\b[A-Z]+\b")  # as in `--to T[,T...]`, which is not for pasting

FAULTS_ANYWHERE = {
    r"\\|`": "each shell has its own way to escape a character or continue a line",
    r"\$": "variables are expanded, even within double quotes",
    r"^\w+=": "PowerShell cannot set a variable for one command",
}
FAULTS_OUTSIDE_QUOTES = {
    r"&|<": "Windows PowerShell 5 has no && and no input redirection",
    r">": "Windows PowerShell 5 redirects output as UTF-16: use -o, or quote an arrow",
    r"[,{}\[\]()@;%*']": "this needs double quotes",
}


def faults(command):
    unquoted = re.sub(r'"[^"]*"', "", command)
    unquoted = re.sub(r"\s#.*", "", unquoted)
    found = [reason for pattern, reason in FAULTS_ANYWHERE.items() if re.search(pattern, command)]
    return found + [reason for pattern, reason in FAULTS_OUTSIDE_QUOTES.items() if re.search(pattern, unquoted)]


def commands_on(page):
    """The lines of its shell blocks, and the commands and options in its prose."""
    text = page.read_text(encoding="utf-8")
    for language, block in FENCE.findall(text):
        if language in ("sh", "powershell") or (not language and block.startswith("msm ")):
            yield from block.splitlines()
    for span in re.findall(r"`([^`\n]+)`", FENCE.sub("", text)):
        if re.match(r"msm |pip |--\w", span) and not PLACEHOLDER.search(span):
            yield span


@pytest.mark.parametrize(
    "command",
    [
        "msm predict fit --to 5,10",
        "msm fit spec.yaml \\",
        "msm example && msm check spec.yaml",
        "MSM_DEBUG=1 msm fit",
        "msm init data.csv > spec.yaml",
        "msm fit spec.yaml - <<END",
        'msm fit "$spec"',
        "msm fit --set onset={}",
        "pip install .[formats]",
    ],
)
def test_a_command_for_one_shell_is_caught(command):
    assert faults(command)


def test_the_manuals_commands_suit_every_shell():
    commands = [(page.name, command) for page in PAGES for command in commands_on(page)]
    assert ("README.md", "make test") in commands
    assert {entry: faults(entry[1]) for entry in commands if faults(entry[1])} == {}


def test_the_commands_in_the_specs_suit_every_shell():
    headers = "\n".join(spec.read_text(encoding="utf-8") for spec in SPECS)
    commands = re.findall(r"(?m)^#\s+(msm .*)", headers)
    assert len(commands) >= len(SPECS)
    assert {command: faults(command) for command in commands if faults(command)} == {}
