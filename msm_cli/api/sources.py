"""Opening the fits and models that functions are given."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from msm_cli.api.fit_result import FitResult
from msm_cli.api.specs import SpecSource, read_spec
from msm_cli.errors import InputError
from msm_cli.model.fitted import Fitted
from msm_cli.notices import keep_quiet
from msm_cli.results.reading import read_results
from msm_cli.results.results import Results

FitSource = Results | str | Path
ModelSource = Results | SpecSource


def load(folder: str | Path) -> FitResult:
    """Open a results folder."""
    return FitResult.of(read_results(Path(folder)))


def open_fit(source: FitSource) -> Results:
    results = source if isinstance(source, Results) else read_results(Path(source))
    keep_quiet(results.fitted.spec.quiet)
    return results


def open_model(source: ModelSource) -> Fitted:
    """A fit, or a spec with `values`."""
    if isinstance(source, Mapping):
        return Fitted.from_values(read_spec(source))
    if isinstance(source, Results) or Path(source).is_dir():
        results = open_fit(source)
        return replace(results.fitted, data_checksum=results.typed_summary.data.checksum)
    if not Path(source).exists():
        raise InputError(f"{source} does not exist. Give a results folder, or a spec with `values`.")
    return Fitted.from_values(read_spec(source))
