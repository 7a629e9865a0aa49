"""Random-walk Metropolis on the (penalised) likelihood, with a flat prior."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.estimate.fit import Estimate
from msm_cli.estimate.optimise import Problem
from msm_cli.estimate.uncertainty.intervals import parameter_draws
from msm_cli.model.fitted import square_root
from msm_cli.parallel.streams import Stream
from msm_cli.parallel.tasks import Workers, run_tasks

CHAINS = 4
ACCEPTANCE = 0.35
MIXED = 1.05  # R-hat
ENOUGH = 100  # effective draws


@dataclass(frozen=True)
class Chain:
    problem: Problem
    centre: Floats
    root: Floats
    length: int  # draws kept

    def _log_density(self, free: Floats) -> float:
        return self.problem.likelihood.value(free) - 0.5 * float(free @ self.problem.penalty @ free)

    def __call__(self, index: int) -> dict[str, Any]:
        size = len(self.centre)
        # A well-tuned walk takes about 3 steps per parameter to forget where it was.
        thinning, warm_up = 2 * size + 2, 500 + 50 * size
        rng = Stream.METROPOLIS.generator(self.problem.likelihood.model.spec.seed, index)
        at = self.centre + self.root @ rng.standard_normal(size)
        density, log_scale, accepted, kept = self._log_density(at), math.log(2.0 / math.sqrt(size)), 0, []
        for step in range(-warm_up, self.length * thinning):
            proposal = at + math.exp(log_scale) * (self.root @ rng.standard_normal(size))
            proposed = self._log_density(proposal)
            chance = 1.0 if proposed >= density else math.exp(proposed - density)
            if rng.random() < chance:
                at, density, accepted = proposal, proposed, accepted + (step >= 0)
            if step < 0:  # tuning stops before any draw is kept
                log_scale += (chance - ACCEPTANCE) / (step + warm_up + 10) ** 0.6
            elif (step + 1) % thinning == 0:
                kept.append(at)
        return {"draws": kept, "acceptance": accepted / (self.length * thinning)}


def mixing(chains: Floats) -> tuple[Floats, Floats]:
    """Split R-hat and effective size (Geyer's initial positive sequence) of chains[chain, draw, quantity]."""
    half = chains.shape[1] // 2
    parts = np.concatenate([chains[:, :half], chains[:, half : 2 * half]])
    within = parts.var(axis=1, ddof=1).mean(axis=0)
    pooled = (half - 1) / half * within + parts.mean(axis=1).var(axis=0, ddof=1)
    spectrum = np.fft.rfft(parts - parts.mean(axis=1, keepdims=True), 2 * half, axis=1)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :half].mean(axis=0) / (half - 1)
    with np.errstate(all="ignore"):
        correlations = 1 - (within - covariances) / pooled
        pairs = correlations[: half - 1 : 2] + correlations[1::2]
        time = -1 + 2 * (np.minimum.accumulate(pairs, axis=0) * np.cumprod(pairs > 0, axis=0)).sum(axis=0)
        return np.sqrt(pooled / within), len(parts) * half / np.maximum(time, 0.5)


def metropolis(estimate: Estimate, workers: Workers, key: str) -> tuple[Floats, dict[str, Any], list[str]]:
    """The draws, a summary of the run, and warnings."""
    fitted, likelihood = estimate.fitted, replace(estimate.problem.likelihood, jobs=1)
    assert fitted.covariance is not None
    for free in parameter_draws(fitted, "simulation", 8):  # the mesh must serve the whole region
        likelihood = likelihood.adapted(free, 5.0)
    wanted = fitted.spec.intervals.draws
    length = max(math.ceil(wanted / CHAINS), 20)
    task = Chain(replace(estimate.problem, likelihood=likelihood), fitted.free, square_root(fitted.covariance), length)
    results = run_tasks(task, CHAINS, workers, "Metropolis chains", key)
    chains = np.array([result["draws"] for result in results])

    parameters = fitted.model.parameters
    judged = np.flatnonzero(~estimate.undetermined & ~parameters.is_fixed)
    r_hat, effective = mixing(parameters.expand(chains)[..., judged])
    summary = {
        "chains": CHAINS,
        "draws": wanted,
        "acceptance": float(np.mean([result["acceptance"] for result in results])),
        "r_hat": float(r_hat.max(initial=1.0)),
        "effective_size": float(effective.min(initial=chains.shape[0] * chains.shape[1])),
    }
    warnings = []
    if (poor := judged[~((r_hat < MIXED) & (effective > ENOUGH))]).size:
        targets = ", ".join(dict.fromkeys(parameters.coefficients[index].target for index in poor))
        warnings.append(
            f"The Metropolis chains have not mixed for {targets} (R-hat up to {summary['r_hat']:.2f}, effective size "
            f"down to {summary['effective_size']:.0f}). Raise `intervals.draws`; if that fails, use a bootstrap."
        )
    return chains.transpose(1, 0, 2).reshape(-1, len(fitted.free))[:wanted], summary, warnings
