"""The tables of a fit, by the names that `msm show --table` takes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from msm_cli.callers import option
from msm_cli.errors import InputError
from msm_cli.model.display_names import DisplayNames
from msm_cli.predict.mix_notes import mix_notes
from msm_cli.report import titles
from msm_cli.report.coefficients import (
    SPLINES_TITLE,
    CoefficientTable,
    coefficient_tables,
    has_profile_intervals,
    interval_text,
    spline_table,
)
from msm_cli.report.formatted.effect_rows import effect_rows
from msm_cli.report.formatted.rounding_rules import RATIO_DECIMALS
from msm_cli.report.formatted.section import Section, cautions_of, prediction_intervals
from msm_cli.report.labels import level_text, time_label
from msm_cli.report.random_table import random_table, random_title
from msm_cli.results.results import Results
from msm_cli.wording import shown, suggestion

SMOOTHS_LEFT_OUT = "Smooth effects are curves, and are not in this table."


def _section(results: Results, title: str, frame: pd.DataFrame) -> Section:
    fitted = results.fitted
    return Section(
        title,
        frame,
        DisplayNames.of(fitted.spec),
        intervals=_coefficient_intervals(results),
        cautions=cautions_of(fitted),
        time_heading=time_label(fitted.spec),
        order=tuple(fitted.model.graph.labels),
    )


def _coefficient_intervals(results: Results) -> str:
    summary = results.typed_summary
    level = level_text(results.fitted.spec)
    if has_profile_intervals(results):
        return f"{level} confidence intervals, by profile likelihood."
    if "profile_lower" in results.estimates:  # only for a coefficient that takes a hazard to zero
        return f"{interval_text(results)}."
    if results.fitted.bootstrap:
        return f"{level} confidence intervals, by the bootstrap ({results.fitted.bootstrap.kind})."
    if summary.imputations:
        return f"{level} confidence intervals, by Rubin's rules over {summary.imputations} imputations."
    errors = "robust standard errors" if summary.covariance == "sandwich" else "standard errors"
    return f"{level} confidence intervals, from the {errors} (Wald)."


def _of_coefficients(results: Results, coefficients: CoefficientTable) -> Section:
    section = _section(results, coefficients.title, coefficients.table)
    if not coefficients.are_effects:
        return replace(section, across="term")
    has_smooths = any(not term.is_baseline for term in results.fitted.model.hazards.splines)
    return replace(
        section,
        cautions=(SMOOTHS_LEFT_OUT, *section.cautions) if has_smooths else section.cautions,
        decimals=RATIO_DECIMALS if "ratio" in coefficients.table else None,
        to_pivot=partial(effect_rows, coefficients.table, results.fitted.model),
    )


def _coefficients(is_wanted: Callable[[CoefficientTable], bool], results: Results) -> Iterator[Section]:
    return (_of_coefficients(results, table) for table in coefficient_tables(results) if is_wanted(table))


def _expectancy(results: Results) -> Iterator[Section]:
    spec = results.fitted.spec
    if spec.life_expectancy and results.life_expectancy is not None:
        title = titles.of_expectancies(spec, spec.life_expectancy.until)
        section = _section(results, title, results.life_expectancy)
        mixes = tuple(mix_notes(section.names, results.life_expectancy))
        yield replace(section, intervals=prediction_intervals(results.fitted), mix_notes=mixes)


def _splines(results: Results) -> Iterator[Section]:
    if results.typed_summary.splines:
        yield _section(results, SPLINES_TITLE, spline_table(results))


def _random(results: Results) -> Iterator[Section]:
    if results.typed_summary.random:
        intervals = f"{level_text(results.fitted.spec)} confidence intervals, from the profile of the REML criterion."
        yield replace(_section(results, random_title(results), random_table(results)), intervals=intervals)


def _counts(results: Results) -> Iterator[Section]:
    title = "Successive pairs of recorded states: the earlier is the row, and the later the column"
    yield replace(_section(results, title, results.state_table), cautions=(), has_states_across=True)


def _estimates(results: Results) -> Iterator[Section]:
    level = level_text(results.fitted.spec)
    intervals = f"{level} intervals. Those with no method in their heading are from the standard errors."
    yield replace(_section(results, "Estimates", results.estimates), intervals=intervals)


# Those that are shown by default, in order, and then those that must be asked for.
USUAL_TABLES: dict[str, Callable[[Results], Iterator[Section]]] = {
    "ratios": partial(_coefficients, lambda table: table.are_effects_on_moves),
    "random": _random,
    "expectancy": _expectancy,
    "splines": _splines,
    "baselines": partial(_coefficients, lambda table: table.part == "hazard" and not table.are_effects),
    "records": partial(_coefficients, lambda table: table.part != "hazard"),
}
FIT_TABLES = USUAL_TABLES | {"counts": _counts, "estimates": _estimates}


def fit_sections(results: Results, wanted: Sequence[str] = ()) -> list[Section]:
    """Those that are named, each of which the fit must have; or else all of the usual ones that it has."""
    by_name = {name: list(sections(results)) for name, sections in FIT_TABLES.items()}
    present = [name for name, sections in by_name.items() if sections]
    for name in wanted:
        if name not in by_name:
            raise InputError(f"{option('--table')}: there is no table {shown(name)}. {suggestion(name, present)}")
        if name not in present:
            raise InputError(f"{option('--table')}: this fit has no {name}. It has: {', '.join(present)}.")
    return [section for name in dict.fromkeys(wanted or USUAL_TABLES) for section in by_name[name]]
