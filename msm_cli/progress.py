"""The long steps that are under way. Work declares them here, and cli/progress_line.py draws them."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class LongStep:
    label: str
    total: int | None = None  # of its parts, if they can be counted beforehand
    resumed: int = 0  # parts that an earlier run did
    done: int = 0  # with those
    detail: str = ""
    began: float = field(default_factory=time.monotonic)


_under_way: list[LongStep] = []  # the outermost first
_when_idle: list[Callable[[], None]] = []


@contextmanager
def long_step(label: str, total: int | None = None, resumed: int = 0) -> Iterator[LongStep]:
    """Also a decorator. A step with a `total` keeps `done` up to date."""
    step = LongStep(label, total, resumed, done=resumed)
    if not _is_main_thread():
        yield step
        return
    _under_way.append(step)
    try:
        yield step
    finally:
        _under_way.pop()
        if not _under_way:
            for listener in _when_idle:
                listener()


def note_detail(detail: str) -> None:
    """How far the innermost step has come, when its parts cannot be counted."""
    if _under_way and _is_main_thread():
        _under_way[-1].detail = detail


def steps_to_show() -> list[LongStep]:
    """The outermost first. What goes on within a counted step, such as one replicate's fit, is too brief to read."""
    steps = []
    for step in _under_way.copy():  # since another thread may ask
        steps.append(step)
        if step.total is not None:
            break
    return steps


@contextmanager
def calling_when_idle(listener: Callable[[], None]) -> Iterator[None]:
    """It is called as each outermost step ends, and so before any result is printed."""
    _when_idle.append(listener)
    try:
        yield
    finally:
        _when_idle.remove(listener)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
