"""How many cores there are to use, and how many of them the running command may take."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PurePosixPath

OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS_ROOT = Path("/sys/fs/cgroup")

_limit: ContextVar[int | None] = ContextVar("cores", default=None)


def usable() -> int:
    """The cores that this process may run on, or fewer if a container or a batch system rations its time."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([visible, *map(math.ceil, _quotas())])


def allowed() -> int:
    """How many threads to start, for code that is not told `--jobs`."""
    return _limit.get() or usable()


@contextmanager
def limited_to(count: int) -> Iterator[None]:
    """Set what `allowed` says, in this thread."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def _quotas() -> Iterator[float]:
    """In cores. The quota of a Linux control group binds all the groups below it."""
    for line in _text(OWN_GROUPS).splitlines():
        _, _, rest = line.partition(":")
        controllers, _, name = rest.partition(":")
        group = PurePosixPath(name.lstrip("/"))
        # A container may have its own group mounted as the root, whatever that group's name.
        for level in [group, *group.parents]:
            if not controllers:  # control groups of version 2
                quota, _, period = _text(GROUPS_ROOT / level / "cpu.max").partition(" ")
            elif "cpu" in controllers.split(","):  # version 1
                quota = _text(GROUPS_ROOT / "cpu" / level / "cpu.cfs_quota_us")
                period = _text(GROUPS_ROOT / "cpu" / level / "cpu.cfs_period_us")
            else:
                break
            if quota.isdecimal() and period.isdecimal() and int(quota) and int(period):  # "max" and -1 mean none
                yield int(quota) / int(period)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace").strip()
    except OSError:
        return ""
