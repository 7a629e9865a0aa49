"""Arguments and options that several commands take, and reading their text."""

import enum
import math
import re
from collections.abc import Iterable, Sequence
from typing import Annotated

import typer

from msm_cli.errors import InputError
from msm_cli.expressions.tokens import is_number


class Format(enum.StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


SpecArgument = Annotated[str, typer.Argument(metavar="SPEC", help="A YAML spec.")]
DataArgument = Annotated[str, typer.Argument(metavar="DATA", help="A data file, or - for standard input.")]
FitArgument = Annotated[str, typer.Argument(metavar="FIT", help="A results folder.")]
FittedData = Annotated[str | None, typer.Argument(metavar="[DATA]", help="Default: the file that was fitted.")]
ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A results folder, or a spec with `values`.")]
Overrides = Annotated[list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change the spec.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the spec's seed.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Cores to use. Default: all. Results do not depend on it.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run replicates on this Dask cluster.")]
OutputFormat = Annotated[Format | None, typer.Option("--format", help="Default: table on a terminal, else csv.")]


def number(text: str, option: str) -> float:
    """Also a fraction, such as 1/12."""
    numerator, slash, denominator = text.partition("/")
    divisor = denominator if slash else "1"
    is_readable = is_number(numerator) and is_number(divisor) and float(divisor) != 0
    value = float(numerator) / float(divisor) if is_readable else math.nan
    if not math.isfinite(value):
        raise InputError(f"{option}: {text.strip()!r} is not a number.")
    return value


def names(texts: Iterable[str] | None) -> list[str]:
    """The items of an option that may be repeated, or hold several with commas."""
    return [item.strip() for text in texts or () for item in text.split(",")]


def numbers(texts: Iterable[str], option: str) -> list[float]:
    return [number(item, option) for item in names(texts)]


def pairs(texts: Sequence[str] | None, option: str) -> dict[str, str]:
    """name=value, repeated or with commas. A comma that no `name=` follows is part of a value."""
    values: dict[str, str] = {}
    items = [item for text in texts or () for item in re.split(r",(?=[^,=]+=)", text)]
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes name=value, not {item!r}.")
        if name in values:
            raise InputError(f"{option} gives {name} twice. Give it once.")
        values[name] = value
    return values
