"""A fit's coefficients as tables for the eye, on a terminal and on the page alike."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.model import visit_rates
from msm_cli.model.heterogeneity.frailty import LOG_SD
from msm_cli.report.labels import level_text
from msm_cli.results.results import Results

HAZARD_TITLES = ("Hazard ratios", "Baseline hazards, on the log scale")
TIME_RATIOS_TITLE = "Time ratios"
SPLINES_TITLE = "Splines (an edf of 1 is a straight line)"
# Why a coefficient has no interval.
FIXED = "fixed"
UNDETERMINED = "undetermined"
EVERY_TRANSITION = "every transition"  # the target of a coefficient that they all share
SMALLEST_P_SHOWN = 0.001
LAST_COLUMNS = ("fmi", "note")  # a column that is blank throughout is not shown


@dataclass(frozen=True)
class CoefficientTable:
    part: str  # of the model: "hazard", or an observation's
    are_effects: bool  # or else baselines and intercepts
    title: str
    table: pd.DataFrame
    on_time: bool = False  # its ratios are of times

    @property
    def are_effects_on_moves(self) -> bool:
        return self.part == "hazard" and self.are_effects


def ratio_name(on_time: Iterable[bool]) -> str:
    """What to call some ratios, given whether each is one of times."""
    kinds = set(on_time)
    if True not in kinds:
        return "Hazard ratio"
    return "Hazard and time ratio" if False in kinds else "Time ratio"


def interval_text(results: Results) -> str:
    kind = "bootstrap intervals" if "boot_lower" in results.estimates else "intervals"
    if has_profile_intervals(results):
        kind = "profile-likelihood intervals"
    elif "profile_lower" in results.estimates:
        kind += f"; by profile likelihood where {UNDETERMINED}"
    return f"{level_text(results.fitted.spec)} {kind}"


def has_profile_intervals(results: Results) -> bool:
    """For all its coefficients, and not only for one that takes a hazard to zero."""
    return results.fitted.spec.intervals.coefficients == "profile" and "profile_lower" in results.estimates


def annotated_estimates(results: Results) -> pd.DataFrame:
    """The estimates with the profile's intervals, or else any bootstrap's, and a `note` on any with no error.

    The plain coefficient of an effect that changes has a note too, or it would pass for the whole effect.
    """
    table = results.estimates
    is_undetermined = table["std_error"].isna() & results.typed_summary.fitted
    if "boot_lower" in table:
        table = table.assign(std_error=table["boot_std_error"], lower=table["boot_lower"], upper=table["boot_upper"])
    if "profile_lower" in table:
        is_profiled = table[["profile_lower", "profile_upper"]].notna().any(axis=1) | has_profile_intervals(results)
        table = table.assign(
            lower=table["profile_lower"].where(is_profiled, table["lower"]),
            upper=table["profile_upper"].where(is_profiled, table["upper"]),
        )
    is_fixed = results.fitted.model.parameters.is_fixed
    return table.assign(note=np.select([is_fixed, is_undetermined], [FIXED, UNDETERMINED], _averages(results)))


def _averages(results: Results) -> list[str]:
    """For each coefficient: as in "average over years", or else blank."""
    model = results.fitted.model
    changes_with = defaultdict(list)
    for term in model.hazards.splines:
        if term.by:
            changes_with[term.by.coefficient("hazard", term.target)].append(term.axis)
    notes = {coefficient: f"average over {' and '.join(axes)}" for coefficient, axes in changes_with.items()}
    return [notes.get(coefficient, "") for coefficient in model.parameters.coefficients]


def coefficient_tables(results: Results) -> Iterator[CoefficientTable]:
    """For each part of the model, its covariates' effects if it has any, and then its baselines or intercepts."""
    titles = {observation.part: observation.titles for observation in results.fitted.model.observations}
    titles["hazard"] = HAZARD_TITLES
    titles[visit_rates.PART] = visit_rates.TITLES
    target_headings = {"hazard": "transition"}
    unrecorded = results.fitted.model.heterogeneity
    if unrecorded:
        titles[unrecorded.part] = unrecorded.titles
        target_headings[unrecorded.part] = "of"
    intervals = f" ({interval_text(results)})" if results.typed_summary.fitted else ""

    for name, rows in _rows_to_show(results).groupby("part", sort=False):
        part = str(name)
        effects_title, baselines_title = titles[part]
        target = target_headings.get(part, "state")
        rows = rows.rename(columns={"target": target})
        effects = rows[~rows["is_baseline"]]
        for (on_time, _), alike in effects.groupby(["on_time", effects["ratio"].isna() & (part != "hazard")]):
            title = TIME_RATIOS_TITLE if on_time else effects_title
            yield CoefficientTable(part, True, title + intervals, _effects(alike, target), bool(on_time))
        baselines = rows.loc[
            rows["is_baseline"], [target, "term", "estimate", "std_error", "lower", "upper", *LAST_COLUMNS]
        ]
        yield CoefficientTable(part, False, baselines_title + intervals, _with_frailty_sd(part, baselines))


