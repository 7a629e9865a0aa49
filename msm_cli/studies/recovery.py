"""The quantities that a study tries to recover: as one fit estimates them, and as they truly are."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msm_cli.estimate.uncertainty.intervals import Scale, intervals
from msm_cli.model.coefficients import Coefficient, unordered
from msm_cli.model.fitted import Fitted
from msm_cli.model.heterogeneity.copies import FIRST_STATE
from msm_cli.model.new_levels import spreads
from msm_cli.model.observations.missed_visits import MissedVisitsModel
from msm_cli.model.random_effects import sd_term
from msm_cli.predict import quantities
from msm_cli.predict.amending import with_inputs_fixed
from msm_cli.predict.request import Request
from msm_cli.predict.table_words import MARGINAL
from msm_cli.predict.unrecorded.spread import spread_table
from msm_cli.results.summary import RandomSummary
from msm_cli.spec.schema import Spec, covariate_names
from msm_cli.studies.hazard_curves import hazards_at

KEYS = ["part", "target", "term", "profile"]  # which together name a quantity
MEASURES = ["estimate", "std_error", "lower", "upper"]
RANDOM = "random"  # the part of a random effect's sd
PREDICTED = ("probability", "expectancy")  # the parts in which an estimate of 0 or 1 may be a certainty
HAZARD_RATE = "hazard_rate"  # the part of a hazard at some time; `hazard` is that of its coefficients

TrueValues = dict[tuple[str, ...], float]  # by `KEYS`


@dataclass(frozen=True)
class _KindOfInterval:
    name: str
    method: str  # as in `intervals.method`
    fitted: Fitted  # which gives this kind under that method


def measured(
    true_spec: Spec,
    fitted: Fitted,
    estimates: pd.DataFrame,
    random: Sequence[RandomSummary] = (),
    piece: float | None = None,
) -> pd.DataFrame:
    """One fit's coefficients, and the predictions that the study asks for, under each kind of interval that it has."""
    parameters = fitted.model.parameters
    is_penalised = np.array([coefficient.penalised for coefficient in parameters.coefficients])
    is_studied = ~parameters.is_fixed & ~is_penalised
    tables = []
    for kind in _kinds_of_interval(fitted):
        tables.append(_coefficients(estimates, kind)[is_studied])
        predictions = _predictions(true_spec, kind.fitted, Request(method=kind.method, piece=piece))
        for table in [*_spread(true_spec, kind.fitted, kind.method), *predictions]:
            tables.append(table.assign(interval=kind.name))
    if fitted.spec.intervals.coefficients == "profile":
        limits = {"lower": estimates["profile_lower"], "upper": estimates["profile_upper"]}
        tables.append(estimates.assign(profile="", interval="profile", **limits)[is_studied])
    for effect in random:
        name = {"part": RANDOM, "target": effect.target, "term": sd_term(effect.term), "profile": ""}
        numbers = {"estimate": effect.sd, "std_error": np.nan, "lower": effect.lower, "upper": effect.upper}
        tables.append(pd.DataFrame([name | {"interval": "profile"} | numbers]))
    return pd.concat([table[[*KEYS, "interval", *MEASURES]] for table in tables])


def true_values(truth: Fitted, fitted_spec: Spec) -> TrueValues:
    """Of those quantities that mean the same in the fitted spec."""
    heterogeneity = truth.model.heterogeneity
    if heterogeneity:  # classes are numbered as a fit numbers them
        truth = replace(truth, free=heterogeneity.relabelled(truth.model.parameters, truth.free))
    incomparable = {
        *_baselines_that_differ(truth, fitted_spec),
        *_effects_that_differ(truth, fitted_spec),
        *_unrecorded_that_differ(truth, fitted_spec),
        *_records_that_differ(truth, fitted_spec),
        *_against_other_levels(truth, fitted_spec),
    }
    # The design may choose the first states itself, and then the model's mix of them is not the truth.
    design = truth.spec.simulate
    unused_mix = truth.model.starting_mix if design and (design.first_state or design.healthy_at) else None
    if unused_mix:
        incomparable.update(unused_mix.coefficients)

    values: TrueValues = {}
    for coefficient, value in zip(truth.model.parameters.coefficients, truth.values, strict=True):
        if coefficient not in incomparable:
            values[coefficient.part, coefficient.target, coefficient.term, ""] = value
    for spread in spreads(truth):
        values[RANDOM, ", ".join(term.target for term in spread.terms), sd_term(spread.name), ""] = spread.sd
    for table in _spread(truth.spec, truth, "simulation") if _has_same_copies(truth.spec, fitted_spec) else ():
        values.update(zip(table[KEYS].itertuples(index=False, name=None), table["estimate"], strict=True))
    for table in _predictions(truth.spec, truth, Request()):
        if unused_mix and "from_state" in table:
            table = table[table["from_state"] != MARGINAL]
        values.update(zip(table[KEYS].itertuples(index=False, name=None), table["estimate"], strict=True))
    return values


