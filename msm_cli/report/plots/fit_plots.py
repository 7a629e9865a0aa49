"""The figures of a fitted model, from its results alone."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from msm_cli.estimate.settings import has_aic
from msm_cli.model.display_names import DisplayNames
from msm_cli.model.facts import Histogram
from msm_cli.model.fitted import Fitted
from msm_cli.predict import curves
from msm_cli.predict.request import Prediction
from msm_cli.report.coefficients import (
    UNDETERMINED,
    CoefficientTable,
    annotated_estimates,
    coefficient_tables,
    interval_text,
    ratio_name,
)
from msm_cli.report.exhibits import ExhibitContent, ExhibitPlan
from msm_cli.report.labelled import labelled
from msm_cli.report.labels import (
    averaged_hazards_text,
    bands_text,
    expectancy_name,
    hazard_label,
    in_units,
    origin_text,
    prediction_note,
    time_label,
)
from msm_cli.report.plots import diagram
from msm_cli.report.plots.canvas import Chart
from msm_cli.report.plots.curve_plot import CurvePlot
from msm_cli.report.plots.dot_plot import DotPlot
from msm_cli.report.plots.prediction_plots import expectancy_chart, probability_chart, time_in_state_text
from msm_cli.report.plots.random_plot import random_content
from msm_cli.report.plots.unrecorded_plot import unrecorded_content, unrecorded_title
from msm_cli.report.references import term_headings
from msm_cli.report.terminal import by_profile, without_unreachable
from msm_cli.results.results import Results
from msm_cli.results.text_formats import safe_file_name
from msm_cli.spec.schema import TIME_IN_STATE

MOST_PROFILES = 12  # in one figure, and with a figure of occupancy each
MOST_GROUPS = 24  # in the figure of `life_expectancy.by`
METHOD_NAMES = {"simulation": "Normal approximation", "bootstrap": "Bootstrap", "metropolis": "Metropolis"}


def fit_plans(results: Results) -> Iterator[ExhibitPlan]:
    """The figures that suit this fit, in their order on the page. Nothing is computed yet."""
    fitted = results.fitted
    spec = fitted.spec
    profiles = list(spec.profiles) or ["average"]
    yield ExhibitPlan("data", diagram.TITLE, partial(_states, results))

    for coefficients in coefficient_tables(results):
        if coefficients.are_effects_on_moves:
            yield ExhibitPlan(
                "ratios", f"{ratio_name([coefficients.on_time])}s", partial(_ratios, results, coefficients)
            )
    for name in spec.random_names:
        yield ExhibitPlan("ratios", f"The effects of {name}", partial(random_content, results, name))
    smooths = [term for term in fitted.model.hazards.splines if not term.is_baseline]
    for name in dict.fromkeys(term.name for term in smooths if term.by is None):
        yield ExhibitPlan("ratios", f"The effect {name}", partial(_smooth_effect, results, name))
    for covariate, by in dict.fromkeys((term.axis, term.by.names[0]) for term in smooths if term.by):
        yield ExhibitPlan(
            "ratios", f"The effect of {by} by {covariate}", partial(_varying_effect, results, covariate, by)
        )

    yield ExhibitPlan("hazards", "Hazards", partial(_hazards, results, profiles))
    if spec.semi_markov:
        yield ExhibitPlan("hazards", "Hazards by time in state", partial(_hazards_by_stay, results, profiles))
    if "lambda_search" in results.tables and has_aic(spec):
        yield ExhibitPlan("hazards", "AIC by λ", partial(_lambda_search, results))

    for number, profile in enumerate(profiles[:MOST_PROFILES]):
        yield ExhibitPlan("occupancy", f"State occupancy for {profile}", partial(_occupancy, fitted, profiles, number))
    if fitted.model.heterogeneity:
        yield ExhibitPlan(
            "occupancy", unrecorded_title(fitted), partial(unrecorded_content, fitted, profiles[:MOST_PROFILES])
        )

    yield ExhibitPlan("expectancy", expectancy_name(spec), partial(_expectancy, results, profiles))
    # Unless the spec asks for the profiles' expectancies, their densities are of use only to compare methods.
    block = spec.life_expectancy
    fewest_methods = 1 if block and not (block.by or block.standardise) else 2
    if len(curves.interval_methods(fitted)) >= fewest_methods:
        yield ExhibitPlan("expectancy", "The expectancies' densities", partial(_densities, fitted, profiles[0]))


def _chart(results: Results, name: str, plot: CurvePlot, table: pd.DataFrame) -> Chart:
    """Drawn with the spec's labels, and saved with its plain names."""
    return Chart(name, plot.title, table, lambda: plot.draw(labelled(table, _names(results))))


def _names(results: Results) -> DisplayNames:
    return DisplayNames.of(results.fitted.spec)


def _cautions(fitted: Fitted, prediction: Prediction) -> list[str]:
    """Those about the whole fit are at the top of the page."""
    return [notice.text for notice in prediction.warnings if notice not in fitted.caveats]


def _profiles_left_out(profiles: Sequence[str], most: int, command: str) -> list[str]:
    if len(profiles) <= most:
        return []
    return [f"Of {len(profiles)} profiles, the first {most} are drawn. For others use msm {command} --plot."]


