"""`msm study`"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from msm_cli.api.specs import SpecSource, read_spec
from msm_cli.notices import heeding_quiet
from msm_cli.parallel.tasks import Workers
from msm_cli.report.plots.plot_file import Size, plot_file
from msm_cli.results.destinations import Destination
from msm_cli.studies.study import run_study
from msm_cli.studies.study_plan import StudyPlan


@heeding_quiet()
def study(
    spec: SpecSource,
    *,
    replicates: int | None = None,
    overrides: Sequence[str] = (),
    seed: int | None = None,
    output: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    plot: str | Path | None = None,
    bare: bool = False,
    size: Size | None = None,
    dpi: int | None = None,
) -> pd.DataFrame:
    """Simulate from a spec's `values` and fit, many times: bias, spread and coverage. `output` is a folder.

    `plot` draws the fitted hazards over the true ones.
    """
    figure = plot_file({"plot": plot, "bare": bare, "size": size, "dpi": dpi})
    destination = None if output is None else Destination(Path(output))
    plan = plan_study(spec, overrides, seed, replicates, with_curves=figure is not None)
    return run_study(plan, destination, Workers(jobs, scheduler), figure)


def plan_study(
    source: SpecSource, overrides: Sequence[str], seed: int | None, replicates: int | None, with_curves: bool = False
) -> StudyPlan:
    spec = read_spec(source, overrides, seed)
    if replicates is not None:
        spec = spec.with_overrides([f"study.replicates={replicates}"])
    spec_folder = Path() if isinstance(source, Mapping) else Path(source).parent
    return StudyPlan.of(spec, spec_folder, with_curves)