def _baselines_that_differ(truth: Fitted, fitted_spec: Spec) -> Iterator[Coefficient]:
    """The coefficients of each baseline whose form, clock or origin the fit changes."""
    has_same_origin = truth.spec.time.origin == fitted_spec.time.origin
    for hazard in truth.model.hazards.own:
        true = truth.spec.transitions[hazard.label]
        assumed = fitted_spec.transitions.get(hazard.label)
        has_same_form = assumed is not None and (true.hazard, true.clock) == (assumed.hazard, assumed.clock)
        has_same_meaning = assumed is not None and true.life_table == assumed.life_table
        if not (has_same_form and has_same_meaning and (has_same_origin or hazard.family.stepwise)):
            yield from truth.model.hazards.coefficients[hazard.span]


def _effects_that_differ(truth: Fitted, fitted_spec: Spec) -> Iterator[Coefficient]:
    """Those that are on time in one of the two, and on the hazard in the other."""
    for hazard in truth.model.hazards.own:
        assumed = fitted_spec.transitions.get(hazard.label)
        if assumed is not None and assumed.has_time_ratios != hazard.on_time:
            yield from truth.model.hazards.coefficients[hazard.effects_span]


def _records_that_differ(truth: Fitted, fitted_spec: Spec) -> Iterator[Coefficient]:
    """The coefficients of the records' models to which the fit gives another link, first state or family."""
    missed_visits = truth.model.observation(MissedVisitsModel)
    if missed_visits and missed_visits.link != fitted_spec.missing.link:
        yield from missed_visits.coefficients

    mix = truth.model.starting_mix
    if mix and fitted_spec.initial_state:
        earliest = truth.spec.graph.states[min(mix.states)]
        if (fitted_spec.initial_state.reference or earliest) != mix.reference:
            yield from mix.coefficients

    outcomes = truth.model.outcomes
    if outcomes:
        for coefficient in outcomes.coefficients:
            measure = outcomes.measure_of[coefficient.target]
            assumed = fitted_spec.outcomes.get(measure.name)
            has_same_family = assumed is not None and assumed.family == measure.settings.family
            if not has_same_family or (measure.levels and _is_rebased(measure.name, measure.levels, fitted_spec)):
                yield coefficient


def _against_other_levels(truth: Fitted, fitted_spec: Spec) -> Iterator[Coefficient]:
    """Another reference level changes a factor's effects, the terms that it interacts with, and the baselines."""
    rebased = {
        name
        for name, levels in truth.model.facts.levels.items()
        if name in fitted_spec.model_names and name not in truth.spec.random_names
        if _is_rebased(name, levels, fitted_spec)
    }
    by_target = defaultdict(list)
    for coefficient in truth.model.parameters.coefficients:
        by_target[coefficient.part, coefficient.target].append(coefficient)
    for coefficients in by_target.values():
        names_in_terms = [set(unordered(coefficient.stem)) for coefficient in coefficients]
        changed = set().union(*(names for names in names_in_terms if names & rebased))
        for coefficient, names in zip(coefficients, names_in_terms, strict=True):
            if changed and (coefficient.is_baseline or names <= changed):
                yield coefficient


def _is_rebased(name: str, true_levels: Sequence[str], fitted_spec: Spec) -> bool:
    """Whether the fit takes another reference than the first of these."""
    return fitted_spec.data.categorical.get(name, min(true_levels)) != true_levels[0]


