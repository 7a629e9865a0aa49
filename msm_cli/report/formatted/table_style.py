"""How tables are wanted: their shape, decimals and format, and any file. This loads no pandas."""

from dataclasses import dataclass
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path

from msm_cli.callers import option
from msm_cli.errors import InputError, require

MOST_DECIMALS = 15  # a float holds no more
PRINTED_FORMATS = ("table", "csv", "json", "markdown", "latex")
FORMAT_OF_SUFFIX = {
    ".csv": "csv",
    ".json": "json",
    ".md": "markdown",
    ".tex": "latex",
    ".xlsx": "xlsx",
    ".docx": "docx",
}
FOR_PROGRAMS = ("csv", "json")


@dataclass(frozen=True)
class FormatLibrary:
    module: str
    package: str


LIBRARIES = {"xlsx": FormatLibrary("openpyxl", "openpyxl"), "docx": FormatLibrary("docx", "python-docx")}


@dataclass(frozen=True)
class TableStyle:
    format: str
    wide: bool = False
    digits: int | None = None  # decimals
    output: Path | None = None

    @property
    def is_for_programs(self) -> bool:
        return self.format in FOR_PROGRAMS


def table_style(
    format: str | None, wide: bool, digits: int | None, output: str | Path | None, default: str
) -> TableStyle:
    """Checked, so that a mistake need not wait for the work. `default` is the format if nothing else gives one."""
    is_count = isinstance(digits, Integral) and 0 <= int(digits) <= MOST_DECIMALS
    require(digits is None or is_count, f"{option('--digits')} is a number of decimals, from 0 to {MOST_DECIMALS}.")
    require(format in (None, *PRINTED_FORMATS), f"{option('--format')} is one of {', '.join(PRINTED_FORMATS)}.")
    if output is None:
        return TableStyle(format or default, wide, digits)

    path = Path(output)
    of_file = FORMAT_OF_SUFFIX.get(path.suffix.lower())
    if of_file is None:
        raise InputError(f"Cannot tell what to write to {path}. End its name in one of {', '.join(FORMAT_OF_SUFFIX)}.")
    require(
        format in (None, of_file),
        f"{option('--format')} {format} is not the format of {path}. A file's name gives its format, so leave it out.",
    )
    require(not path.is_dir(), f"{path} is a folder. Give the name of a file.")
    library = LIBRARIES.get(of_file)
    if library and find_spec(library.module) is None:
        raise InputError(
            f'Writing {path.name} needs the formats extra: run pip install ".[formats]" in a clone of msm, '
            f"or anywhere `pip install {library.package}`. Or write .md, .tex or .csv."
        )
    return TableStyle(of_file, wide, digits, path)
