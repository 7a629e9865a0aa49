"""Opening the fits, models and data that functions are given."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from msm_cli.api.specs import SpecSource, read_spec
from msm_cli.data.panel import Panel
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.model.fitted import Fitted
from msm_cli.results.results import Results, read_results

DataSource: TypeAlias = str | Path | pd.DataFrame
FitSource = Results | str | Path
ModelSource = Results | SpecSource


def load(folder: str | Path) -> Results:
    """Open a results folder."""
    return read_results(Path(folder))


def open_fit(source: FitSource) -> Results:
    return source if isinstance(source, Results) else load(source)


def open_model(source: ModelSource) -> Fitted:
    """A fit, or a spec with `values`."""
    if isinstance(source, Mapping) or (not isinstance(source, Results) and not Path(source).is_dir()):
        if not isinstance(source, Mapping) and not Path(source).exists():
            raise InputError(f"{source} does not exist. Give a results folder, or a spec with `values`.")
        return Fitted.from_values(read_spec(source))
    return open_fit(source).fitted


def data_location(data: DataSource, folder: Path | None) -> str | None:
    """The way from a results folder to its data file, so that the two can move together."""
    if isinstance(data, pd.DataFrame) or str(data) == "-" or not Path(data).is_file():
        return None
    try:
        return os.path.relpath(os.path.realpath(data), os.path.realpath(folder)) if folder else os.path.realpath(data)
    except ValueError:  # on another drive
        return os.path.realpath(data)


def panel_for(results: Results, data: DataSource | None, extra: Sequence[str] = ()) -> Panel:
    """The given data; or else the file that was fitted, if it is still there and unchanged."""
    spec, recorded = results.fitted.spec, results.summary["data"]
    if data is not None:
        return load_panel(spec, data, extra)
    if recorded["path"] is None:
        raise InputError("This fit read a frame or standard input, and keeps no data. Give the data again.")
    path = Path(os.path.realpath(results.folder or "."), recorded["path"])
    if not path.is_file():
        raise InputError(
            f"A results folder holds no data, and {recorded['name']} is not where it was. Give it as DATA."
        )
    panel = load_panel(spec, Path(os.path.normpath(path)), extra)
    if panel.checksum != recorded["checksum"]:
        raise InputError(f"{recorded['name']} has changed since the fit. To use it all the same, give it as DATA.")
    return panel
