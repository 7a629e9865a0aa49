"""A table is never written over something that it was made from."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from msm_cli.errors import InputError
from msm_cli.results import folder as folders
from msm_cli.results import swap
from msm_cli.results.reading import TABLES
from msm_cli.results.writing import ALWAYS_WRITTEN
from msm_cli.spec.load import load_spec

SPEC_SUFFIXES = (".yaml", ".yml")


def check_not_an_input(output: Path | None, sources: Iterable[str | Path]) -> None:
    """Each source is a file, or a results folder, which stands for its own files and for the data that were fitted."""
    if output is None:
        return
    for source in map(Path, sources):
        for path in _files_of_fit(source) if source.is_dir() else [source, *_files_named_by(source)]:
            if _are_one_file(output, path):
                raise InputError(f"{output} is an input here, and would be lost. Write the table to another file.")


def _files_of_fit(folder: Path) -> Iterator[Path]:
    """Also those that it lacks, but would read as its own."""
    listed = swap.listed(swap.read_record(folder / folders.MANIFEST), "files")
    for name in (*ALWAYS_WRITTEN, *(f"{table}.csv" for table in TABLES), *listed):
        yield folder / name
    with suppress(OSError, ValueError, KeyError, TypeError):  # opening the fit will say what is wrong with it
        yield folder.resolve() / json.loads((folder / "summary.json").read_bytes())["data"]["path"]


def _files_named_by(source: Path) -> Iterator[Path]:
    if source.suffix.lower() in SPEC_SUFFIXES and source.is_file():
        with suppress(InputError):  # reading the spec will say what is wrong with it, unless `--set` mends that
            spec = load_spec(source)
            if spec.life_table:
                yield spec.folder / spec.life_table.file


def _are_one_file(first: Path, second: Path) -> bool:
    with suppress(OSError):
        return first.samefile(second)
    return first.resolve() == second.resolve()
