"""Standard error: messages, warnings and progress bars."""

import logging
import os
import shutil
import sys
import textwrap
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from msm_cli.errors import MsmWarning
from msm_cli.notices import gathering_quiet_codes
from msm_cli.wording import printable

STYLES = {"red": "\x1b[31m", "yellow": "\x1b[33m", "dim": "\x1b[2m"}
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
        if style and "NO_COLOR" not in os.environ:
            lines[0] = f"{STYLES[style]}{lines[0]}\x1b[0m"
    print("\n".join(lines), file=sys.stderr, flush=True)


class _LogToConsole(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "dim")


@contextmanager
def reporting() -> Iterator[None]:
    """Show what the package logs at once, and its warnings at the end, where they stay in view."""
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
    with gathering_quiet_codes() as quiet:
        try:
            yield
        finally:
            logger.removeHandler(handler)
            for text, code in codes.items():
                if code not in quiet:
                    say(f"Warning: {text} [{code}]", "yellow")


@contextmanager
def progress() -> Iterator[OnProgress]:
    """A callback for `Workers`: bars with the time left on a terminal, an occasional line elsewhere."""
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    # No refresher thread: worker processes are forked while the bar is up.
    bars = Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False)
    tasks: dict[str, Any] = {}

    def update(label: str, done: int, total: int) -> None:
        if label not in tasks:
            bars.start()
            tasks[label] = bars.add_task(label, total=total, completed=done)
        bars.update(tasks[label], completed=done, refresh=True)

    try:
        yield update
    finally:
        if tasks:
            bars.stop()


def _progress_lines() -> OnProgress:
    began: dict[str, tuple[float, int]] = {}  # by label: when, and with how many tasks resumed
    last_line = time.monotonic()

    def update(label: str, done: int, total: int) -> None:
        nonlocal last_line
        now = time.monotonic()
        if label not in began and done:
            say(f"{label}: resuming after {done} of {total}")
        start, resumed = began.setdefault(label, (now, done))
        if now - last_line > LOG_EVERY and resumed < done < total:
            last_line = now
            seconds_left = (now - start) * (total - done) / (done - resumed)
            say(f"{label}: {done} of {total}, about {seconds_left:.0f} s left")

    return update
