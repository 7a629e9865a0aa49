"""`msm simulate`"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from msm_cli.api.sources import DataSource, ModelSource, open_model
from msm_cli.api.specs import as_list, read_spec
from msm_cli.data.steps import load_panel
from msm_cli.diagnose.external import check_covariates
from msm_cli.errors import InputError
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.notices import warn
from msm_cli.parallel.streams import Stream
from msm_cli.predict.cautions import grid_caution
from msm_cli.results.cells import csv_cell
from msm_cli.results.folder import write_file
from msm_cli.results.results import Results
from msm_cli.results.text_formats import csv_text
from msm_cli.simulate.data_file import Simulated, check_writable, columns_needed, simulate_design, simulate_from_panel
from msm_cli.simulate.pilot import check_size_like

CHECKED_ROWS = 20_000


def simulate(
    model: ModelSource,
    *,
    like: DataSource | None = None,
    subjects: int | None = None,
    overrides: Sequence[str] = (),
    seed: int | None = None,
    output: str | Path | None = None,
    paths: str | Path | None = None,
) -> pd.DataFrame:
    """Data under the `simulate` block's design, or under that of `like`. `paths` is a file for the true paths."""
    if like is not None and subjects is not None:
        raise InputError("--like takes its subjects from the data. Leave out --subjects.")
    _check_destinations(model, like, output, paths)
    changes = as_list(overrides)
    changes += [
        f"{key}={value}" for key, value in (("simulate.subjects", subjects), ("seed", seed)) if value is not None
    ]
    fitted = _changed_model(model, changes)
    rng = Stream.SIMULATION.generator(fitted.spec.seed)
    simulated = simulate_design(fitted, rng) if like is None else _simulate_like(fitted, like, rng)
    _check_round_trip(simulated)
    if paths is not None:
        write_file(Path(paths), csv_text(simulated.paths).encode())
    if output is not None:
        write_file(Path(output), csv_text(simulated.data).encode())
    warn([*fitted.caveats, *simulated.cautions()])
    if any(grid_caution(fitted.model)):
        warn(["This model takes hazards at the left ends of intervals, but it is simulated in continuous time."])
    return simulated.data


def _check_destinations(*files: object) -> None:
    named = [Path(file).resolve() for file in files if isinstance(file, str | Path) and Path(file) != Path("-")]
    if twice := [path for path in named if named.count(path) > 1]:
        raise InputError(f"{twice[0].name} is named twice, so one file would overwrite another. Choose another name.")


def _changed_model(source: ModelSource, changes: list[str]) -> Fitted:
    if isinstance(source, Mapping) or (not isinstance(source, Results) and Path(source).is_file()):
        return Fitted.from_values(read_spec(source, changes))
    fitted = open_model(source)
    if not changes:
        return fitted
    before, spec = fitted.model, fitted.spec.with_overrides(changes)
    if spec.transitions != before.spec.transitions or spec.constraints != before.spec.constraints:
        raise InputError(
            "--set cannot change the transitions of a fit. Change the spec and fit it, or give it `values`."
        )
    model = Model(spec, before.facts)
    if model.parameters.coefficients != before.parameters.coefficients or not np.array_equal(
        model.known_values(), before.known_values(), equal_nan=True
    ):
        raise InputError("--set cannot change the coefficients of a fit. Simulate from a spec with `values`.")
    return replace(fitted, model=model)


def _simulate_like(fitted: Fitted, data: DataSource, rng: np.random.Generator) -> Simulated:
    spec = fitted.spec
    check_writable(spec)
    panel = load_panel(
        spec, data, [*columns_needed(spec), *(name for name in spec.derive if name == spec.data.follow_up_end)]
    )
    check_covariates(fitted, panel)
    check_size_like(fitted, panel)
    return simulate_from_panel(fitted, panel, rng)


def _check_round_trip(simulated: Simulated) -> None:
    spec, head = simulated.spec, simulated.data.head(CHECKED_ROWS)
    for code in map(str, head[spec.data.state].dropna().unique()):
        if csv_cell(code).lstrip('"').startswith("'") and not code.startswith("'"):
            raise spec.error(("states",), f"A spreadsheet would take the code {code} for a formula. Choose another.")
    subject = head[spec.data.subject]
    if len(head) < len(simulated.data) and subject.nunique() > 1:
        head = head[subject != subject.iloc[-1]]
    try:
        load_panel(spec, head)
    except InputError as error:
        raise InputError(f"This spec could not read the data that it simulates:\n{error}") from None
