"""The quantities that a study tries to recover: as one fit estimates them, and as they truly are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from msm_cli.estimate.uncertainty.intervals import Scale, intervals
from msm_cli.model.fitted import Fitted
from msm_cli.model.heterogeneity.copies import FIRST_STATE
from msm_cli.model.new_levels import spreads
from msm_cli.model.random_effects import sd_term
from msm_cli.predict import quantities
from msm_cli.predict.amending import with_inputs_fixed
from msm_cli.predict.request import Request
from msm_cli.predict.table_words import MARGINAL
from msm_cli.predict.unrecorded.spread import spread_table
from msm_cli.results.summary import RandomSummary
from msm_cli.spec.schema import Spec, covariate_names
from msm_cli.studies.changed_meanings import changed_in_meaning, has_same_copies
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
    incomparable = set(changed_in_meaning(truth.model, fitted_spec))
    design = truth.spec.simulate
    if heterogeneity and design and design.healthy_at:  # recruiting survivors makes its own shifts by first state
        incomparable.update(shift for shift in heterogeneity.coefficients if shift.stem == FIRST_STATE)
    # The design may choose the first states itself, and then the model's mix of them is not the truth.
    unused_mix = truth.model.starting_mix if design and (design.first_state or design.healthy_at) else None
    if unused_mix:
        incomparable.update(unused_mix.coefficients)

    values: TrueValues = {}
    for coefficient, value in zip(truth.model.parameters.coefficients, truth.values, strict=True):
        if coefficient not in incomparable:
            values[coefficient.part, coefficient.target, coefficient.term, ""] = value
    for spread in spreads(truth):
        values[RANDOM, ", ".join(term.target for term in spread.terms), sd_term(spread.name), ""] = spread.sd
    for table in _spread(truth.spec, truth, "simulation") if has_same_copies(truth.spec, fitted_spec) else ():
        values.update(zip(table[KEYS].itertuples(index=False, name=None), table["estimate"], strict=True))
    for table in _predictions(truth.spec, truth, Request()):
        if unused_mix and "from_state" in table:
            table = table[table["from_state"] != MARGINAL]
        values.update(zip(table[KEYS].itertuples(index=False, name=None), table["estimate"], strict=True))
    return values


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
