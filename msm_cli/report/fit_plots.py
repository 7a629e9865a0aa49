"""The figures of a fitted model, from its results alone."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from msm_cli.estimate.covariance import has_aic
from msm_cli.model.fitted import Fitted
from msm_cli.predict import curves
from msm_cli.predict.request import Prediction
from msm_cli.report import diagram
from msm_cli.report.canvas import Chart
from msm_cli.report.coefficients import UNDETERMINED, annotated, coefficient_tables, interval_text, possible
from msm_cli.report.exhibits import Content, Plan
from msm_cli.report.marks import Curves, Dots
from msm_cli.report.prediction_plots import (
    expectancy_chart,
    expectancy_name,
    hazard_label,
    in_units,
    level_text,
    origin_text,
    probability_chart,
    time_label,
    whom,
)
from msm_cli.report.terminal import by_profile
from msm_cli.results.results import Results
from msm_cli.results.text_formats import safe_file_name
from msm_cli.spec.schema import TIME_IN_STATE

MOST_PROFILES = 4  # in one figure
MOST_OCCUPANCIES = 3  # a figure each
METHOD_NAMES = {"simulation": "Normal approximation", "bootstrap": "Bootstrap", "metropolis": "Metropolis"}


def fit_plans(results: Results) -> Iterator[Plan]:
    fitted, spec = results.fitted, results.fitted.spec
    profiles = list(spec.profiles) or ["average"]
    yield Plan("data", diagram.TITLE, lambda: Content(diagram.diagram_chart(spec.graph, results.state_table)))
    for each in coefficient_tables(results):
        if each.part == "hazard" and each.are_effects:
            yield Plan("ratios", "Hazard ratios", partial(_forest, results, each.table))
    for name in dict.fromkeys(term.name for term in fitted.model.hazards.splines if term.name != "spline"):
        yield Plan("ratios", f"The effect {name}", partial(_smooth, results, name))
    yield Plan("hazards", "Hazards", partial(_hazards, results, profiles))
    if spec.semi_markov:
        yield Plan("hazards", "Hazards by time in state", partial(_hazards_by_stay, results, profiles))
    if "lambda_search" in results.tables and has_aic(spec):
        yield Plan("hazards", "AIC by λ", partial(_search, results))
    for number in range(min(len(profiles), MOST_OCCUPANCIES)):
        yield Plan(
            "occupancy", f"State occupancy for {profiles[number]}", partial(_occupancy, fitted, profiles, number)
        )
    yield Plan("expectancy", expectancy_name(fitted), partial(_expectancy, results, profiles))
    if len(curves.interval_methods(fitted)) > (0 if spec.life_expectancy else 1):
        yield Plan("expectancy", "The expectancies' densities", partial(_densities, fitted, profiles[0]))


def _chart(name: str, how: Curves | Dots, table: pd.DataFrame) -> Chart:
    return Chart(name, how.title, table, lambda: how.draw(table))


def _cautions(fitted: Fitted, found: Prediction) -> list[str]:
    """Those about the whole fit are at the top of the page."""
    return [text for text in found.warnings if text not in fitted.caveats]


def _others(profiles: Sequence[str], most: int, command: str) -> list[str]:
    text = f"Of {len(profiles)} profiles, the first {most} are drawn. For others use msm {command} --plot."
    return [text] * (len(profiles) > most)


def _undetermined(results: Results) -> str:
    table = annotated(results)
    targets = table.loc[(table["note"] == UNDETERMINED) & (table["part"] == "hazard"), "target"].unique()
    return f" Some terms of {', '.join(targets)} are undetermined, and the bands leave that out." * bool(len(targets))


def _forest(results: Results, table: pd.DataFrame) -> Content:
    intervals = f"; {interval_text(results)}" * results.summary["fitted"]
    note = f"For one unit more, or against the reference level, with the other terms held fixed{intervals}."
    how = Dots("Hazard ratios", "label", "Hazard ratio (log scale)", note, scale="ratio", group="term")
    rows = table.rename(columns={"ratio": "estimate"})
    rows = rows.assign(label=rows["transition"] + (" (" + rows["note"] + ")").where(rows["note"] != "", ""))
    return Content(Chart("hazard_ratios", how.title, table, lambda: how.draw(rows)))


def _smooth(results: Results, name: str) -> Content:
    fitted, table = results.fitted, curves.smooth_effect(results.fitted, name)
    covariate, reference = table["covariate"].iloc[0], table["reference"].iloc[0]
    bands = f" Pointwise {level_text(fitted.spec)} intervals." * bool(table["lower"].notna().any())
    note = f"Against {covariate} = {reference:g}, from this term alone. It holds for every profile.{bands}"
    how = Curves(
        *(f"The effect of {covariate}", "value", covariate, "Hazard ratio (log scale)", note + _undetermined(results)),
        panel="transition",
        scale="ratio",
        density=fitted.model.facts.histograms.get(name),
    )
    return Content(_chart(f"smooth_{safe_file_name(covariate)}", how, table))


def _hazard_curves(results: Results, title: str, x: str, x_label: str, held: str, table: pd.DataFrame) -> Curves:
    spec, density = results.fitted.spec, results.fitted.model.facts.histograms.get(x)
    note = f"{whom(spec, table)}{held}{_undetermined(results)}"
    return Curves(title, x, x_label, hazard_label(spec), note, "transition", "profile", scale="log", density=density)


def _hazards(results: Results, profiles: Sequence[str]) -> Content:
    fitted, found = results.fitted, curves.hazard_curves(results.fitted, profiles[:MOST_PROFILES])
    held = f" Time in state: {found.table[TIME_IN_STATE].iloc[0]:g}." if fitted.spec.semi_markov else ""
    how = _hazard_curves(results, "Hazards", "time", time_label(fitted.spec), held, found.table)
    cautions = _cautions(fitted, found) + _others(profiles, MOST_PROFILES, "hazards")
    return Content(_chart("hazards", how, found.table), cautions)


def _hazards_by_stay(results: Results, profiles: Sequence[str]) -> Content:
    spec, table = results.fitted.spec, curves.hazards_by_stay(results.fitted, profiles[:MOST_PROFILES]).table
    held, x_label = f" {time_label(spec)} held at {table['time'].iloc[0]:g}.", in_units(spec, "Time in state")
    how = _hazard_curves(results, "Hazards by time in state", TIME_IN_STATE, x_label, held, table)
    return Content(_chart("hazards_by_time_in_state", how, table))


def _search(results: Results) -> Content:
    table = curves.aic_profiles(results.fitted, results.tables["lambda_search"])
    note = "The least AIC found at each λ. The fit is the lowest point."
    how = Curves("AIC by λ", "lambda", "λ", "AIC", note, "spline", y=("aic", "", ""), scale="free", log_x=True)
    return Content(_chart("lambda_search", how, table))


def _occupancy(fitted: Fitted, profiles: Sequence[str], number: int) -> Content:
    found = curves.occupancy(fitted, profiles[number])
    chart = probability_chart(f"occupancy_{safe_file_name(profiles[number])}", fitted, found.table)
    others = _others(profiles, MOST_OCCUPANCIES, "predict") * (number == MOST_OCCUPANCIES - 1)
    return Content(chart, _cautions(fitted, found) + others)


def _expectancy(results: Results, profiles: Sequence[str]) -> Content:
    """The spec's, whose warnings are at the top of the page; or else those within the time that the data cover."""
    fitted, table, cautions = results.fitted, results.life_expectancy, _others(profiles, MOST_PROFILES, "expectancy")
    if table is None:
        found = curves.restricted_expectancy(fitted, profiles[:MOST_PROFILES])
        table = found.table
        cautions.append("These count only the time that the data cover. Set `at` and `until` in `life_expectancy`.")
        cautions += _cautions(fitted, found)
    drawn = table[table["profile"].isin(profiles[:MOST_PROFILES])]
    chart = expectancy_chart("life_expectancy", fitted, drawn, curves.expectancy_span(fitted)[1])
    return Content(chart, cautions, list(by_profile(in_units(fitted.spec, chart.title), possible(table))))


def _densities(fitted: Fitted, profile: str) -> Content:
    table, (start, until) = curves.expectancy_densities(fitted, profile), curves.expectancy_span(fitted)
    note = f"{whom(fitted.spec, table)} Starting at {start:.6g} {origin_text(table['from_state'].iloc[0])}."
    how = Curves(
        f"{expectancy_name(fitted)} up to {until:.6g}: the density of its draws",
        *("expectancy", in_units(fitted.spec, "Expected time"), "Density", note, "in_state", "method"),
        y=("density", "", ""),
        order=list(METHOD_NAMES.values()),
        comparable=False,
    )
    named = table.assign(method=table["method"].map(METHOD_NAMES))
    return Content(Chart("life_expectancy_density", how.title, table, lambda: how.draw(named)))
