"""Naming an option in a message as its reader wrote it: a flag on the command line, an argument in Python."""

from collections.abc import Iterator
from contextlib import contextmanager

# The arguments whose names are not their flag's, with underscores.
_ARGUMENTS = {"--from": "from_time", "--to": "to_time", "--with": "covariates", "--set": "overrides", "-o": "output"}
_on_the_command_line = False


@contextmanager
def on_the_command_line() -> Iterator[None]:
    global _on_the_command_line
    before = _on_the_command_line
    _on_the_command_line = True
    try:
        yield
    finally:
        _on_the_command_line = before


def is_on_the_command_line() -> bool:
    return _on_the_command_line


def option(flag: str) -> str:
    """`--time-in-state` for the command line; `time_in_state` for Python."""
    if _on_the_command_line:
        return flag
    return _ARGUMENTS.get(flag) or flag.removeprefix("--").replace("-", "_")


def spelt(command_line: str, python: str) -> str:
    """For an example that gives a value too, as in `--draws 0` and `draws=0`."""
    return command_line if _on_the_command_line else python
