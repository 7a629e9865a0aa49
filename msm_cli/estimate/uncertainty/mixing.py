"""Whether Markov chains have mixed. See Gelman and others (2013), Bayesian Data Analysis, sections 11.4 and 11.5."""

import numpy as np

from msm_cli.arrays import Floats

LEAST_TIME = 0.5  # so that the effective size is at most twice the number of draws


def mixing(chains: Floats) -> tuple[Floats, Floats]:
    """Split R-hat and the effective size of each quantity, from chains[chain, draw, quantity].

    Each chain is cut in two, so that one that drifts disagrees with itself. With m halves of n draws,
    W the mean of their variances and B/n the variance of their means:

        V = (n - 1)/n W + B/n,    R-hat = sqrt(V / W),    effective size = mn / τ.
    """
    length = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :length], chains[:, length : 2 * length]])
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    pooled = (length - 1) / length * within + halves.mean(axis=1).var(axis=0, ddof=1)
    with np.errstate(all="ignore"):
        correlations = 1 - (within - _autocovariances(halves)) / pooled
        r_hat = np.sqrt(pooled / within)
        effective_size = len(halves) * length / np.maximum(_autocorrelation_time(correlations), LEAST_TIME)
    return r_hat, effective_size


def _autocovariances(chains: Floats) -> Floats:
    """[lag, quantity], averaged over the chains. Padding with zeros keeps the transform from wrapping round."""
    length = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length, axis=1)
    return np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / (length - 1)


def _autocorrelation_time(correlations: Floats) -> Floats:
    """τ = -1 + 2 Σ_k (ρ_2k + ρ_2k+1), over pairs that stay positive, and are made to fall (Geyer 1992)."""
    pairs = correlations[:-1:2] + correlations[1::2]
    positive_so_far = np.cumprod(pairs > 0, axis=0)
    return -1 + 2 * (np.minimum.accumulate(pairs, axis=0) * positive_so_far).sum(axis=0)
