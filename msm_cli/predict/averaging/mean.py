"""Direct standardisation: the sum over members of w_i * amounts(x_i), with weights that add up to 1.

A small population is solved member by member. A large one is stood for by ever more of its members, until two such
means agree, at the estimate and at a few trial draws. The draws then use the fewest members that will do, corrected by
their error at the estimate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.uncertainty.intervals import Scale
from msm_cli.notices import Notice
from msm_cli.predict.averaging.representatives import Representatives, merged
from msm_cli.predict.estimands.estimand import Amounts, Estimand
from msm_cli.predict.population import Population
from msm_cli.predict.solvers.accuracy import INACCURATE
from msm_cli.refining import refine, successive

FEW_MEMBERS = 32  # up to this many distinct ones, all are solved in every draw
SIZES = (4, 8, 16, 32, 64, 128, 256, 512)
TRIAL_DRAWS = 6
ACCURACY = 2e-5  # the relative difference from half as many members, whose error is most of it
# With many covariates that accuracy is dear, so from this many members on a rougher one will do.
MANY_MEMBERS = 128
ROUGH_ACCURACY = 3e-4
# An error in a draw, as a share of the draws' spread. With 1,000 draws, chance moves an interval's ends by 8% of it.
DRAW_ACCURACY = 0.01
POOR_DRAWS = 0.1  # likewise, one that deserves a warning
SMALL_SHARE = 0.01  # a result below this share of its measure's largest is judged as if it were that large
ROUNDING = 1e-9


def weighted_mean(estimand: Estimand, population: Population, draws: Floats) -> Amounts:
    """draws[draw, parameter] are those for which it will be wanted."""
    if np.count_nonzero(population.weights) > FEW_MEMBERS:
        population = merged(population)
    if np.count_nonzero(population.weights) <= FEW_MEMBERS:
        return exact_mean(estimand, population)

    trials = np.vstack([estimand.solver.fitted.free, draws[:TRIAL_DRAWS]])
    tried: list[_Trial] = []

    def recorded() -> Iterator[_Trial]:
        for trial in _ever_larger(estimand, population, trials):
            tried.append(trial)
            yield trial

    def shortfall(fine: _Trial, coarse: _Trial) -> float:
        """1 if the two only just agree."""
        if fine.is_everyone:
            return 0.0
        errors = _errors(estimand, fine, coarse)
        accuracy = ROUGH_ACCURACY if fine.size >= MANY_MEMBERS else ACCURACY
        return max(errors.at_estimate / accuracy, errors.in_draws / DRAW_ACCURACY)

    last = refine(successive(recorded(), shortfall), tolerance=1.0).best
    best = last.version
    cheap = next((trial for trial in tried if _errors(estimand, best, trial).in_draws <= DRAW_ACCURACY), best)
    notices = list(best.mean.notices)
    if not best.is_everyone:
        notices += _inaccuracy_notices(population, best, _errors(estimand, best, last.coarser))
    return Amounts(_corrected(estimand, cheap, best), notices)


def exact_mean(estimand: Estimand, population: Population) -> Amounts:
    weighted = [(member.weight, estimand.amounts(member)) for member in population.members()]

    def mean(free: Floats) -> Floats:
        terms = (weight * amounts.function(free) for weight, amounts in weighted)
        return sum(terms, start=next(terms))

    return Amounts(mean, [notice for _, amounts in weighted for notice in amounts.notices])


@dataclass(frozen=True)
class _Trial:
    """The mean over some representatives."""

    size: int
    is_everyone: bool
    mean: Amounts
    amounts: Floats  # [trial, ...]: at the estimate, and then at the trial draws


def _ever_larger(estimand: Estimand, population: Population, trials: Floats) -> Iterator[_Trial]:
    n_members = int(np.count_nonzero(population.weights))
    representatives = Representatives(estimand.model, population, estimand.reach, trials)
    for size in SIZES:
        is_everyone = 2 * size > n_members
        mean = exact_mean(estimand, population if is_everyone else representatives.of_size(size))
        yield _Trial(n_members if is_everyone else size, is_everyone, mean, mean.function(trials))
        if is_everyone:
            return


def _shifted(estimand: Estimand, amounts: Floats, shift: Floats) -> Floats:
    """A shift keeps every sum, as of probabilities to 1. It must not take a tiny chance or time below 0."""
    shifted = amounts + shift
    if estimand.measures[0].scale == Scale.LINEAR:
        return shifted
    return np.where(amounts >= 0, shifted.clip(0), shifted)


def _corrected(estimand: Estimand, cheap: _Trial, best: _Trial) -> Callable[[Floats], Floats]:
    shift = best.amounts[0] - cheap.amounts[0]
    cheap_mean = cheap.mean.function
    return lambda free: _shifted(estimand, cheap_mean(free), shift)


@dataclass(frozen=True)
class _Errors:
    """The largest over all results."""

    at_estimate: float  # relative
    in_draws: float  # after the correction, as a share of their spread


def _errors(estimand: Estimand, fine: _Trial, coarse: _Trial) -> _Errors:
    def results(amounts: Floats) -> Floats:
        """[trial, measure, key]. An undefined ratio counts as 0."""
        by_measure = estimand.results(amounts).reshape(len(amounts), len(estimand.measures), -1)
        return np.where(np.isfinite(by_measure), by_measure, 0.0)

    wanted = results(fine.amounts)
    sizes = np.abs(wanted[0])
    for row, measure in zip(sizes, estimand.measures, strict=True):
        largest = 1.0 if measure.scale == Scale.LOGIT else row.max()
        can_pass_through_zero = measure.scale == Scale.LINEAR
        row[:] = row.clip(largest if can_pass_through_zero else SMALL_SHARE * largest) + ROUNDING
    at_estimate = float((np.abs(results(coarse.amounts)[0] - wanted[0]) / sizes).max())
    if len(wanted) == 1:
        return _Errors(at_estimate, in_draws=0.0)

    corrected = results(_shifted(estimand, coarse.amounts, fine.amounts[0] - coarse.amounts[0]))
    spreads = np.sqrt(np.mean((wanted[1:] - wanted[0]) ** 2, axis=0))
    errors = np.sqrt(np.mean((corrected[1:] - wanted[1:]) ** 2, axis=0))
    too_small_to_matter = sizes * ACCURACY / DRAW_ACCURACY
    return _Errors(at_estimate, in_draws=float((errors / np.maximum(spreads, too_small_to_matter)).max()))


def _inaccuracy_notices(population: Population, best: _Trial, errors: _Errors) -> list[Notice]:
    if errors.at_estimate <= INACCURATE and errors.in_draws <= POOR_DRAWS:
        return []
    text = (
        f"The subjects of {population.name} differ in too many ways for {best.size} of them to stand for all: results "
        f"may be out by {errors.at_estimate:.2%}, and the ends of intervals by a further {errors.in_draws:.2f} "
        f"standard errors. With fewer than {2 * SIZES[-1]:,} distinct subjects this cannot happen: round their "
        "covariates, or take subgroups."
    )
    return [Notice("inaccurate_standardisation", text)]
