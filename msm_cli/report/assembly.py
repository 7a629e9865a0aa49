"""Putting a report together: a fit's checks as tables, its plots, and report.html."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from msm_cli.data.panel import Panel
from msm_cli.diagnose.checking.check import Check, CheckOptions
from msm_cli.diagnose.checking.run import run_checks
from msm_cli.diagnose.follow_up import follow_up_table
from msm_cli.notices import Notice, warn
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.tasks import Workers
from msm_cli.progress import long_step
from msm_cli.report.exhibits import ExhibitPlan, exhibits
from msm_cli.report.page import page_text
from msm_cli.report.plots import follow_up_plot
from msm_cli.report.plots.check_plots import anonymous, check_content
from msm_cli.report.plots.fit_plots import fit_plans
from msm_cli.results.destinations import Destination
from msm_cli.results.diagnosis import Diagnosis
from msm_cli.results.keeping import FitKeeper
from msm_cli.results.results import Results
from msm_cli.results.text_formats import csv_text, safe_file_name


def verdicts(checks: Sequence[Check]) -> pd.DataFrame:
    rows = [(check.name, check.flagged, check.verdict, check.shows, check.cannot) for check in checks]
    return pd.DataFrame(rows, columns=["check", "flagged", "verdict", "shows", "cannot"])


def check_tables(checks: Sequence[Check]) -> dict[str, pd.DataFrame]:
    """The `verdicts`, and each check's table by its name."""
    return {"verdicts": verdicts(checks)} | {check.name: check.table for check in checks}


@long_step("Making the report")
def report_files(
    results: Results, checks: Sequence[Check], jobs: int | None = None, follow_up: pd.DataFrame | None = None
) -> dict[str, bytes]:
    """Each file by its name in the results folder. None of them names a subject."""
    checks = [anonymous(check) for check in checks]
    tables = check_tables(checks)
    checks = [check.for_people() for check in checks]
    check_plans = []
    for check in checks:
        tables |= {f"{check.name}_{name}": table for name, table in check.extras.items()}
        if check.has_figure:
            draw_check = partial(check_content, results.fitted, check)
            check_plans.append(ExhibitPlan(f"check {check.name}", check.title, draw_check))
    files = {f"diagnostics/{name}.csv": csv_text(table).encode() for name, table in tables.items()}

    plans = [*fit_plans(results), *check_plans]
    if follow_up is not None:
        draw = partial(follow_up_plot.follow_up_content, results.fitted.spec, follow_up)
        plans.append(ExhibitPlan("data", follow_up_plot.TITLE, draw))
    figures = exhibits(plans, jobs)
    for figure in figures:
        if figure.is_fault:
            warn([Notice("figure_failed", f"The report lacks a figure ({figure.title}). {figure.reason}")])
        files |= {f"plots/{name}": content for name, content in figure.contents().items()}
    files["report.html"] = page_text(results, checks, figures).encode(errors="backslashreplace")
    return files


def add_report(results: Results, panel: Panel, workers: Workers, keeper: FitKeeper) -> Results:
    """Add the report to a fit that is already in its folder, so that no failure here can lose it.

    Returns the results with whatever the report has to warn of.
    """
    began = time.perf_counter()
    checks: list[Check] = []
    try:
        options = CheckOptions(tests=results.typed_summary.converged)
        checks = run_checks(results.fitted, panel, options, Workers(workers.jobs))
    except Exception as error:
        text = f"The checks of fit could not be made. {fault_text(error)}"
        results = results.with_notices(Notice("checks_not_made", text))

    try:
        files = report_files(results, checks, workers.jobs, follow_up_table(results.fitted.spec, panel))
        # Only now, since the page lists the flagged checks itself.
        flagged = "; ".join(check.title for check in checks if check.flagged)
        if flagged:
            text = f"The model departs from the data in these checks of fit: {flagged}."
            if any(check.flagged and check.name == "tests" for check in checks):
                text += " `msm test` says which assumption fails, and how to relax it."
            results = results.with_notices(Notice("poor_fit", text))
        results = results.with_time_spent(time.perf_counter() - began)
        keeper.add(results, files)
    except Exception as error:
        text = f"The fit is saved, but its report is not. {fault_text(error)}"
        results = results.with_notices(Notice("not_saved", text))
    return results


def save_diagnosis(results: Results, diagnosis: Diagnosis, jobs: int | None) -> Path:
    """Write a new report into the fit's folder, and return where it is."""
    assert results.folder
    if diagnosis.external_data is None:
        prefix = ""
        stale = ["diagnostics/", "plots/"]
    else:  # beside the fit's own checks, and never in their place
        prefix = f"external/{safe_file_name(diagnosis.external_data)}/"
        stale = [prefix]
    files = report_files(results, diagnosis.checks, jobs, diagnosis.follow_up)
    destination = Destination(results.folder)
    destination.add({prefix + name: content for name, content in files.items()}, stale)
    destination.warn_if_moved()
    return destination.folder / prefix
