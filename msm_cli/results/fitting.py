"""The steps of `msm fit`. The fit is saved before anything is made from it, and what fails after that is a warning."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from msm_cli.data.panel import Panel
from msm_cli.data.steps import load_panel
from msm_cli.errors import InputError
from msm_cli.estimate.refusals import check_resampling
from msm_cli.estimate.uncertainty.intervals import lacks_its_draws
from msm_cli.likelihood.panel_facts import data_facts
from msm_cli.model.display_names import check_labelled_levels
from msm_cli.notices import Notice, warn
from msm_cli.parallel import cores
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.tasks import Workers
from msm_cli.results.destinations import working_in
from msm_cli.results.fitted_data import DataSource
from msm_cli.results.keeping import FitKeeper
from msm_cli.results.making import fit_panel
from msm_cli.results.results import Results
from msm_cli.results.summary import Seconds
from msm_cli.results.text_formats import csv_text
from msm_cli.results.writing import ALWAYS_WRITTEN
from msm_cli.spec.schema import Spec

# The report is made in a layer above this one, so it is handed in.
AddReport = Callable[[Results, Panel, Workers, FitKeeper], Results]


def fit_and_keep(
    spec: Spec, data: DataSource, folder: Path | None, workers: Workers, add_report: AddReport | None
) -> Results:
    began = time.perf_counter()
    check_resampling(spec)
    workers = working_in(folder, ALWAYS_WRITTEN, workers)
    keeper = FitKeeper(folder, data)

    with cores.limited_to(workers.count):
        panel = load_panel(spec, data)
    # Not in `fit_panel`, since the data of a sweep or a study may lack a level.
    if any(label.levels for label in spec.labels.values()):
        check_labelled_levels(spec, data_facts(spec, panel))
    data_read = time.perf_counter()

    results = fit_panel(spec, panel, workers, before_resampling=keeper.save_interim)
    fit_done = time.perf_counter()
    seconds = Seconds(read=data_read - began, fit=fit_done - data_read, total=fit_done - began)
    results = results.with_summary(seconds=seconds)
    keeper.save(results)

    if spec.life_expectancy:
        results = _add_life_expectancy(results, panel, keeper)
    if add_report and results.failure is None:
        results = add_report(results, panel, workers, keeper)
    warn(results.typed_summary.notices)
    keeper.warn_if_moved()
    return keeper.as_kept(results)


def _add_life_expectancy(results: Results, panel: Panel, keeper: FitKeeper) -> Results:
    began = time.perf_counter()
    files = {}
    try:
        results = _with_life_expectancy(results, panel)
        files["life_expectancy.csv"] = csv_text(results.tables["life_expectancy"]).encode()
    except Exception as error:
        text = f"The fit is kept, but it has no life expectancies. {fault_text(error)}"
        results = results.with_notices(Notice("prediction_failed", text))
    results = results.with_time_spent(time.perf_counter() - began)

    try:
        keeper.add(results, files)
    except (InputError, OSError) as error:
        text = f"The fit is saved, but its life expectancies are not. {fault_text(error)}"
        results = results.with_notices(Notice("not_saved", text))
    return results


def _with_life_expectancy(results: Results, panel: Panel) -> Results:
    # These are slow to load, and a plain fit needs no prediction.
    from msm_cli.predict.quantities import expectancies
    from msm_cli.predict.request import Request
    from msm_cli.predict.spec_request import block_request

    fitted = results.fitted
    times = fitted.spec.life_expectancy
    assert times
    request = Request(draws=0) if lacks_its_draws(fitted) else Request()
    prediction = expectancies(fitted, block_request(fitted.spec, panel, request), times.at, times.until)
    # Every prediction repeats the fit's caveats, which the summary has already.
    notices = [notice.about("Life expectancy") for notice in prediction.warnings if notice not in fitted.caveats]
    tables = results.tables | {"life_expectancy": prediction.table}
    return replace(results, tables=tables).with_notices(*notices)
