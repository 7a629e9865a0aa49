"""A fit as it is shown on a terminal: what matters first, in 80 columns."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.report.results import Results

BASELINE_TERMS = ("intercept", "slope", "log_shape", "meanlog", "log_sdlog")
PARTS = {
    "hazard": ("Hazard ratios", "Baseline hazards, on the log scale"),
    "initial_state": ("First state: odds ratios", "First state: intercepts"),
    "observed": ("Being observed: effects", "Being observed: intercepts"),
    "misclassification": ("Misclassification: odds ratios", "Misclassification: intercepts"),
}


def note_text(note: Mapping[str, Any]) -> str:
    unit = note["unit"].removesuffix("s") if note["count"] == 1 else note["unit"]
    return f"{note['action'].capitalize()} {note['count']:,} {unit}: {note['reason']}"


def headline(results: Results) -> list[str]:
    summary = results.summary
    status = f"converged in {summary['iterations']} steps" if summary["converged"] else "NOT CONVERGED"
    size = f"{summary['n_parameters']} parameters" + (f", edf {summary['edf']:.2f}" if summary["splines"] else "")
    lines = [
        f"{summary['title']}: {status if summary['fitted'] else 'evaluated at its values'}",
        f"{summary['n_subjects']:,} subjects, {summary['n_rows']:,} rows; {size}",
    ]
    if summary["minus2loglik"] is not None:
        accuracy = f" (within {summary['grid_error']:.1g})" if summary["grid_error"] else ""
        lines.append(f"-2 log L {summary['minus2loglik']:.3f}{accuracy}, AIC {summary['aic']:.3f}")
    return lines


def sections(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    """Titled tables. A spline is one line, and intervals are the bootstrap's where there is one."""
    table, summary = results.estimates, results.summary
    level, source = f"{100 * summary['level']:.4g}%", ""
    if "boot_lower" in table:
        table, source = table.assign(lower=table["boot_lower"], upper=table["boot_upper"]), " bootstrap"
    penalised = [c.penalised for c in results.fitted.model.parameters.coefficients]
    for part, rows in table[~np.array(penalised)].groupby("part", sort=False):
        rows = rows.rename(columns={"target": "transition" if part == "hazard" else "state"})
        labels, baseline = [rows.columns[1], "term"], rows["term"].isin(BASELINE_TERMS)
        effects, ratio = rows[~baseline], "estimate"
        if effects["ratio"].notna().any():
            with np.errstate(over="ignore"):
                effects, ratio = effects.assign(lower=np.exp(effects["lower"]), upper=np.exp(effects["upper"])), "ratio"
        titles = [f"{title} ({level}{source} intervals)" for title in PARTS[str(part)]]
        if len(effects):
            yield titles[0], effects[[*labels, ratio, "lower", "upper", "p_value"]]
        yield titles[1], rows.loc[baseline, [*labels, "estimate", "std_error", "lower", "upper"]]
    if summary["splines"]:
        yield "Splines", pd.DataFrame(summary["splines"]).rename(columns={"target": "transition"})
    if results.life_expectancy is not None:
        expectancy = results.fitted.spec.life_expectancy
        assert expectancy
        unit = f", in {results.fitted.spec.time.unit}" if results.fitted.spec.time.unit else ""
        yield from by_profile(f"Life expectancy up to {expectancy.until:g}{unit}", results.life_expectancy)


def by_profile(title: str, table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """A table for each profile, under a title that says whom it is for."""
    hidden = ["profile", "profile_values", "std_error", "share_lower", "share_upper", "alive_at_until"]
    for (name, values), rows in table.groupby(["profile", "profile_values"], sort=False):
        yield f"{title}. Profile {name}" + (f": {values}" if values else ""), rows.drop(columns=hidden, errors="ignore")
