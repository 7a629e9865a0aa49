"""The report of a fit: its checks as tables, its plots, and report.html."""

import time
from collections.abc import Sequence
from functools import partial

import pandas as pd

from msm_cli.api.keeping import FitKeeper
from msm_cli.data.panel import Panel
from msm_cli.diagnose.checks import Check, CheckOptions, run_checks
from msm_cli.notices import warn
from msm_cli.parallel.backlog import fault_text
from msm_cli.parallel.tasks import Workers
from msm_cli.report.check_plots import anonymous, check_content
from msm_cli.report.exhibits import Plan, exhibits
from msm_cli.report.fit_plots import fit_plans
from msm_cli.report.page import page_text
from msm_cli.results.results import Results
from msm_cli.results.text_formats import csv_text


def verdicts(checks: Sequence[Check]) -> pd.DataFrame:
    rows = [(check.name, check.flagged, check.verdict, check.shows, check.cannot) for check in checks]
    return pd.DataFrame(rows, columns=["check", "flagged", "verdict", "shows", "cannot"])


def report_files(results: Results, checks: Sequence[Check], jobs: int | None = None) -> dict[str, bytes]:
    """Each file by its name in the results folder. None of them names a subject."""
    checks = [anonymous(check) for check in checks]
    tables = {"verdicts": verdicts(checks)} | {check.name: check.table for check in checks}
    tables |= {f"{check.name}_{name}": table for check in checks for name, table in check.extras.items()}
    files = {f"diagnostics/{name}.csv": csv_text(table).encode() for name, table in tables.items()}
    plans = [
        Plan(f"check {check.name}", check.title, partial(check_content, results.fitted, check)) for check in checks
    ]
    made = exhibits([*fit_plans(results), *plans], jobs)
    warn(f"The report lacks a figure ({each.title}). {each.reason}" for each in made if each.is_fault)
    files |= {f"plots/{name}": content for each in made for name, content in each.contents().items()}
    return files | {"report.html": page_text(results, checks, made).encode(errors="backslashreplace")}


def add_report(results: Results, panel: Panel, workers: Workers, keeper: FitKeeper) -> None:
    """Add the report to a fit that is already in its folder, so that no failure here can lose it.

    What it has to warn of joins the summary's warnings.
    """
    began, summary, checks = time.perf_counter(), results.summary, []
    try:
        checks = run_checks(results.fitted, panel, CheckOptions(), Workers(workers.jobs))
    except Exception as error:
        summary["warnings"].append(f"The checks of fit could not be made. {fault_text(error)}")
    try:
        files = report_files(results, checks, workers.jobs)
        if flagged := "; ".join(check.title for check in checks if check.flagged):
            summary["warnings"].append(f"The model departs from the data in these checks of fit: {flagged}.")
        summary["seconds"]["total"] += time.perf_counter() - began
        keeper.add(results, files)
    except Exception as error:
        summary["warnings"].append(f"The fit is saved, but its report is not. {fault_text(error)}")
