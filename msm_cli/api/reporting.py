"""The report of a fit: its checks as tables, its plots, and report.html."""

from typing import Any

from msm_cli.report.results import Results
from msm_cli.report.tables import csv_text


def report_files(results: Results, checks: list[Any]) -> dict[str, bytes]:
    """Each file by its name in the results folder."""
    tables = {check.name: check.table for check in checks}
    tables |= {f"{check.name}_{name}": table for check in checks for name, table in check.extras.items()}
    return {f"diagnostics/{name}.csv": csv_text(table).encode() for name, table in tables.items()}
