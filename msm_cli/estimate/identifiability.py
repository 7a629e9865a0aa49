"""Saying by name which coefficients the data do not determine, or barely do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.covariance import FLAT, Information
from msm_cli.estimate.fast_rates import FastRates
from msm_cli.estimate.optimise import Maximum
from msm_cli.likelihood.at_risk import seen_in
from msm_cli.likelihood.metric import Metric
from msm_cli.model.fitted import Fitted, delta_errors
from msm_cli.model.model import Model
from msm_cli.model.parameters import Coefficient

WIDE = 2.5  # a standard error of this much on the log scale gives an interval that spans a factor of 18,000
FAR = 3.0  # distance travelled along a flat direction, beyond which it was running away
NO_ERROR = "It has no standard error, and predictions that rest on it are too certain."


@dataclass(frozen=True)
class Findings:
    undetermined: Bools  # for each coefficient
    flat_directions: Floats  # [direction, coefficient]
    too_fast: tuple[str, ...]  # the transitions whose rates have no upper bound, for anyone
    warnings: list[str]


def examine(
    maximum: Maximum,
    information: Information,
    metric: Metric,
    start: Floats,
    covariance: Floats,
    fast: Sequence[FastRates],
) -> Findings:
    model, problem = metric.model, maximum.problem
    whitening = problem.whitening
    free = maximum.at.free
    coefficients = model.parameters.coefficients
    jacobian = model.parameters.jacobian(model.parameters.expand(free))
    to_coefficients, flat = jacobian @ whitening, information.flat
    ordinary = delta_errors(to_coefficients, information.inverse) ** 2
    # A coefficient is undetermined if the flat directions, at their best, would give it most of its variance.
    from_flat = ((to_coefficients @ flat) ** 2).sum(axis=1) / FLAT
    undetermined = from_flat > ordinary + 1e-12 * (to_coefficients**2).sum(axis=1)

    drift = flat @ (np.linalg.solve(whitening, free - start) @ flat)
    falls = metric.log_mean_hazards(free) - metric.log_mean_hazards(free - whitening @ drift)
    fallen = dict(zip(model.graph.labels, falls, strict=True))
    change = to_coefficients @ drift
    warnings = [rates.warning for rates in fast]
    unexplained = undetermined.copy()
    for rates in fast:
        undetermined |= rates.unbounded
        unexplained &= ~rates.unbounded

    running = unexplained & (np.abs(change) * np.where(metric.spans > 0, metric.spans, 1.0) > FAR)
    for part, target in dict.fromkeys((c.part, c.target) for i, c in enumerate(coefficients) if running[i]):
        own = [i for i, c in enumerate(coefficients) if (c.part, c.target) == (part, target)]
        culprits = [i for i in own if unexplained[i]]
        if part == "hazard" and culprits == own and fallen[target] < -FAR:
            warnings.append(_vanishes([coefficients[i] for i in own], model, problem.likelihood.panel))
        else:
            warnings.append(_runs_off([coefficients[i] for i in culprits], change[culprits]))
        unexplained[own] = False
    rest = np.flatnonzero(unexplained)
    if rest.size:
        warnings.append(
            f"The data cannot identify {_listed([coefficients[i] for i in rest])}: other values fit equally well. "
            "Their estimates are arbitrary and have no standard errors, and so may be predictions that rest on them. "
            "Tie them to others with `constraints` or `equals`, or simplify the model."
        )
    warnings += _wide(model, metric, free, covariance, undetermined)
    directions = np.vstack([(to_coefficients @ flat).T, *(rates.direction for rates in fast)])
    too_fast = dict.fromkeys(move for rates in fast if not rates.group for move in rates.moves)
    return Findings(undetermined, directions, tuple(too_fast), warnings)


def _names(coefficients: list[Coefficient]) -> list[str]:
    return list(dict.fromkeys(c.name for c in coefficients))


def _listed(coefficients: list[Coefficient]) -> str:
    targets = dict.fromkeys((c.part, c.target) for c in coefficients)
    return "; ".join(
        f"{', '.join(_names([c for c in coefficients if (c.part, c.target) == (part, target)]))} on {target}"
        + ("" if part == "hazard" else f" ({part})")
        for part, target in targets
    )


def _vanishes(coefficients: list[Coefficient], model: Model, panel: Panel) -> str:
    label = coefficients[0].target
    source, target = model.graph.moves[model.graph.labels.index(label)]
    rows = panel.interval_rows
    occurs = int((seen_in(panel, source)[rows] & seen_in(panel, target)[rows + 1]).sum())
    heading = f"The hazard of {label} heads for zero ({', '.join(_names(coefficients))})"
    if not occurs:
        return (
            f"{heading}: the data fit best without this move. {NO_ERROR} "
            "Remove the transition, or tie it to another with `equals`."
        )
    explanation = "misclassified, or as " if model.misclassification else ""
    return (
        f"{heading}, though the data go from {model.graph.states[source]} to {model.graph.states[target]} "
        f"{'once' if occurs == 1 else f'{occurs:,} times'}: the fit explains that as {explanation}passing unseen "
        f"through other states. {NO_ERROR} If the rows record every move, say so with `data.continuous`. "
        "Otherwise tie this transition to another with `equals`."
    )


def _runs_off(coefficients: list[Coefficient], change: Floats) -> str:
    first = coefficients[0]
    limit = ("minus " if change[0] < 0 else "") + "infinity" if len(coefficients) == 1 else "infinity"
    effect = next((c for c in coefficients if c.term != "intercept"), None)
    remedy = "Remove the term or merge rare levels." if effect else "Simplify the model."
    if effect and first.part == "hazard":
        remedy = (
            f"Share it with other transitions (`constraints: [{{equal: {effect.family}}}]`), or drop it here "
            f"(`{{fix: {effect.family}, value: 0, transitions: [{first.target}]}}`)."
        )
    return (
        f"The estimate of {_listed(coefficients)} runs off to {limit}, as when a group or period has no events. "
        f"{NO_ERROR} {remedy}"
    )


def _wide(model: Model, metric: Metric, free: Floats, covariance: Floats, undetermined: Bools) -> Iterator[str]:
    coefficients = model.parameters.coefficients
    errors = Fitted(model, free, covariance).std_errors
    spread = errors * np.where(
        [c.penalised or c.part != "hazard" and c.term == "intercept" for c in coefficients], 0.5, metric.spans
    )
    levels = delta_errors(metric.level_gradients(free), covariance)
    for hazard in model.hazards.own:
        spread[hazard.span.start] = levels[model.graph.labels.index(hazard.label)]
    if (wide := np.flatnonzero((spread > WIDE) & ~undetermined)).size:
        yield (
            f"The data say very little about {_listed([coefficients[i] for i in wide])}. Over the data's range the "
            "effect is uncertain by a factor of thousands, so its interval is not reliable. Share or drop these terms "
            "with `constraints`, or use a bootstrap."
        )
