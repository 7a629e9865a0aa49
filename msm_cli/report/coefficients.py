"""A fit's coefficients as tables for the eye, on a terminal and on the page alike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.results.results import Results

PARTS = {
    "hazard": ("Hazard ratios", "Baseline hazards, on the log scale"),
    "initial_state": ("First state: odds ratios", "First state: intercepts"),
    "observed": ("Being observed: {}", "Being observed: intercepts"),
    "misclassification": ("Misclassification: odds ratios", "Misclassification: intercepts"),
}
LINK_EFFECTS = {"logit": "odds ratios", "cloglog": "ratios on the cloglog scale", "probit": "probit coefficients"}
FIXED, UNDETERMINED = "fixed", "undetermined"


@dataclass(frozen=True)
class Coefficients:
    part: str
    are_effects: bool  # or else baselines and intercepts
    title: str
    table: pd.DataFrame


def interval_text(results: Results) -> str:
    return f"{100 * results.summary['level']:.4g}%{' bootstrap' * ('boot_lower' in results.estimates)} intervals"


def annotated(results: Results) -> pd.DataFrame:
    """The estimates with the bootstrap's errors and intervals where there is one, and a note on any that has none."""
    table, parameters = results.estimates, results.fitted.model.parameters
    lacking = table["std_error"].isna() & results.summary["fitted"]
    if "boot_lower" in table:
        table = table.assign(**{name: table[f"boot_{name}"] for name in ("std_error", "lower", "upper")})
    note = np.select([parameters.is_fixed, lacking], [FIXED, UNDETERMINED], "")
    return table.assign(note=note, penalised=[c.penalised for c in parameters.coefficients], group=parameters.groups)


def coefficient_tables(results: Results) -> Iterator[Coefficients]:
    """Splines' own coefficients are left out. One that every transition shares is a single row."""
    table, spec = annotated(results), results.fitted.spec
    table["baseline"] = table["term"] == "intercept"
    for hazard in results.fitted.model.hazards.own:
        if not hazard.form.stepwise:  # the steps of a piecewise hazard are hazard ratios
            table.loc[table.index[hazard.span], "baseline"] = True
    everywhere = table.groupby("group")["target"].transform("size") == len(spec.transitions)
    table.loc[everywhere & (len(spec.transitions) > 1), "target"] = "every transition"
    table = table[~table["penalised"]].drop_duplicates(["group", "target"])
    suffix = f" ({interval_text(results)})" if results.summary["fitted"] else ""
    for part, rows in table.groupby("part", sort=False):
        target = "transition" if part == "hazard" else "state"
        rows, baseline = rows.rename(columns={"target": target}), rows["baseline"]
        titles = [title.format(LINK_EFFECTS[spec.missing.link]) + suffix for title in PARTS[str(part)]]
        if not baseline.all():
            yield Coefficients(str(part), True, titles[0], _effects(rows[~baseline], target))
        columns = [target, "term", "estimate", "std_error", "lower", "upper", "note"]
        yield Coefficients(str(part), False, titles[1], rows.loc[baseline, columns])


def _effects(rows: pd.DataFrame, target: str) -> pd.DataFrame:
    """A term's rows together, so that its effects can be compared."""
    rows, measure = rows.iloc[np.argsort(pd.factorize(rows["term"])[0], kind="stable")], "estimate"
    if rows["ratio"].notna().any():
        with np.errstate(over="ignore"):
            rows, measure = rows.assign(lower=np.exp(rows["lower"]), upper=np.exp(rows["upper"])), "ratio"
    return rows[["term", target, measure, "lower", "upper", "p_value", "note"]]


def spline_table(results: Results) -> pd.DataFrame:
    splines = pd.DataFrame(results.summary["splines"]).rename(columns={"target": "transition"})
    splines["lambda"] = [f"{weight:.4g}" for weight in splines["lambda"]]
    return splines[["transition", "term", "edf", "lambda"]]


def possible(expectancies: pd.DataFrame) -> pd.DataFrame:
    """Without the time in states that cannot be reached."""
    return expectancies[expectancies["estimate"] != 0]


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """With p-values as a reader wants them."""
    if "p_value" not in table:
        return table
    texts = ["" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:6.3f}" for p in table["p_value"]]
    return table.assign(p_value=texts)
