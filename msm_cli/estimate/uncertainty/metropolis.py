"""Random-walk Metropolis on the penalised likelihood, with a flat prior (Metropolis and others 1953)."""

import math
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.optimise import Maximisation
from msm_cli.estimate.records import MetropolisRun
from msm_cli.estimate.uncertainty.intervals import parameter_draws
from msm_cli.estimate.uncertainty.mixing import mixing
from msm_cli.estimate.uncertainty.naming import class_numbering, state_labelling
from msm_cli.model.fitted import Fitted, square_root
from msm_cli.notices import Notice
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks

CHAINS = 4
LEAST_LENGTH = 20  # draws in a chain, for its mixing to be judged
ACCEPTANCE = 0.35  # between the best for one parameter, 0.44, and for many, 0.23 (Gelman, Roberts and Gilks 1996)
WARM_UP = 500  # steps
WARM_UP_PER_PARAMETER = 50
MIXED = 1.05  # R-hat
ENOUGH = 100  # effective draws
PROBES = 8  # normal draws at which the objective is refined beforehand, since it must serve the whole region
SLACK = 5.0  # times the promised error that it may have at those


class ChainDraws(TypedDict):
    """It travels as JSON, so its arrays come back as lists."""

    draws: list[Floats]
    acceptance: float


@dataclass(frozen=True)
class RandomWalk:
    """The task that runs one chain. It proposes θ + c L z for normal z, and accepts with chance min(1, p'/p)."""

    maximisation: Maximisation  # its penalised value is log p
    centre: Floats
    root: Floats  # L, with L L' about the posterior's covariance
    length: int  # draws kept
    seed: int

    def __call__(self, index: int) -> ChainDraws:
        rng = Stream.METROPOLIS.generator(self.seed, index)
        size = len(self.centre)
        thinning = 2 * size + 2  # a well-tuned walk takes about 3 steps per parameter to forget where it was
        free = self.centre + self.root @ rng.standard_normal(size)
        log_density = self.maximisation.penalised_value(free)

        def step(scale: float) -> tuple[float, bool]:
            """The chance that the proposal had, and whether it was accepted."""
            nonlocal free, log_density
            proposal = free + scale * (self.root @ rng.standard_normal(size))
            proposed_density = self.maximisation.penalised_value(proposal)
            chance = 1.0 if proposed_density >= log_density else math.exp(proposed_density - log_density)
            is_accepted = rng.random() < chance
            if is_accepted:
                free = proposal
                log_density = proposed_density
            return chance, is_accepted

        # c is tuned by ever smaller changes (Robbins and Monro 1951), and is fixed before any draw is kept.
        log_scale = math.log(2.0 / math.sqrt(size))
        for number in range(WARM_UP + WARM_UP_PER_PARAMETER * size):
            chance, _ = step(math.exp(log_scale))
            log_scale += (chance - ACCEPTANCE) / (number + 10) ** 0.6

        draws: list[Floats] = []
        accepted = 0
        for _ in range(self.length):
            for _ in range(thinning):
                _, is_accepted = step(math.exp(log_scale))
                accepted += is_accepted
            draws.append(free)
        return ChainDraws(draws=draws, acceptance=accepted / (self.length * thinning))


def metropolis(estimate: Estimate, workers: Workers, key: str) -> Estimate:
    """The estimate with its Metropolis draws."""
    fitted = estimate.fitted
    parameters = fitted.model.parameters
    wanted = fitted.spec.intervals.draws
    walks = run_tasks(_walk_task(estimate), CHAINS, workers, "Metropolis chains", key)
    chains = _named(estimate, np.array([walk["draws"] for walk in walks]))  # [chain, draw, parameter]
    # The chains take turns, so that the first few draws come from them all.
    interleaved = chains.transpose(1, 0, 2).reshape(-1, len(fitted.free))

    judged = np.flatnonzero(~estimate.undetermined & ~parameters.is_fixed)
    r_hat, effective_size = mixing(parameters.expand(chains)[..., judged])
    run = MetropolisRun(
        chains=CHAINS,
        draws=wanted,
        acceptance=float(np.mean([walk["acceptance"] for walk in walks])),
        r_hat=float(r_hat.max(initial=1.0)),
        effective_size=float(effective_size.min(initial=len(interleaved))),
    )
    estimate = replace(estimate, fitted=replace(fitted, metropolis=interleaved[:wanted]), metropolis_run=run)
    has_mixed = (r_hat < MIXED) & (effective_size > ENOUGH)
    if has_mixed.all():
        return estimate
    return estimate.with_caveats(_not_mixed(fitted, judged[~has_mixed], run))


def _named(estimate: Estimate, chains: Floats) -> Floats:
    """A chain may wander to where two hidden states or classes have swapped names, which would blend their draws."""
    labelling = state_labelling(estimate)
    if labelling:
        chains = np.apply_along_axis(labelling.like, -1, chains, estimate.fitted.free)
    numbering = class_numbering(estimate)
    return np.apply_along_axis(numbering, -1, chains) if numbering else chains


def _walk_task(estimate: Estimate) -> RandomWalk:
    fitted = estimate.fitted
    assert fitted.covariance is not None
    maximisation = estimate.for_one_thread().maximisation
    for free in parameter_draws(fitted, "simulation", PROBES):
        maximisation = maximisation.adapted(free, SLACK)
    length = max(math.ceil(fitted.spec.intervals.draws / CHAINS), LEAST_LENGTH)
    return RandomWalk(maximisation, fitted.free, square_root(fitted.covariance), length, fitted.spec.seed)


def _not_mixed(fitted: Fitted, unmixed: Ints, run: MetropolisRun) -> Notice:
    coefficients = fitted.model.parameters.coefficients
    targets = ", ".join(dict.fromkeys(coefficients[index].target for index in unmixed))
    return Notice(
        "chains_not_mixed",
        f"The Metropolis chains have not mixed for {targets} (R-hat up to {run.r_hat:.2f}, effective size "
        f"down to {run.effective_size:.0f}). Raise `intervals.draws`; if that fails, use a bootstrap.",
    )
