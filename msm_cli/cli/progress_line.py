"""One line on a terminal that says what is under way, and is erased before anything else is printed.

A thread draws it, so its clock runs on while a file is read or a kernel compiled. Workers are forked meanwhile, and
would inherit any lock that the thread held. So it writes straight to the descriptor, which Rich's displays do not.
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
USUAL_COLUMNS = 80  # of a terminal that does not say
NO_TERMINAL = -1  # in place of a file descriptor
ERASE_LINE = "\r\x1b[K"


def can_be_drawn() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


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
        self._descriptor = NO_TERMINAL
        self._process = os.getpid()

    @contextmanager
    def drawing(self) -> Iterator[None]:
        """In a pipe or a log it does nothing."""
        try:
            self._descriptor = sys.stderr.fileno() if can_be_drawn() else NO_TERMINAL
        except OSError:  # The stream only imitates a terminal, as an editor's console does.
            self._descriptor = NO_TERMINAL
        if self._descriptor == NO_TERMINAL:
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
            self._descriptor = NO_TERMINAL

    @contextmanager
    def erased(self) -> Iterator[None]:
        """For as long as it takes to print a message."""
        if os.getpid() != self._process:
            # A forked worker cannot know what is shown, and its copy of the lock may be held.
            if self._descriptor != NO_TERMINAL:
                self._write("")
            yield
            return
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
            self._write(text)

    def _write(self, text: str) -> None:
        with suppress(OSError):  # The work matters more than a terminal that has gone.
            columns = os.get_terminal_size(self._descriptor).columns or USUAL_COLUMNS
            fitting = text[: columns - 1]  # a line that wrapped could not be erased
            os.write(self._descriptor, f"{ERASE_LINE}{fitting}".encode())


PROGRESS_LINE = ProgressLine()
