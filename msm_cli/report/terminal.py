"""A fit as it is shown on a terminal: what matters first, in 80 columns."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from msm_cli.estimate.covariance import has_aic
from msm_cli.report.coefficients import brief, coefficient_tables, possible, spline_table
from msm_cli.results.results import Results


def note_text(note: Mapping[str, Any]) -> str:
    unit = note["unit"].removesuffix("s") if note["count"] == 1 else note["unit"]
    return f"{note['action'].capitalize()} {note['count']:,} {unit}: {note['reason']}"


def status(summary: Mapping[str, Any]) -> str:
    if not summary["fitted"]:
        return "evaluated at its values"
    return f"converged in {summary['iterations']} steps" if summary["converged"] else "NOT CONVERGED"


def headline(results: Results) -> list[str]:
    summary = results.summary
    size = f"{summary['n_parameters']} parameters" + (f", edf {summary['edf']:.2f}" if summary["splines"] else "")
    lines = [
        f"{summary['title']}: {status(summary)}",
        f"{summary['n_subjects']:,} subjects, {summary['n_rows']:,} rows; {size}",
    ]
    if summary["minus2loglik"] is not None:
        accuracy = f" (within {summary['grid_error']:.1g})" if summary["grid_error"] else ""
        aic = f", AIC {summary['aic']:.3f}" if has_aic(results.fitted.spec) else ""
        lines.append(f"-2 log L {summary['minus2loglik']:.3f}{accuracy}{aic}")
    return lines


def sections(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """Titled tables: hazard ratios and expectancies, then the baselines behind them, then the models of the records."""
    tables = [(each.part, each.are_effects, (each.title, brief(each.table))) for each in coefficient_tables(results)]
    yield from (section for part, effects, section in tables if part == "hazard" and effects)
    if results.life_expectancy is not None:
        spec = results.fitted.spec
        assert spec.life_expectancy
        unit = f", in {spec.time.unit}" if spec.time.unit else ""
        title = f"Life expectancy up to {spec.life_expectancy.until:g}{unit}"
        yield from by_profile(title, possible(results.life_expectancy))
    if results.summary["splines"]:
        yield "Splines (an edf of 1 is a straight line)", spline_table(results)
    yield from (section for part, effects, section in tables if part != "hazard" or not effects)


def by_profile(title: str, table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """A table for each profile, under a title that says whom it is for."""
    hidden = ["profile", "profile_values", "std_error", "share_lower", "share_upper", "alive_at_until"]
    for (name, values), rows in table.groupby(["profile", "profile_values"], sort=False):
        yield f"{title}. Profile {name}" + (f": {values}" if values else ""), rows.drop(columns=hidden, errors="ignore")
