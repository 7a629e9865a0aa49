"""The one error that users are meant to see."""


class InputError(ValueError):
    """A bad spec, data file or argument. The text says what is wrong, where, and how to mend it."""
