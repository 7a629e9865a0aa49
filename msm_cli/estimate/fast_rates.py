"""Finding rates that are too fast for the visits, so that the data put no upper bound on them.

When a move and its way back are both fast, each visit finds the states in equilibrium, which shows only the ratio of
the rates. The likelihood then levels off as they grow together, and its curvature at the maximum gives an interval that
is finite and wrong. So a suspect set is scaled up, the other parameters are fitted again, and -2 log L is compared with
its least: the profile likelihood test of whether that point is inside the interval (Raue and others 2009).
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.data.panel import Panel
from msm_cli.estimate.covariance import Information
from msm_cli.estimate.fast_sets import FastSet, suspect_sets
from msm_cli.estimate.optimise import LOOSE, Maximum, iterate, maximise
from msm_cli.estimate.settings import covariance_kind
from msm_cli.estimate.uncertainty.intervals import NORMAL
from msm_cli.likelihood.metric import Metric
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.model.fitted import delta_errors
from msm_cli.notices import Notice

FASTER = 20.0  # stands in for infinity: a suspect set already has about one move in each gap, and exp(-20) is nothing
STAGE = math.log(FASTER) / 5  # the rise in a log-hazard that is taken in a straight line
STRAIGHT = 1e-9  # in a log-hazard: a bend of less is rounding
MOST_STAGES = 40
MOST_REFITS = 3
MOST_TESTS = 20
MOST_ITERATIONS = 25  # of each refit. Stopping short can only hide a fast set, never invent one.
FIRST_STEPS = 1.0  # in log L, the tolerance of a first refit, which clears most suspects
HOPELESS = 20.0  # in log L: if that leaves this much to make up, the rest of the refit cannot
ROUGH = 1e-3  # in log L, the tolerance of a refit
CHANGED = 0.1  # in a log-hazard, when the set's rise by 1: a coefficient that moves less than this takes no part


@dataclass(frozen=True)
class FastRates:
    moves: tuple[str, ...]
    group: str  # for whom; empty for everyone
    direction: Floats  # the change in the coefficients that adds 1 to these log-hazards
    unbounded: Bools  # for each coefficient

    @property
    def warning(self) -> Notice:
        rates = "The rates" if len(self.moves) > 1 else "The rate"
        them = "them" if len(self.moves) > 1 else "it"
        subject = " ".join(filter(None, [f"{rates} of {', '.join(self.moves)}", self.group]))
        return Notice(
            "rates_too_fast",
            f"{subject} may be too fast for the visits: {FASTER:g} times faster fits about as well, so the data give "
            f"no upper bound and no interval is given. Do not rely on {them}, or on the length of one stay; "
            "probabilities over a gap between visits or longer are little affected. Merge the states, or fix a rate "
            "from other knowledge with `constraints`.",
        )


def too_fast(
    maximum: Maximum, information: Information, metric: Metric, panel: Panel, covariance: Floats
) -> list[FastRates]:
    """The suspect sets that raise -2 log L by less than the chi-squared quantile when they are scaled up."""
    if onset_method(metric.model.spec).follows_cohorts(metric.model, panel):
        return []  # no affordable cells can follow such rates. short_stays.py looks at the stays as they were fitted
    design_effect = _design_effect(maximum, information, metric, covariance)
    allowed_rise = design_effect * NORMAL.inv_cdf((1 + metric.model.spec.level) / 2) ** 2
    suspects = suspect_sets(metric, panel, maximum.free, design_effect)

    confirmed: list[FastRates] = []
    fast_for_everyone: set[int] = set()
    untested = (suspect for suspect in suspects if not fast_for_everyone.issuperset(suspect.moves))
    for suspect in itertools.islice(untested, MOST_TESTS):
        if not _fits_as_well(maximum, metric, suspect, allowed_rise):
            continue
        step = _scaling_step(metric, maximum.free, suspect)
        if step is not None:
            confirmed.append(_described(metric, maximum.free, suspect, step))
            if not suspect.group.description:
                fast_for_everyone.update(suspect.moves)
    return confirmed


def _design_effect(maximum: Maximum, information: Information, metric: Metric, covariance: Floats) -> float:
    """How much weights and clusters inflate a likelihood ratio: the mean ratio of variances (Rao and Scott 1981)."""
    if covariance_kind(metric.model.spec) != "sandwich":
        return 1.0
    gradients = metric.level_gradients(maximum.free)
    naive = delta_errors(gradients @ maximum.maximisation.whitening, information.inverse) ** 2
    robust = delta_errors(gradients, covariance) ** 2
    ratios = robust[naive > 0] / naive[naive > 0]
    return max(1.0, float(ratios.mean())) if len(ratios) else 1.0


def _level_gradient(metric: Metric, free: Floats, suspect: FastSet) -> Floats:
    """Of the sum of the set's log-hazards, each averaged over the group."""
    return metric.level_gradients(free, suspect.group.points)[list(suspect.moves)].sum(axis=0)


