"""A results folder holds no data: finding them again, and recognising them when they are given."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from msm_cli.callers import spelt
from msm_cli.data.panel import Panel
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.comparing.fingerprinting import fingerprint_of
from msm_cli.errors import InputError
from msm_cli.likelihood.panel_facts import facts_of_panel
from msm_cli.model.facts import DataFacts
from msm_cli.notices import Notice
from msm_cli.results.results import Results
from msm_cli.results.summary import note_text

DataSource: TypeAlias = str | Path | pd.DataFrame

# Sums over the same data differ by this much when the rows come in another order or format.
RELATIVE_ROUNDING = 1e-9
ABSOLUTE_ROUNDING = 1e-12  # for the mean of a centred covariate


def data_location(data: DataSource, folder: Path | None) -> str | None:
    """The way from a results folder to its data file, so that the two can move together."""
    if isinstance(data, pd.DataFrame) or str(data) == "-" or not Path(data).is_file():
        return None
    absolute = os.path.realpath(data)
    if folder is None:
        return absolute
    try:
        return os.path.relpath(absolute, os.path.realpath(folder))
    except ValueError:  # on another drive
        return absolute


def panel_for(
    results: Results, data: DataSource | None, extra_columns: Sequence[str] = (), argument: str | None = None
) -> Panel:
    """The given data; or else the file that was fitted, if it is still there and unchanged.

    `argument` is what messages call `data`, if the command does not take it as DATA.
    """
    spec = results.fitted.spec
    if data is not None:
        return load_panel(spec, data, extra_columns)

    recorded = results.typed_summary.data
    argument = argument or spelt("DATA", "`data`")
    if recorded.path is None:
        raise InputError(
            f"This fit read a frame or standard input, and keeps no data. Give the data again, as {argument}."
        )
    path = Path(os.path.realpath(results.folder or "."), recorded.path)
    if not path.is_file():
        raise InputError(
            f"A results folder holds no data, and {recorded.name} is not where it was. Give it as {argument}."
        )
    panel = load_panel(spec, Path(os.path.normpath(path)), extra_columns)
    if panel.checksum != recorded.checksum:
        raise InputError(f"{recorded.name} has changed since the fit. To use it all the same, give it as {argument}.")
    return panel


def was_fitted_to(results: Results, panel: Panel) -> bool:
    """The fitted data may come again in another format, or with a further column."""
    if panel.checksum == results.typed_summary.data.checksum:
        return True
    return _has_same_histories(results, panel) and _has_same_covariates(results, panel)


def _has_same_histories(results: Results, panel: Panel) -> bool:
    saved = results.typed_summary.likelihood
    return saved is not None and saved.has_same_rows(fingerprint_of(results.fitted.model, panel))


def _has_same_covariates(results: Results, panel: Panel) -> bool:
    model = results.fitted.model
    try:
        given = _covariate_summaries(facts_of_panel(model.spec, panel))
    except InputError:  # as for a factor left with one level
        return False
    saved = _covariate_summaries(model.facts)
    matching = [given.get(key, np.nan) for key in saved]
    return bool(np.allclose(matching, list(saved.values()), rtol=RELATIVE_ROUNDING, atol=ABSOLUTE_ROUNDING))


def _covariate_summaries(facts: DataFacts) -> dict[tuple[str, ...], float]:
    """Each mean, each level's share, and a 1 for each factor under its levels in their order."""
    summaries: dict[tuple[str, ...], float] = {(name,): mean for name, mean in facts.means.items()}
    for name, shares in facts.shares.items():
        for level, share in shares.items():
            summaries[name, level] = share
    for name, levels in facts.levels.items():
        summaries[name, *levels] = 1.0
    return summaries


def about_other_data(panel: Panel) -> list[Notice]:
    """What was done to rows that are not those of a fit, and so are in no summary; and what is doubtful in them."""
    name = Path(panel.source).name
    return [*(Notice("data_note", f"{name}: {note_text(note)}.") for note in panel.notes), *panel.warnings]


def about_some_subjects(panel: Panel) -> list[Notice]:
    """The same, for a file that may hold so few subjects that it lacks some levels."""
    return [notice for notice in about_other_data(panel) if notice.code != "level_not_in_data"]
