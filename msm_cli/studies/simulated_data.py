"""The steps of `msm simulate`: one data set, which the same spec is sure to read."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from msm_cli.callers import option
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.checking.external import check_covariates
from msm_cli.errors import InputError
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.notices import Notice, warn
from msm_cli.parallel.streams import Stream
from msm_cli.predict.cautions import grid_caution
from msm_cli.results.cells import csv_cell
from msm_cli.results.fitted_data import DataSource, about_other_data
from msm_cli.results.folder import write_file
from msm_cli.results.text_formats import csv_text
from msm_cli.simulate.data_file import Simulated, simulate_design, simulate_from_panel
from msm_cli.simulate.file_contents import columns_needed, for_simulated_file
from msm_cli.simulate.pilot import check_size_like
from msm_cli.simulate.refusals import check_writable
from msm_cli.studies.changed_meanings import changed_in_meaning

CHECKED_ROWS = 20_000  # are read back: enough to meet every kind of row, and quick


def simulate_data(
    fitted: Fitted, like: DataSource | None, output: str | Path | None, paths: str | Path | None
) -> pd.DataFrame:
    """The simulated rows. They are written to `output`, and the true paths to `paths`, if those are given."""
    rng = Stream.SIMULATION.generator(fitted.spec.seed)
    simulated = simulate_design(fitted, rng) if like is None else _simulate_like(fitted, like, rng)
    _check_round_trip(simulated)
    if paths is not None:
        write_file(Path(paths), csv_text(simulated.paths).encode())
    if output is not None:
        write_file(Path(output), csv_text(simulated.data).encode())

    warn([*fitted.caveats, *simulated.cautions()])
    if any(grid_caution(fitted.model)):
        text = "This model takes hazards at the left ends of intervals, but it is simulated in continuous time."
        warn([Notice("simulated_off_grid", text)])
    return simulated.data


def fit_with_overrides(fitted: Fitted, overrides: Sequence[str]) -> Fitted:
    """The same estimates under a changed spec, in which they must still mean the same."""
    if not overrides:
        return fitted
    before = fitted.model
    spec = fitted.spec.with_overrides(overrides)
    cannot_change = f"{option('--set')} cannot change"
    if spec.transitions != before.spec.transitions or spec.constraints != before.spec.constraints:
        raise InputError(f"{cannot_change} the transitions of a fit. Change the spec and fit it, or give it `values`.")
    if spec.life_table != before.spec.life_table:
        raise InputError(f"{cannot_change} the life table of a fit. Change the spec and fit it, or give it `values`.")

    model = Model(spec, before.facts)
    has_same_terms = model.parameters.coefficients == before.parameters.coefficients
    if not (has_same_terms and np.array_equal(model.known_values(), before.known_values(), equal_nan=True)):
        raise InputError(f"{cannot_change} the coefficients of a fit. Simulate from a spec with `values`.")
    changed = changed_in_meaning(before, spec)
    if changed:
        raise InputError(f"{cannot_change} the meaning of {changed[0]} in a fit. Simulate from a spec with `values`.")
    return replace(fitted, model=model)


def _simulate_like(fitted: Fitted, data: DataSource, rng: np.random.Generator) -> Simulated:
    spec = fitted.spec
    check_writable(spec)
    derived_end = [name for name in spec.derive if name == spec.data.follow_up_end]
    panel = load_panel(spec, data, [*columns_needed(spec), *derived_end])
    check_covariates(fitted, panel)
    check_size_like(fitted, panel)
    if panel.checksum != fitted.data_checksum:
        warn(notice for notice in about_other_data(panel) if notice.code == "data_note")  # its states are not used
    return simulate_from_panel(fitted, panel, rng)


def _check_round_trip(simulated: Simulated) -> None:
    spec = simulated.spec
    rows = simulated.data.head(CHECKED_ROWS)
    codes = rows[spec.data.state].dropna().unique() if spec.reads_states else []
    for code in map(str, codes):
        gains_a_guard = csv_cell(code).lstrip('"').startswith("'") and not code.startswith("'")
        if gains_a_guard:
            raise spec.error(("states",), f"A spreadsheet would take the code {code} for a formula. Choose another.")

    subjects = rows[spec.data.subject]
    if len(rows) < len(simulated.data) and subjects.nunique() > 1:
        rows = rows[subjects != subjects.iloc[-1]]  # the last may have been cut short
    try:
        load_panel(for_simulated_file(spec), rows)
    except InputError as error:
        raise InputError(f"This spec could not read the data that it simulates:\n{error}") from None