def _scaling_step(metric: Metric, free: Floats, suspect: FastSet) -> Floats | None:
    """The step that comes nearest, by least squares, to adding 1 to the set's log-hazards and nothing to others.

    None if the model cannot raise them, as when one is fixed.
    """
    gradient = _level_gradient(metric, free, suspect)
    inverse_root = np.linalg.pinv(metric.root(free))
    step = inverse_root @ (gradient @ inverse_root)
    mean_rise = gradient @ step / len(suspect.moves)
    if not mean_rise > 0:
        return None
    return step / mean_rise


def _scaled_up(metric: Metric, free: Floats, start: Floats, suspect: FastSet) -> Floats | None:
    """Parameters, reached from `start`, at which the set is `FASTER` times as fast as at `free`; or else None.

    It goes in stages, since the direction bends for a log-hazard that is not linear in them: the lognormal.
    """
    scaled = start
    rises = _rises(metric, free, scaled, suspect)
    for _ in range(MOST_STAGES):
        shortfalls = math.log(FASTER) - STAGE / 2 - np.median(rises, axis=1)  # [move]
        is_lagging = shortfalls > 0
        if not is_lagging.any():
            return scaled if _is_scaled_up(metric, free, scaled, suspect) else None
        step = _scaling_step(metric, scaled, replace(suspect, moves=tuple(np.array(suspect.moves)[is_lagging])))
        if step is None:
            return None

        # If the way does not bend, all the stages until some move has caught up are one straight line.
        per_stage = _rises(metric, scaled, scaled + STAGE * step, suspect)
        paces = np.median(per_stage, axis=1)[is_lagging]
        stages = math.ceil(1 / max((paces / shortfalls[is_lagging]).max(), 1 / MOST_STAGES))
        in_one_go = _rises(metric, scaled, scaled + stages * STAGE * step, suspect)
        if not np.abs(in_one_go - stages * per_stage).max() < STRAIGHT:
            stages = 1
        scaled = scaled + stages * STAGE * step
        rises = rises + stages * per_stage
    return None


def _rises(metric: Metric, free: Floats, moved: Floats, suspect: FastSet) -> Floats:
    """[move, point]: the change in each of the set's log-hazards, for the group."""
    model = metric.model
    values = model.parameters.expand(np.array([free, moved]))
    before, after = metric.hazards.log_hazards(values, metric.columns[:, suspect.group.points])
    return (after - before)[list(suspect.moves)]


def _is_scaled_up(metric: Metric, free: Floats, moved: Floats, suspect: FastSet) -> bool:
    """Whether every move has gone half the way or more for most of the group, and not one making up for another."""
    return bool(np.quantile(_rises(metric, free, moved, suspect), 0.25, axis=1).min() > math.log(FASTER) / 2)


def _fits_as_well(maximum: Maximum, metric: Metric, suspect: FastSet, allowed_rise: float) -> bool:
    """A refit of a lognormal hazard can slide back to slower rates. It is then scaled up again from where it ended."""
    free = maximum.free
    least_value = maximum.reached.value - allowed_rise / 2
    start = free
    for _ in range(MOST_REFITS):
        scaled = _scaled_up(metric, free, start, suspect)
        if scaled is None:
            return False
        level_gradient = _level_gradient(metric, scaled, suspect)
        at_that_level = maximum.maximisation.adapted(scaled, LOOSE).holding(level_gradient[None])
        held = replace(at_that_level, tolerance=ROUGH, max_iterations=MOST_ITERATIONS, slack=LOOSE)
        unfitted = iterate(held, scaled, score_products=True)
        if unfitted.value > least_value:
            return True
        if not held.n_directions:
            return False
        first_steps = maximise(replace(held, tolerance=FIRST_STEPS), unfitted).reached
        if first_steps.value < least_value - HOPELESS:
            return False
        refit = maximise(held, first_steps).reached
        if not refit.value > least_value:
            return False
        if _is_scaled_up(metric, free, refit.free, suspect):
            return True
        start = refit.free
    return False


def on_linear_predictors(metric: Metric, change: Floats) -> Floats:
    """How far each coefficient's change moves its log-hazard or log-odds, over the range of the data."""
    return np.abs(change) * np.where(metric.spans > 0, metric.spans, 1 / metric.units)


def _described(metric: Metric, free: Floats, suspect: FastSet, step: Floats) -> FastRates:
    model = metric.model
    parameters = model.parameters
    labels = tuple(model.graph.labels[move] for move in suspect.moves)
    direction = parameters.jacobian(parameters.expand(free)) @ step
    unbounded = on_linear_predictors(metric, direction) > CHANGED
    if not suspect.group.description:
        # Effects on these moves are then known only as differences, unless another move shares them.
        targets = [coefficient.target for coefficient in parameters.coefficients]
        is_of_hazard = np.array([coefficient.part == "hazard" for coefficient in parameters.coefficients])
        on_these = is_of_hazard & np.isin(targets, labels)
        shared = np.isin(parameters.groups, parameters.groups[~on_these])
        unbounded |= on_these & ~shared & ~parameters.is_fixed
    return FastRates(labels, suspect.group.description, direction, unbounded)
