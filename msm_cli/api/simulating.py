"""`msm simulate`"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from msm_cli.api.sources import ModelSource, open_model
from msm_cli.api.specs import as_list, override, read_spec
from msm_cli.callers import option
from msm_cli.errors import InputError
from msm_cli.model.fitted import Fitted
from msm_cli.notices import heeding_quiet
from msm_cli.progress import long_step
from msm_cli.results.fitted_data import DataSource
from msm_cli.results.guarding_inputs import check_not_an_input
from msm_cli.results.results import Results
from msm_cli.studies.simulated_data import fit_with_overrides, simulate_data


@long_step("Simulating")
@heeding_quiet()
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
        raise InputError(f"{option('--like')} takes its subjects from the data. Leave out {option('--subjects')}.")
    sources = [model.folder if isinstance(model, Results) else model, like]
    inputs = [source for source in sources if isinstance(source, str | Path)]
    for file in filter(None, [output, paths]):
        check_not_an_input(Path(file), inputs)
    if output and paths and Path(output).resolve() == Path(paths).resolve():
        raise InputError(f"{output} is named twice, so one file would overwrite the other. Choose another name.")
    changes = [*as_list(overrides), *override("simulate.subjects", subjects), *override("seed", seed)]
    if isinstance(model, Mapping) or (isinstance(model, str | Path) and Path(model).is_file()):
        fitted = Fitted.from_values(read_spec(model, changes))
    else:
        fitted = fit_with_overrides(open_model(model), changes)
    return simulate_data(fitted, like, output, paths)
