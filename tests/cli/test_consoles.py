"""Streams and terminals other than a UTF-8 one on Linux."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from msm_cli.cli import console, showing
from msm_cli.cli.main import app
from msm_cli.encodable import encodable


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("utf-8", "âgé → 死 −2"), ("cp1252", r"âgé -> \u6b7b -2"), ("ascii", r"\xe2g\xe9 -> \u6b7b -2")],
)
def test_what_an_encoding_lacks_is_spelt_out(encoding, shown):
    assert encodable("âgé → 死 −2", encoding) == shown


def test_the_command_prints_a_name_that_its_streams_cannot_hold(tmp_path):
    command = [sys.executable, "-m", "msm_cli", "example", "-o", "é死"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="cp1252")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count(r"é\u6b7b") > 1


def test_help_is_plain_ascii(msm):
    names = [command.callback.__name__ for command in app.registered_commands]
    assert [name for name in names if not msm(name, "--help").out.isascii()] == []


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def fileno(self):
        return 2


@pytest.mark.skipif(sys.platform == "win32", reason="Its old console is coloured by calls, not by codes.")
@pytest.mark.parametrize(
    ("no_color", "first_line"), [(False, "\x1b[31mError: [bold]x\x1b[0m"), (True, "Error: [bold]x")]
)
def test_the_first_line_is_coloured_and_brackets_stay_text(monkeypatch, no_color, first_line):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    if no_color:
        monkeypatch.setenv("NO_COLOR", "1")
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    console.say("Error: [bold]x\nmore", "red")
    assert terminal.getvalue() == f"{first_line}\nmore\n"


@pytest.mark.parametrize(("platform", "typed"), [("linux", "'my fit'"), ("win32", '"my fit"')])
def test_a_suggested_path_is_quoted_for_the_systems_shell(monkeypatch, platform, typed):
    path = Path("my fit")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        found = showing.as_typed(path)
    assert found == typed
