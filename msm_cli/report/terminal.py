"""A fit's headline, and tidy tables as they are shown on a terminal."""

from collections.abc import Iterator

import pandas as pd

from msm_cli.estimate.equal_visit_rates import EqualRatesTest
from msm_cli.estimate.settings import has_aic
from msm_cli.report.coefficients import SMALLEST_P_SHOWN, with_short_p_values
from msm_cli.report.formatted.section import Section
from msm_cli.report.labelled import labelled
from msm_cli.report.whole_gaps import with_whole_gaps
from msm_cli.results.results import Results
from msm_cli.results.summary import Summary

TitledTable = tuple[str, pd.DataFrame]
# The title says the first two, and the files have the rest.
HIDDEN_COLUMNS = ["profile", "profile_values", "std_error", "share_lower", "share_upper", "alive_at_until"]


def status(summary: Summary) -> str:
    if not summary.fitted:
        return "evaluated at its values"
    return f"converged in {summary.iterations} steps" if summary.converged else "NOT CONVERGED"


def headline(results: Results) -> list[str]:
    summary = results.typed_summary
    return [f"{summary.title}: {status(summary)}", *size_and_likelihood(results)]


def size_and_likelihood(results: Results) -> Iterator[str]:
    summary = results.typed_summary
    edf = f", edf {summary.edf:.2f}" if summary.splines or summary.random or results.fitted.spec.priors else ""
    yield f"{summary.n_subjects:,} subjects, {summary.n_rows:,} rows; {summary.n_parameters} parameters{edf}"
    if summary.imputations:
        yield f"{summary.imputations:,} imputations pooled; fmi is the fraction of missing information"
    if summary.minus2loglik is not None:
        accuracy = f" (within {summary.grid_error:.1g})" if summary.grid_error else ""
        aic = f", AIC {summary.aic:.3f}" if has_aic(results.fitted.spec) else ""
        yield f"-2 log L {summary.minus2loglik:.3f}{accuracy}{aic}"
    if results.fitted.spec.prompted_visits and summary.fitted and summary.converged:
        yield _equal_rates(summary.equal_visit_rates)


def _equal_rates(test: EqualRatesTest | None) -> str:
    if test is None:
        return "No test of equal rates of prompted visits: they are constrained or undetermined"
    p_value = f"< {SMALLEST_P_SHOWN}" if test.p_value < SMALLEST_P_SHOWN else f"= {test.p_value:.3f}"
    return f"Test of equal rates of prompted visits: Wald {test.statistic:.1f} on {test.df} df, p {p_value}"


def in_parts(section: Section) -> Iterator[TitledTable]:
    """With its display names, and as a table for each profile if it has profiles."""
    table = labelled(with_whole_gaps(section.frame), section.names)
    if "profile_values" in table:
        yield from by_profile(section.title, table)
    elif "subject" in table:
        yield section.title, table.drop(columns=HIDDEN_COLUMNS, errors="ignore")
    else:
        yield section.title, with_short_p_values(table)


def without_unreachable(expectancies: pd.DataFrame) -> pd.DataFrame:
    """Without the time in states that cannot be reached."""
    return expectancies[expectancies["estimate"] != 0]


def by_profile(title: str, table: pd.DataFrame) -> Iterator[TitledTable]:
    """A table for each profile, under a title that says whom it is for."""
    for (name, values), rows in table.groupby(["profile", "profile_values"], sort=False):
        profile = f"{name}: {values}" if values else name
        yield f"{title}. Profile {profile}", rows.drop(columns=HIDDEN_COLUMNS, errors="ignore")
