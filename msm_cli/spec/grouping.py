"""The words of `--by` and of `life_expectancy.by`: NAME, or NAME=a,b,c."""

from collections.abc import Iterable

from msm_cli.errors import InputError

# Each name with the values that were listed. With none, all of its levels are meant.
By = dict[str, list[str]]


def read_by(texts: Iterable[str], option: str) -> By:
    """A text may hold several names, with commas. After `NAME=`, what follows are its values, up to the next `=`."""
    by: By = {}
    for text in texts:
        values: list[str] = []
        for item in text.split(","):
            name, equals, value = (part.strip() for part in item.partition("="))
            if not name or (equals and not value):
                raise InputError(f"{option} takes NAME or NAME=a,b,c, not {text!r}.")
            if values and not equals:
                values.append(name)
                continue
            if name in by:
                raise InputError(f"{option} gives {name} twice. Give it once.")
            values = [value] if equals else []
            by[name] = values
    return by
