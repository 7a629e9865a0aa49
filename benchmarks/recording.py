"""The command line of a study whose table is saved in benchmarks/studies/, and tables in Markdown."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from msm_cli import api
from msm_cli.results.text_formats import csv_text


def run_or_show(usage: str | None, saved: Path, run: Callable[[], pd.DataFrame], markdown: Callable[[], str]) -> None:
    parser = argparse.ArgumentParser(description=usage, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--show", action="store_true", help="run nothing")
    if not parser.parse_args().show:
        warnings.simplefilter("ignore", api.MsmWarning)
        saved.write_bytes(csv_text(run()).encode())
    print(markdown())


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
