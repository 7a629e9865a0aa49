"""Saying by name which coefficients the data do not determine, or barely do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.covariance import FLAT, Information
from msm_cli.estimate.fast_rates import FastRates, on_linear_predictors
from msm_cli.estimate.heterogeneity_findings import missing_heterogeneity
from msm_cli.estimate.optimise import Maximum
from msm_cli.estimate.prior_offers import prior_offer
from msm_cli.likelihood.at_risk import seen_in
from msm_cli.likelihood.metric import Metric
from msm_cli.model.coefficients import Coefficient
from msm_cli.model.fitted import Fitted, delta_errors
from msm_cli.model.model import Model
from msm_cli.notices import Notice

WIDE = 2.5  # a standard error of this much on the log scale gives an interval that spans a factor of 18,000
NOMINAL_SPAN = 0.5  # stands in for the range of a spline's column, and of the intercept of a log-odds
FAR = 3.0  # distance travelled along a flat direction, beyond which it was running away
NO_ERROR = "It has no standard error, and predictions that rest on it are too certain."


@dataclass(frozen=True)
class Identifiability:
    undetermined: Bools  # for each coefficient
    flat_directions: Floats  # [direction, coefficient]
    too_fast: tuple[str, ...]  # the transitions whose rates have no upper bound, for anyone
    warnings: list[Notice]


@dataclass(frozen=True)
class _Drift:
    """What the search changed by moving along the flat directions, between its start and its end."""

    coefficients: Floats
    log_hazards: Floats  # [transition], of its mean over the data


def examine(
    maximum: Maximum,
    information: Information,
    metric: Metric,
    panel: Panel,
    start: Floats,
    covariance: Floats,
    fast: Sequence[FastRates],
) -> Identifiability:
    parameters = metric.model.parameters
    whitening = maximum.maximisation.whitening
    free = maximum.free
    to_coefficients = parameters.jacobian(parameters.expand(free)) @ whitening
    is_flat = _is_mostly_flat(to_coefficients, information)
    is_unbounded = np.zeros(len(is_flat), bool)
    for rates in fast:
        is_unbounded |= rates.unbounded
    undetermined = is_flat | is_unbounded
    is_wide = _is_wide(metric, free, covariance) & ~undetermined
    # With no frailty, or with an empty class, one warning says why that part's coefficients are arbitrary.
    fitted = Fitted(metric.model, free, covariance, undetermined=undetermined)
    absence = missing_heterogeneity(fitted, maximum, panel, start, is_vague=undetermined | is_wide)
    is_explained = is_unbounded.copy()
    if absence:
        is_explained[absence.coefficients] = True

    along_flat = information.flat @ (np.linalg.solve(whitening, free - start) @ information.flat)
    drift = _Drift(
        coefficients=to_coefficients @ along_flat,
        log_hazards=metric.log_mean_hazards(free) - metric.log_mean_hazards(free - whitening @ along_flat),
    )
    return Identifiability(
        undetermined,
        flat_directions=np.vstack([(to_coefficients @ information.flat).T, *(rates.direction for rates in fast)]),
        too_fast=tuple(dict.fromkeys(move for rates in fast if not rates.group for move in rates.moves)),
        warnings=[
            *(rates.warning for rates in fast),
            *([absence.warning] if absence else []),
            *_about_flat(metric, panel, is_flat & ~is_explained, drift, start),
            *_about_wide(metric.model, _chosen(parameters.coefficients, is_wide & ~is_explained)),
        ],
    )


def _is_mostly_flat(to_coefficients: Floats, information: Information) -> Bools:
    """For each coefficient, whether the flat directions, at their best, would give it most of its variance."""
    from_flat = ((to_coefficients @ information.flat) ** 2).sum(axis=1) / FLAT
    from_others = delta_errors(to_coefficients, information.inverse) ** 2
    rounding = 1e-12 * (to_coefficients**2).sum(axis=1)
    return from_flat > from_others + rounding


def _about_flat(metric: Metric, panel: Panel, is_flat: Bools, drift: _Drift, start: Floats) -> Iterator[Notice]:
    """A warning for each target that has a term running away, and then one for all the other flat coefficients."""
    model = metric.model
    coefficients = model.parameters.coefficients
    is_running = is_flat & (on_linear_predictors(metric, drift.coefficients) > FAR)
    is_intercept = np.array([coefficient.is_intercept for coefficient in coefficients])
    unexplained = is_flat.copy()
    for part, target in _targets(_chosen(coefficients, is_running)):
        on_target = np.array([_place(coefficient) == (part, target) for coefficient in coefficients])
        culprits = on_target & is_flat
        is_whole_hazard = part == "hazard" and is_flat[on_target].all()
        vanishes = is_whole_hazard and drift.log_hazards[model.graph.labels.index(target)] < -FAR
        if vanishes and target in model.spec.using_life_table("add"):
            yield Notice("no_excess_hazard", _no_excess(_chosen(coefficients, culprits)))
        elif vanishes:
            text = _vanishes(_chosen(coefficients, culprits), model, panel)
            yield Notice("hazard_vanishes", text + prior_offer(metric, culprits, start))
        else:
            text = _runs_off(_chosen(coefficients, culprits), drift.coefficients[culprits])
            effects = culprits & ~is_intercept  # an intercept only follows them
            yield Notice("infinite_estimate", text + prior_offer(metric, effects if effects.any() else culprits, start))
        unexplained &= ~on_target
    if unexplained.any():
        yield Notice(
            "not_identified",
            f"The data cannot identify {_listed(_chosen(coefficients, unexplained))}: other values fit equally well. "
            "Their estimates are arbitrary and have no standard errors, and so may be predictions that rest on them. "
            "Tie them to others with `constraints` or `equals`, or simplify the model.",
        )


def _vanishes(coefficients: list[Coefficient], model: Model, panel: Panel) -> str:
    label = coefficients[0].target
    source, target = model.graph.moves[model.graph.labels.index(label)]
    rows = panel.interval_rows
    n_seen = int((seen_in(panel, source)[rows] & seen_in(panel, target)[rows + 1]).sum())
    heading = f"The hazard of {label} heads for zero ({_names(coefficients)})"
    if not n_seen:
        return (
            f"{heading}: the data fit best without this move. {NO_ERROR} "
            "Remove the transition, or tie it to another with `equals`."
        )
    times = "once" if n_seen == 1 else f"{n_seen:,} times"
    excuses = [observation.excuse_for_a_move for observation in model.observations]
    explanation = ", or as ".join([*filter(None, excuses), "passing unseen through other states"])
    return (
        f"{heading}, though the data go from {model.graph.states[source]} to {model.graph.states[target]} {times}: "
        f"the fit explains that as {explanation}. {NO_ERROR} If the rows record every move, say so with "
        "`data.continuous`. Otherwise tie this transition to another with `equals`."
    )


def _no_excess(coefficients: list[Coefficient]) -> str:
    return (
        f"The excess hazard of {coefficients[0].target} heads for zero ({_names(coefficients)}): this move is no "
        f"commoner in the data than the life table says. {NO_ERROR} Use `life_table: only`; or `multiply`, which "
        "also allows a hazard below the table's."
    )


def _runs_off(coefficients: list[Coefficient], change: Floats) -> str:
    limit = "minus infinity" if len(coefficients) == 1 and change[0] < 0 else "infinity"
    effect = next((coefficient for coefficient in coefficients if not coefficient.is_intercept), None)
    if effect is None:
        remedy = "Simplify the model."
    elif effect.part == "hazard":
        remedy = (
            f"Share it with other transitions (`constraints: [{{equal: {effect.stem}}}]`), or drop it here "
            f"(`{{fix: {effect.stem}, value: 0, transitions: [{effect.target}]}}`)."
        )
    else:
        remedy = "Remove the term or merge rare levels."
    return (
        f"The estimate of {_listed(coefficients)} runs off to {limit}, as when a group or period has no events. "
        f"{NO_ERROR} {remedy}"
    )


def _is_wide(metric: Metric, free: Floats, covariance: Floats) -> Bools:
    """An effect is judged over its column's range, and a hazard's first term by the error of its mean level."""
    model = metric.model
    coefficients = model.parameters.coefficients
    has_no_range = [
        coefficient.penalised or (coefficient.is_intercept and coefficient.part != "hazard")
        for coefficient in coefficients
    ]
    errors = Fitted(model, free, covariance).std_errors * np.where(
        has_no_range, NOMINAL_SPAN / metric.units, metric.spans
    )
    level_errors = delta_errors(metric.level_gradients(free), covariance)
    for hazard in model.hazards.own:
        errors[hazard.span.start] = level_errors[hazard.transition]
    return errors > WIDE


def _about_wide(model: Model, coefficients: list[Coefficient]) -> Iterator[Notice]:
    if not coefficients:
        return
    is_any_penalised = any(coefficient.penalised for coefficient in coefficients)  # these are never profiled
    if model.spec.intervals.coefficients == "profile" and not is_any_penalised:
        advice = (
            "Its profile interval allows for that, but its p-value and the intervals of predictions are not reliable. "
            "Share or drop these terms with `constraints`, give them `priors`, or use a bootstrap."
        )
    else:
        advice = (
            "So its interval is not reliable. Share or drop these terms with `constraints`, give them `priors`, or "
            "use `intervals: {coefficients: profile}` or a bootstrap."
        )
    yield Notice(
        "weakly_identified",
        f"The data say very little about {_listed(coefficients)}. Over the data's range the effect is uncertain by a "
        f"factor of thousands. {advice}",
    )


def _chosen(coefficients: Sequence[Coefficient], which: Bools) -> list[Coefficient]:
    return [coefficients[index] for index in np.flatnonzero(which).tolist()]


def _place(coefficient: Coefficient) -> tuple[str, str]:
    return coefficient.part, coefficient.target


def _targets(coefficients: list[Coefficient]) -> list[tuple[str, str]]:
    """Each part and target among them, in order."""
    return list(dict.fromkeys(map(_place, coefficients)))


def _names(coefficients: list[Coefficient]) -> str:
    return ", ".join(dict.fromkeys(coefficient.name for coefficient in coefficients))


def _listed(coefficients: list[Coefficient]) -> str:
    """As in "age, sex on well -> ill; intercept on ill (observed)"."""
    phrases = []
    for part, target in _targets(coefficients):
        names = _names([coefficient for coefficient in coefficients if _place(coefficient) == (part, target)])
        phrases.append(f"{names} on {target}" if part == "hazard" else f"{names} on {target} ({part})")
    return "; ".join(phrases)