def _has_same_copies(true_spec: Spec, fitted_spec: Spec) -> bool:
    """Whether a frailty or classes act on the same hazards in both."""

    if true_spec.frailty and fitted_spec.frailty:
        return set(true_spec.frailty.transitions or ()) == set(fitted_spec.frailty.transitions or ())
    true = true_spec.classes
    assumed = fitted_spec.classes
    if true is None or assumed is None:
        return False
    return (true.number, true.transitions, true.stayers) == (assumed.number, assumed.transitions, assumed.stayers)


def _unrecorded_that_differ(truth: Fitted, fitted_spec: Spec) -> Iterator[Coefficient]:
    """Those of a frailty or classes. A design that recruits survivors makes its own shifts by first state."""
    heterogeneity = truth.model.heterogeneity
    if heterogeneity is None:
        return
    if not _has_same_copies(truth.spec, fitted_spec):
        yield from heterogeneity.coefficients
    elif truth.spec.simulate and truth.spec.simulate.healthy_at:
        yield from (coefficient for coefficient in heterogeneity.coefficients if coefficient.stem == FIRST_STATE)


def _kinds_of_interval(fitted: Fitted) -> Iterator[_KindOfInterval]:
    yield _KindOfInterval("simulation", "simulation", fitted)
    draws = fitted.bootstrap
    if draws:
        yield _KindOfInterval("percentile", "bootstrap", replace(fitted, bootstrap=replace(draws, kind="percentile")))
        if draws.kind != "percentile":
            yield _KindOfInterval(draws.kind, "bootstrap", fitted)
    if fitted.metropolis is not None:
        yield _KindOfInterval("metropolis", "metropolis", fitted)


def _coefficients(estimates: pd.DataFrame, kind: _KindOfInterval) -> pd.DataFrame:
    table = estimates.assign(profile="")
    if kind.method == "simulation":  # for a coefficient, draws from the normal would only repeat Wald's interval
        return table.assign(interval="normal")
    bounds = intervals(kind.fitted, kind.fitted.model.parameters.expand, Scale.LINEAR, kind.method, None)
    return table.assign(interval=kind.name, std_error=bounds.std_error, lower=bounds.lower, upper=bounds.upper)


def _spread(true_spec: Spec, fitted: Fitted, method: str) -> Iterator[pd.DataFrame]:
    """A frailty's sd, or the classes' shares. With covariates those need profiles, and must not move with time."""
    spec = fitted.spec
    names = covariate_names(spec.classes.covariates) if spec.classes else ()
    are_defined = not names or (bool(true_spec.profiles) and not any(map(spec.depends_on_time, names)))
    if spec.heterogeneity and are_defined:
        yield spread_table(fitted, method, list(true_spec.profiles), spec.time.origin)


def _predictions(true_spec: Spec, fitted: Fitted, request: Request) -> Iterator[pd.DataFrame]:
    """Those that the true spec asks for, named by `KEYS`: the target is a pair of states, and the term says when."""
    fitted = with_inputs_fixed(fitted)  # the truth has them at their centres in every data set
    periods = true_spec.study.probabilities if true_spec.study else ()
    for period in periods:
        table = quantities.probabilities(fitted, request, period.start, period.to).table
        terms = [f"{period.start:g} to {end:g}" for end in table["to_time"]]
        yield table.assign(part="probability", target=table["from_state"] + " -> " + table["to_state"], term=terms)
    if true_spec.study and true_spec.study.hazards:
        table = hazards_at(true_spec, fitted, request, true_spec.study.hazards)
        yield table.assign(part=HAZARD_RATE, target=table["transition"], term=[f"at {at:g}" for at in table["time"]])
    life = true_spec.life_expectancy
    if life:
        if life.standardise:
            raise true_spec.error(
                ("life_expectancy", "standardise"),
                "Each data set of a study has other subjects, so their mean has no one true value. Use `profiles`.",
            )
        table = quantities.expectancies(fitted, replace(request, by=life.groups), life.at, life.until).table
        terms = [f"{start:g} to {life.until:g}" for start in table["time"]]
        yield table.assign(part="expectancy", target=table["from_state"] + " -> " + table["in_state"], term=terms)