def _undetermined_text(results: Results) -> str:
    """A sentence to append, if a hazard has a coefficient with no standard error."""
    table = annotated_estimates(results)
    transitions = table.loc[(table["note"] == UNDETERMINED) & (table["part"] == "hazard"), "target"].unique()
    if not len(transitions):
        return ""
    shown = ", ".join(map(_names(results).transition, transitions))
    has_bound = any(ceiling.transition in transitions for ceiling in results.fitted.model.facts.ceilings)
    exception = ", but for an upper bound where a hazard heads for zero" if has_bound else ""
    return f" Some terms of {shown} are undetermined, and the bands leave that out{exception}."


def _states(results: Results) -> ExhibitContent:
    return ExhibitContent(diagram.diagram_chart(results.fitted.spec, results.state_table))


def _ratios(results: Results, coefficients: CoefficientTable) -> ExhibitContent:
    table = coefficients.table
    ratio = ratio_name([coefficients.on_time])
    meaning = " Above 1, the move takes longer." if coefficients.on_time else ""
    intervals = f"; {interval_text(results)}" if results.typed_summary.fitted else ""
    plot = DotPlot(
        title=f"{ratio}s",
        row="label",
        group="term",
        x_label=f"{ratio} (log scale)",
        note=f"With the other terms held fixed{intervals}.{meaning}",
        scale="ratio",
    )
    notes = (" (" + table["note"] + ")").where(table["note"] != "", "")
    rows = table.rename(columns={"ratio": "estimate"}).assign(
        label=table["transition"].map(_names(results).transition) + notes,
        term=table["term"].map(term_headings(results.fitted.model, table["term"])),
    )
    name = "time_ratios" if coefficients.on_time else "hazard_ratios"
    return ExhibitContent(Chart(name, plot.title, table, lambda: plot.draw(rows)))


def _ratio_axis(results: Results, table: pd.DataFrame) -> str:
    """For a panel to each of the table's transitions. If their ratios are of both kinds, it says which are of times."""
    transitions = results.fitted.spec.transitions
    on_time = {label: transitions[label].has_time_ratios for label in table["transition"].unique()}
    if len(set(on_time.values())) == 1:
        return f"{ratio_name(on_time.values())} (log scale)"
    of_times = ", ".join(_names(results).transition(label) for label in on_time if on_time[label])
    return f"Hazard ratio (log scale);\ntime ratio for {of_times}"


def _smooth_effect(results: Results, name: str) -> ExhibitContent:
    fitted = results.fitted
    table = curves.smooth_effect(fitted, name)
    covariate = table["covariate"].iloc[0]
    reference = table["reference"].iloc[0]
    names = _names(results)
    shown = names.covariate(covariate)
    histogram = fitted.model.facts.histograms.get(name)
    note = f"Against {shown} = {reference:g}, from this term alone. It holds for every profile."
    plot = CurvePlot(
        title=f"The effect of {shown}",
        x="value",
        x_label=shown,
        y_label=_ratio_axis(results, table),
        note=note + bands_text(fitted.spec, table) + _undetermined_text(results),
        panel="transition",
        scale="ratio",
        strips=dict.fromkeys(table["transition"].map(names.transition), histogram) if histogram else {},
        strip_label="Rows of the data",
    )
    return ExhibitContent(_chart(results, f"smooth_{safe_file_name(covariate)}", plot, table))


def _varying_effect(results: Results, covariate: str, by: str) -> ExhibitContent:
    fitted = results.fitted
    spec = fitted.spec
    table = curves.varying_effect(fitted, covariate, by)
    names = _names(results)
    headings = term_headings(fitted.model, table["term"])
    comparisons = list(dict.fromkeys(table["term"].map(headings)))
    histogram = fitted.model.facts.histograms.get(f"smooth({covariate})")
    note = f"Any other interaction of {names.covariate(by)} is left out."
    plot = CurvePlot(
        title=f"How the effect of {names.covariate(by)} changes with {names.covariate(covariate)}",
        x="value",
        x_label=time_label(spec) if covariate == spec.data.time else names.covariate(covariate),
        y_label=_ratio_axis(results, table),
        note=note + bands_text(spec, table) + _undetermined_text(results),
        panel="transition",
        series="comparison",
        order=comparisons,
        scale="ratio",
        strips=dict.fromkeys(table["transition"].map(names.transition), histogram) if histogram else {},
        strip_label="Rows of the data",
    )
    rows = labelled(table.assign(comparison=table["term"].map(headings)), names)
    name = f"smooth_{safe_file_name(covariate)}_by_{safe_file_name(by)}"
    return ExhibitContent(Chart(name, plot.title, table, lambda: plot.draw(rows)))


def _hazard_plot(results: Results, table: pd.DataFrame, title: str, clock: str, x_label: str, held: str) -> CurvePlot:
    """Hazards against one clock. `held` says where the other stands, if there is another."""
    spec = results.fitted.spec
    note = f"{prediction_note(spec, table)} {held}" if held else prediction_note(spec, table)
    note += averaged_hazards_text(results.fitted.model)
    return CurvePlot(
        title=title,
        x=clock,
        x_label=x_label,
        y_label=hazard_label(spec),
        note=note + _undetermined_text(results),
        panel="transition",
        series="profile",
        scale="log",
        strips=_risk_sets(results, clock),
        strip_label="Subjects at risk, roughly",
    )


