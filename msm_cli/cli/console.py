"""Standard error: messages, warnings and progress."""

import logging
import shutil
import sys
import textwrap
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from msm_cli.cli.progress_line import PROGRESS_LINE, can_be_drawn
from msm_cli.errors import MsmWarning
from msm_cli.notices import heeding_quiet
from msm_cli.wording import printable

WIDEST_LINE = 100  # a longer one is hard to read, however wide the terminal
LOG_EVERY = 15.0  # seconds between progress lines, when standard error is not a terminal

OnProgress = Callable[[str, int, int], None]  # a label, the number of tasks done, and their total


def say(text: str, style: str | None = None) -> None:
    """Users' text stays text: control characters never reach the terminal."""
    lines = [printable(line) for line in text.split("\n")]
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, WIDEST_LINE)
        wrap = textwrap.TextWrapper(width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        lines = [line if line.startswith(" ") else wrap.fill(line) for line in lines]
    with PROGRESS_LINE.erased():
        if style and can_be_drawn():
            _print_in_style(lines.pop(0), style)
        for line in lines:
            print(line, file=sys.stderr, flush=True)


def _print_in_style(text: str, style: str) -> None:
    """Rich heeds NO_COLOR, and knows how to colour Windows' old console."""
    from rich.console import Console
    from rich.text import Text

    Console(stderr=True).print(Text(text, style=style), soft_wrap=True)


def warning_text(text: str, code: str) -> str:
    return f"Warning: {text} [{code}]"


class _LogToConsole(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "dim")


@contextmanager
def reporting() -> Iterator[None]:
    """Show progress and what the package logs at once, and its warnings at the end, where they stay in view."""
    codes: dict[str, str] = {}  # by the text of the warning, so that each is shown once

    def hold(message: Warning | str, *_: Any, **__: Any) -> None:
        if isinstance(message, MsmWarning):
            codes.setdefault(str(message), message.code)

    warnings.simplefilter("always", MsmWarning)
    warnings.showwarning = hold
    logger = logging.getLogger("msm_cli")
    handler = _LogToConsole()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with heeding_quiet(), PROGRESS_LINE.drawing():
            yield
    finally:
        logger.removeHandler(handler)
        for text, code in codes.items():
            say(warning_text(text, code), "yellow")


def progress_lines() -> OnProgress:
    """A callback for `Workers`. It says when a run is resumed, and gives a log an occasional line."""
    began: dict[str, tuple[float, int]] = {}  # by label: when, and with how many tasks resumed
    last_line = time.monotonic()

    def update(label: str, done: int, total: int) -> None:
        nonlocal last_line
        now = time.monotonic()
        if label not in began and done:
            say(f"{label}: resuming after {done} of {total}")
        start, resumed = began.setdefault(label, (now, done))
        if not can_be_drawn() and now - last_line > LOG_EVERY and resumed < done < total:
            last_line = now
            seconds_left = (now - start) * (total - done) / (done - resumed)
            say(f"{label}: {done} of {total}, about {seconds_left:.0f} s left")

    return update
