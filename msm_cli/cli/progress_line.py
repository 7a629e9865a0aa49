"""One line on a terminal that says what is under way, and is erased before anything else is printed.

A thread draws it, so its clock runs on while a file is read or a kernel compiled.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from msm_cli.progress import LongStep, calling_when_idle, steps_to_show

QUIET_SECONDS = 0.4  # a step that is quicker is never shown
REDRAW_SECONDS = 0.1
BAR_WIDTH = 24
TO_END_OF_LINE = 0  # which part of a line is erased


def can_be_drawn() -> bool:
    try:
        sys.stderr.fileno()
    except OSError:  # The stream only imitates a terminal, as an editor's console does.
        return False
    return sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")


def step_text(step: LongStep, now: float) -> str:
    seconds = now - step.began
    if not step.total:
        detail = f": {step.detail}" if step.detail else ""
        return f"{step.label}{detail} ({seconds:.0f} s)"
    bar = ("#" * (BAR_WIDTH * step.done // step.total)).ljust(BAR_WIDTH, "-")
    text = f"{step.label} [{bar}] {step.done:,}/{step.total:,}"
    if step.done == step.resumed:
        return f"{text} ({seconds:.0f} s)"
    seconds_left = seconds * (step.total - step.done) / (step.done - step.resumed)
    return f"{text}, about {seconds_left:.0f} s left"


class ProgressLine:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._shown = ""

    @contextmanager
    def drawing(self) -> Iterator[None]:
        """In a pipe or a log it does nothing."""
        if not can_be_drawn():
            yield
            return
        has_ended = threading.Event()
        thread = threading.Thread(target=self._draw_until, args=(has_ended,), daemon=True)
        thread.start()
        try:
            with calling_when_idle(self._erase):
                yield
        finally:
            has_ended.set()
            thread.join()
            self._erase()

    @contextmanager
    def erased(self) -> Iterator[None]:
        """For as long as it takes to print a message."""
        with self._lock:
            self._show("")
            yield

    def _erase(self) -> None:
        with self.erased():
            pass

    def _draw_until(self, has_ended: threading.Event) -> None:
        while not has_ended.wait(REDRAW_SECONDS):
            with self._lock:
                steps = steps_to_show()
                now = time.monotonic()
                if steps and now - steps[0].began > QUIET_SECONDS:
                    self._show(step_text(steps[-1], now))

    def _show(self, text: str) -> None:
        if text != self._shown:
            self._shown = text
            _replace_line(text)


def _replace_line(text: str) -> None:
    """Rich knows how to erase a line on each kind of terminal, Windows' old console among them."""
    from rich.console import Console
    from rich.control import Control
    from rich.segment import ControlType

    console = Console(stderr=True)
    with suppress(OSError), console:  # The work matters more than a terminal that has gone.
        console.control(Control(ControlType.CARRIAGE_RETURN, (ControlType.ERASE_IN_LINE, TO_END_OF_LINE)))
        console.out(text[: console.width - 1], end="", highlight=False)  # a line that wrapped could not be erased


PROGRESS_LINE = ProgressLine()
