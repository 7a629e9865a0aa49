"""Direct standardisation: the sum over members of w_i * amounts(x_i), with weights that add up to 1.

A small population is solved member by member. A large one is stood for by ever more of its members, until two such
means agree, at the estimate and at a few trial draws. The draws then use the fewest members that will do, corrected by
their error at the estimate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.uncertainty.intervals import Function, Scale
from msm_cli.model.inputs import with_inputs
from msm_cli.notices import Notice
from msm_cli.predict.averaging.errors import error_at_estimate, error_in_draws
from msm_cli.predict.averaging.representatives import Representatives, merged
from msm_cli.predict.estimands.estimand import Amounts, Estimand
from msm_cli.predict.population import Population
from msm_cli.predict.solvers.accuracy import INACCURATE
from msm_cli.predict.unrecorded.settling import with_grid_settled
from msm_cli.refining import refine, successive

FEW_MEMBERS = 32  # up to this many distinct ones, all are solved in every draw
SIZES = (2, 4, 8, 16, 32, 64, 128, 256, 512)
TRIAL_DRAWS = 6
ACCURACY = 2e-5  # the relative difference from half as many members, whose error is most of it
# With many covariates that accuracy is dear, so from this many members on a rougher one will do.
MANY_MEMBERS = 128
ROUGH_ACCURACY = 3e-4
# An error in a draw, as a share of the draws' spread. With 1,000 draws, chance moves an interval's ends by 8% of it.
DRAW_ACCURACY = 0.01
POOR_DRAWS = 0.1  # likewise, one that deserves a warning
STEP = 1e-3  # in standard errors, for a slope by differences
DRAWS_FOR_EACH_SLOPE = 10  # with fewer, the slopes cost more than they save


def weighted_mean(estimand: Estimand, population: Population, draws: Floats) -> Amounts:
    """draws[draw, parameter] are those for which it will be wanted."""
    trials = np.vstack([_central_draw(estimand), with_inputs(estimand.model, draws[:TRIAL_DRAWS])])
    population, about_grid = with_grid_settled(estimand, population, trials)
    mean = _mean_of_members(estimand, population, draws, trials)
    return Amounts(mean.function, [*about_grid, *mean.notices])


def _mean_of_members(estimand: Estimand, population: Population, draws: Floats, trials: Floats) -> Amounts:
    if np.count_nonzero(population.weights) > FEW_MEMBERS:
        population = merged(population)
    if np.count_nonzero(population.weights) <= FEW_MEMBERS:
        return exact_mean(estimand, population)

    tried: list[_Trial] = []

    def recorded() -> Iterator[_Trial]:
        for trial in _ever_larger(estimand, population, trials):
            tried.append(trial)
            yield trial

    def shortfall(fine: _Trial, coarse: _Trial) -> float:
        """1 if the two only just agree."""
        if fine.is_everyone:
            return 0.0
        accuracy = ROUGH_ACCURACY if fine.size >= MANY_MEMBERS else ACCURACY
        at_estimate = error_at_estimate(estimand, coarse.amounts, fine.amounts)
        in_draws = error_in_draws(estimand, coarse.amounts, fine.amounts)
        return max(at_estimate / accuracy, in_draws / DRAW_ACCURACY)

    last = refine(successive(recorded(), shortfall), tolerance=1.0).best
    best = last.version
    notices = [*best.mean.notices, *_inaccuracy_notices(estimand, population, best, last.coarser)]
    if not len(draws):
        return Amounts(best.mean.function, notices)
    for cheap in _corrected_means(estimand, tried[:-1], best, draws):
        if error_in_draws(estimand, cheap(trials), best.amounts) <= DRAW_ACCURACY:
            return Amounts(cheap, notices)
    return Amounts(best.mean.function, notices)


def exact_mean(estimand: Estimand, population: Population) -> Amounts:
    weighted = [(member.weight, estimand.amounts(member)) for member in population.members()]

    def mean(free: Floats) -> Floats:
        terms = (weight * amounts.function(free) for weight, amounts in weighted)
        return sum(terms, start=next(terms))

    return Amounts(mean, [notice for _, amounts in weighted for notice in amounts.notices])


def _central_draw(estimand: Estimand) -> Floats:
    return with_inputs(estimand.model, estimand.solver.fitted.free[None])[0]


@dataclass(frozen=True)
class _Trial:
    """The mean over some representatives."""

    size: int
    is_everyone: bool
    mean: Amounts
    amounts: Floats  # [trial, ...]: at the estimate, and then at the trial draws


def _ever_larger(estimand: Estimand, population: Population, trials: Floats) -> Iterator[_Trial]:
    n_members = int(np.count_nonzero(population.weights))
    representatives = Representatives(
        estimand.model, population, estimand.reach, trials, estimand.paired_with, estimand.own_traits
    )
    for size in SIZES:
        is_everyone = 2 * size > n_members
        mean = exact_mean(estimand, population if is_everyone else representatives.of_size(size))
        yield _Trial(n_members if is_everyone else size, is_everyone, mean, mean.function(trials))
        if is_everyone:
            return


def _corrected_means(estimand: Estimand, cheap: Sequence[_Trial], best: _Trial, draws: Floats) -> Iterator[Function]:
    """Each cheap mean, plus its error at the estimate. If draws are costly, plus that error's slopes as well:

    corrected(θ) = cheap(θ) + d(estimate) + (θ - estimate)' ∇d(estimate),  where d = best - cheap.
    """
    estimate = _central_draw(estimand)
    draws = with_inputs(estimand.model, draws)
    steps = STEP * (draws - estimate).std(axis=0)  # exactly 0 for what is never drawn
    slopes_will_pay = estimand.solver.is_costly and len(draws) >= DRAWS_FOR_EACH_SLOPE * len(estimate)
    sloped = np.flatnonzero(steps) if slopes_will_pay else np.empty(0, np.int64)
    probes = np.vstack([estimate, estimate + np.diag(steps)[sloped]])
    wanted = best.mean.function(probes)

    def corrected(mean: Function) -> Function:
        errors = wanted - mean(probes)
        change_in_a_step = errors[1:] - errors[0]

        def corrected_mean(free: Floats) -> Floats:
            n_steps = (with_inputs(estimand.model, free) - estimate)[:, sloped] / steps[sloped]
            return _shifted(estimand, mean(free), errors[0] + np.tensordot(n_steps, change_in_a_step, axes=1))

        return corrected_mean

    return (corrected(trial.mean.function) for trial in cheap)


def _shifted(estimand: Estimand, amounts: Floats, shift: Floats) -> Floats:
    """A shift keeps every sum, as of probabilities to 1. It must not take a tiny chance or time below 0."""
    shifted = amounts + shift
    if estimand.measures[0].scale == Scale.LINEAR:
        return shifted
    return np.where(amounts >= 0, shifted.clip(0), shifted)


def _inaccuracy_notices(estimand: Estimand, population: Population, best: _Trial, coarser: _Trial) -> list[Notice]:
    at_estimate = error_at_estimate(estimand, coarser.amounts, best.amounts)
    in_draws = error_in_draws(estimand, coarser.amounts, best.amounts)
    if best.is_everyone or (at_estimate <= INACCURATE and in_draws <= POOR_DRAWS):
        return []
    text = (
        f"The subjects of {population.name} differ in too many ways for {best.size} of them to stand for all: results "
        f"may be out by {at_estimate:.2%}, and the ends of intervals by a further {in_draws:.2f} standard errors. "
        f"Fewer than {2 * SIZES[-1]:,} distinct subjects can all be solved: round their covariates, or take subgroups."
    )
    return [Notice("inaccurate_standardisation", text)]