def _risk_sets(results: Results, clock: str) -> dict[str, Histogram]:
    """For each transition, those in the state that it leaves. A folder of an earlier release has none."""
    model = results.fitted.model
    strips = {}
    for label, (source, _) in zip(model.graph.labels, model.graph.moves, strict=True):
        by_clock = model.facts.risk_sets.get(model.graph.states[source], {})
        if clock in by_clock:
            strips[_names(results).transition(label)] = by_clock[clock]
    return strips


def _hazards(results: Results, profiles: Sequence[str]) -> ExhibitContent:
    fitted = results.fitted
    prediction = curves.hazard_curves(fitted, profiles[:MOST_PROFILES])
    table = prediction.table
    held = time_in_state_text(fitted.spec, table)
    plot = _hazard_plot(results, table, "Hazards", "time", time_label(fitted.spec), held)
    cautions = _cautions(fitted, prediction) + _profiles_left_out(profiles, MOST_PROFILES, "hazards")
    return ExhibitContent(_chart(results, "hazards", plot, table), cautions)


def _hazards_by_stay(results: Results, profiles: Sequence[str]) -> ExhibitContent:
    spec = results.fitted.spec
    table = curves.hazards_by_stay(results.fitted, profiles[:MOST_PROFILES]).table
    held = f"{time_label(spec)} held at {table['time'].iloc[0]:g}."
    x_label = in_units(spec, "Time in state")
    plot = _hazard_plot(results, table, "Hazards by time in state", TIME_IN_STATE, x_label, held)
    return ExhibitContent(_chart(results, "hazards_by_time_in_state", plot, table))


def _lambda_search(results: Results) -> ExhibitContent:
    table = curves.aic_profiles(results.fitted, results.tables["lambda_search"])
    plot = CurvePlot(
        title="AIC by λ",
        x="lambda",
        x_label="λ",
        y="aic",
        y_label="AIC",
        note="The least AIC found at each λ. The fit is the lowest point.",
        panel="spline",
        scale="free",
        log_x=True,
    )
    return ExhibitContent(_chart(results, "lambda_search", plot, table))


def _occupancy(fitted: Fitted, profiles: Sequence[str], number: int) -> ExhibitContent:
    prediction = curves.occupancy(fitted, profiles[number])
    chart = probability_chart(f"occupancy_{safe_file_name(profiles[number])}", fitted, prediction.table)
    cautions = _cautions(fitted, prediction)
    if number == MOST_PROFILES - 1:
        cautions += _profiles_left_out(profiles, MOST_PROFILES, "predict")
    return ExhibitContent(chart, cautions)


def _expectancy(results: Results, profiles: Sequence[str]) -> ExhibitContent:
    """The spec's, whose warnings are at the top of the page; or else those within the time that the data cover."""
    fitted = results.fitted
    table = results.life_expectancy
    block = fitted.spec.life_expectancy
    most = MOST_PROFILES
    if table is not None and block and (block.by or block.standardise):
        profiles = table["profile"].unique().tolist()
        most = MOST_GROUPS
    elif table is not None:
        profiles = [*profiles, *fitted.spec.scenarios]
    cautions = _profiles_left_out(profiles, most, "expectancy")
    if table is None:
        prediction = curves.restricted_expectancy(fitted, profiles[:MOST_PROFILES])
        table = prediction.table
        cautions.append("These count only the time that the data cover. Set `at` and `until` in `life_expectancy`.")
        cautions += _cautions(fitted, prediction)

    _, until = curves.expectancy_span(fitted)
    drawn = table[table["profile"].isin(profiles[:most])]
    chart = expectancy_chart("life_expectancy", fitted, drawn, until)
    tables = by_profile(
        in_units(fitted.spec, chart.title), labelled(without_unreachable(table), DisplayNames.of(fitted.spec))
    )
    return ExhibitContent(chart, cautions, list(tables))


def _densities(fitted: Fitted, profile: str) -> ExhibitContent:
    spec = fitted.spec
    table = curves.expectancy_densities(fitted, profile)
    start, until = curves.expectancy_span(fitted)
    names = DisplayNames.of(spec)
    origin = origin_text(names.state(table["from_state"].iloc[0]))
    plot = CurvePlot(
        title=f"{expectancy_name(spec)} up to {until:.6g}: the density of its draws",
        x="expectancy",
        x_label=in_units(spec, "Expected time"),
        y="density",
        y_label="Density",
        note=f"{prediction_note(spec, table)} Starting at {start:.6g} {origin}.",
        panel="in_state",
        series="method",
        order=list(METHOD_NAMES.values()),
        comparable=False,
    )
    rows = labelled(table, names).assign(method=table["method"].map(METHOD_NAMES))
    return ExhibitContent(Chart("life_expectancy_density", plot.title, table, lambda: plot.draw(rows)))
