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

STYLES = {"red": "\x1b[31m", "yellow": "\x1b[33m", "dim": "\x1b[2m"}
LOG_EVERY = 15.0  # seconds between progress lines, when standard error is not a terminal


def say(text: str, style: str | None = None) -> None:
    """Users' text stays text: control characters never reach the terminal."""
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in text.split("\n")]
    if sys.stderr.isatty():
        width = min(shutil.get_terminal_size().columns, 100)
        wrap = textwrap.TextWrapper(width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        lines = [line if line.startswith(" ") else wrap.fill(line) for line in lines]
        if style and "NO_COLOR" not in os.environ:
            lines[0] = f"{STYLES[style]}{lines[0]}\x1b[0m"
    print("\n".join(lines), file=sys.stderr, flush=True)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "dim")


@contextmanager
def reporting() -> Iterator[None]:
    """Show the package's notices at once, and its warnings at the end, where they stay in view."""
    held: list[str] = []

    def hold(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, MsmWarning):
            held.append(str(message))

    warnings.simplefilter("always", MsmWarning)
    warnings.showwarning = hold
    logger, handler = logging.getLogger("msm_cli"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        for text in dict.fromkeys(held):
            say(f"Warning: {text}", "yellow")


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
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


def _progress_lines() -> Callable[[str, int, int], None]:
    began: dict[str, tuple[float, int]] = {}
    last = time.monotonic()

    def update(label: str, done: int, total: int) -> None:
        nonlocal last
        now = time.monotonic()
        if label not in began and done:
            say(f"{label}: resuming after {done} of {total}")
        start, resumed = began.setdefault(label, (now, done))
        if now - last > LOG_EVERY and resumed < done < total:
            last = now
            say(f"{label}: {done} of {total}, about {(now - start) * (total - done) / (done - resumed):.0f} s left")

    return update
