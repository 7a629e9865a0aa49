"""The error and the warning that users are meant to see."""


class InputError(ValueError):
    """A bad spec, data file or argument. The text says what is wrong, where, and how to mend it."""


class MsmWarning(UserWarning):
    """Something that may make a result misleading. The command line prints these on standard error."""

    code: str = ""  # which kind it is: the words may change, but this does not


def require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)