def _with_frailty_sd(part: str, baselines: pd.DataFrame) -> pd.DataFrame:
    """A first row gives the sd itself. Its interval is that of its log, and its standard error the delta method's."""
    if part != "frailty":
        return baselines
    row = baselines[baselines["term"] == LOG_SD]
    with np.errstate(over="ignore"):
        sd, lower, upper = (np.exp(row[column]) for column in ("estimate", "lower", "upper"))
    return pd.concat(
        [row.assign(term="sd", estimate=sd, std_error=sd * row["std_error"], lower=lower, upper=upper), baselines]
    )


def _rows_to_show(results: Results) -> pd.DataFrame:
    """Splines' own coefficients are left out. One that every transition shares is a single row."""
    parameters = results.fitted.model.parameters
    table = annotated_estimates(results).assign(
        is_baseline=[coefficient.is_baseline for coefficient in parameters.coefficients],
        on_time=[coefficient.on_time for coefficient in parameters.coefficients],
        penalised=[coefficient.penalised for coefficient in parameters.coefficients],
        group=parameters.groups,  # of coefficients that are constrained to be equal or opposite
    )
    table["is_equal_hazard"] = (table["part"] == "hazard") & (parameters.signs > 0)
    fractions = table.get("missing_information", np.full(len(table), np.nan))
    table["fmi"] = ["" if np.isnan(fraction) else f"{fraction:.2f}" for fraction in fractions]
    n_transitions = len(results.fitted.spec.transitions)
    if n_transitions > 1:
        is_shared_by_all = table.groupby("group")["is_equal_hazard"].transform("sum") == n_transitions
        is_shared_by_all &= table.groupby("group")["is_equal_hazard"].transform("all")
        table.loc[is_shared_by_all, "target"] = EVERY_TRANSITION
    return table.loc[~table["penalised"].astype(bool)].drop_duplicates(["group", "target"])


def _effects(rows: pd.DataFrame, target: str) -> pd.DataFrame:
    """As ratios, where the link gives them, and with a term's rows together so that they can be compared."""
    term_numbers, _ = pd.factorize(rows["term"])
    rows = rows.iloc[np.argsort(term_numbers, kind="stable")]
    measure = "estimate"
    if rows["ratio"].notna().any():
        measure = "ratio"
        with np.errstate(over="ignore"):
            rows = rows.assign(lower=np.exp(rows["lower"]), upper=np.exp(rows["upper"]))
    return rows[["term", target, measure, "lower", "upper", "p_value", *LAST_COLUMNS]]


def spline_table(results: Results) -> pd.DataFrame:
    splines = results.typed_summary.splines
    rows = [(spline.target, spline.term, spline.edf, spline.lambda_) for spline in splines]
    table = pd.DataFrame(rows, columns=["transition", "term", "edf", "lambda"])
    table["lambda"] = [f"{weight:.2e}" for weight in table["lambda"]]
    return table


def with_short_p_values(table: pd.DataFrame) -> pd.DataFrame:
    if "p_value" not in table:
        return table
    return table.assign(p_value=[_p_text(p_value) for p_value in table["p_value"]])


def _p_text(p_value: float) -> str:
    if np.isnan(p_value):
        return ""
    if p_value < SMALLEST_P_SHOWN:
        return f"<{SMALLEST_P_SHOWN}"
    return f"{p_value:6.3f}"
