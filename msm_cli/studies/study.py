"""A simulation study: draw data from known values, fit them, and repeat, to see how well the method does."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from msm_cli.data.life_table_file import life_table_checksums
from msm_cli.errors import InputError
from msm_cli.model.model import Model
from msm_cli.notices import Notice, warn
from msm_cli.parallel.tasks import Workers, run_tasks
from msm_cli.report.plots.plot_file import PlotFile
from msm_cli.report.plots.study_plot import study_chart
from msm_cli.results.destinations import Destination, refuse_to_replace_a_fit, working_in
from msm_cli.results.text_formats import csv_text
from msm_cli.simulate.data_file import simulate_design
from msm_cli.studies.fit_tasks import job_key
from msm_cli.studies.hazard_curves import CURVE_COLUMNS, hazard_curves
from msm_cli.studies.performance import performance
from msm_cli.studies.recovery import KEYS, MEASURES, true_values
from msm_cli.studies.rejections import with_rejection_rates
from msm_cli.studies.study_plan import StudyPlan
from msm_cli.studies.study_replicate import StudiedFit, StudyTask

FILES = ("study.csv", "replicates.csv", "failures.csv", "spec.yaml")


def run_study(
    plan: StudyPlan, destination: Destination | None, workers: Workers, figure: PlotFile | None = None
) -> pd.DataFrame:
    """Bias, spread and coverage: a row for each fit, quantity and kind of interval."""
    spec = plan.truth.spec
    truths = {name: true_values(plan.truth, fitted_spec) for name, fitted_spec in plan.fits.items()}
    true_curves = hazard_curves(spec, plan.truth, plan.curve_times, piece=None) if figure else None
    folder = destination.folder if destination else None
    workers = working_in(folder, FILES, workers)
    refuse_to_replace_a_fit(folder, "study")

    fits = _fit_all(plan, workers)
    estimates = pd.DataFrame(
        [(fit.replicate, fit.name, *row) for fit in fits for row in fit.rows],
        columns=["replicate", "fit", *KEYS, "interval", *MEASURES],
    )
    failures = pd.DataFrame(
        [(fit.replicate, fit.name, fit.failure.reason) for fit in fits if fit.failure],
        columns=["replicate", "fit", "reason"],
    )
    table = performance(estimates, truths, Counter(failures["fit"]))
    if spec.study and spec.study.tests:
        table = with_rejection_rates(table, estimates, spec.level)

    if destination:
        texts = [csv_text(table), csv_text(estimates), csv_text(failures), spec.text]
        destination.replace({name: text.encode() for name, text in zip(FILES, texts, strict=True)})
        destination.warn_if_moved()
    warn(simulate_design(plan.truth, np.random.default_rng(spec.seed)).cautions())
    warn(_notices(plan, fits, table))
    if figure and true_curves is not None:
        _draw(figure, plan.truth.model, fits, true_curves)
    return table


def _draw(figure: PlotFile, true_model: Model, fits: Sequence[StudiedFit], true_curves: pd.DataFrame) -> None:
    rows = [(fit.replicate, fit.name, *row) for fit in fits for row in fit.curves]
    if not rows:
        warn([Notice("fit_failed", f"Every fit failed, so {figure.path} was not drawn.")])
        return
    curves = pd.DataFrame(rows, columns=["replicate", "fit", *CURVE_COLUMNS])
    figure.save(study_chart(true_model, curves, true_curves))


def _fit_all(plan: StudyPlan, workers: Workers) -> list[StudiedFit]:
    task = StudyTask(plan)
    tables = life_table_checksums([plan.truth.spec, *plan.fits.values()])
    key = job_key("study", plan.truth.spec.text, [spec.text for spec in plan.fits.values()], plan.curve_times, *tables)
    fits = []
    for index, sent in enumerate(run_tasks(task, plan.replicates, workers, "Replicates", key)):
        fits += task.outcomes(index, sent)

    refusals = [fit.failure.reason for fit in fits if fit.failure and fit.failure.was_refused]
    if len(refusals) == len(fits):
        raise InputError(f"The fit {fits[0].name} was refused in every replicate:\n{refusals[0]}")
    return fits


def _notices(plan: StudyPlan, fits: Sequence[StudiedFit], table: pd.DataFrame) -> Iterator[Notice]:
    for name in plan.fits:
        reasons = [fit.failure.reason for fit in fits if fit.name == name and fit.failure]
        if reasons:
            text = f"{len(reasons)} of {plan.replicates} fits failed and are left out. The first: {reasons[0]}"
            yield Notice("fit_failed", text).about(name)
        notices = [fit.first_notice for fit in fits if fit.name == name and fit.first_notice]
        if notices:
            text = f"{len(notices)} of {plan.replicates} fits gave warnings. The first: {notices[0].text}"
            yield Notice("fits_warned", text).about(name)
    if table["intervals"].between(1, table["replicates"] - 1).any():
        text = "Some fits gave no interval for some rows. Their coverage is among the number in `intervals`."
        yield Notice("intervals_missing", text)
