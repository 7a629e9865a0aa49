"""Plain, slow likelihoods written from the definitions, sharing no code with the package."""

import itertools

import numpy as np
from scipy import integrate, linalg, special, stats


def baseline(form, values, t):
    if form == "gompertz":
        return np.exp(values["intercept"] + values["slope"] * t)
    if form == "weibull":
        shape = np.exp(values["log_shape"])
        return np.exp(values["intercept"]) * shape * t ** (shape - 1)
    if form == "lognormal":
        z = (np.log(t) - values["meanlog"]) / np.exp(values["log_sdlog"])
        return np.exp(-z * z / 2 - stats.norm.logsf(z) - values["log_sdlog"]) / (np.sqrt(2 * np.pi) * t)
    if form == "loglogistic":
        shape = np.exp(values["log_shape"])
        odds = (t / np.exp(values["log_scale"])) ** shape
        return shape * odds / (1 + odds) / t
    if form == "gamma":
        shape = np.exp(values["log_shape"])
        u = t / np.exp(values["log_scale"])
        return u**shape * np.exp(-u) / special.gamma(shape) / special.gammaincc(shape, u) / t
    if form == "gengamma":
        shape = values["Q"] ** -2
        power = values["Q"] / np.exp(values["log_sigma"])
        log_u = min(np.log(shape) + power * (np.log(t) - values["mu"]), 700)
        survival = (special.gammaincc if power > 0 else special.gammainc)(shape, np.exp(log_u))
        return abs(power) * np.exp(shape * log_u - np.exp(log_u) - special.gammaln(shape)) / survival / t
    steps = [value for term, value in values.items() if term.startswith("from_") and t > float(term[5:])]
    return np.exp(values["intercept"] + (steps[-1] if steps else 0.0))


def generator(rates):
    return rates - np.diag(rates.sum(axis=1))


def solved(matrix_at, start, end, cuts=()):
    """Kolmogorov's forward equation. From t = 0 it is solved in log t, where a Weibull is finite."""
    result = np.eye(size := len(matrix_at(end)))
    edges = [start, *(cut for cut in sorted(cuts) if start < cut < end), end]
    for low, high in itertools.pairwise(edges):
        if high == low:
            continue

        def slope(u, flat, low=low, high=high):
            t = min(max(np.exp(u), low * (1 + 1e-12)), high * (1 - 1e-12))
            return (flat.reshape(size, size) @ matrix_at(t) * t).ravel()

        span = (np.log(low) if low else -250.0, np.log(high))
        spans = [span] if low else itertools.pairwise([span[0], span[1] - 40, span[1] - 8, span[1]])
        for each in spans:
            found = integrate.solve_ivp(slope, each, result.ravel(), "DOP853", rtol=1e-9, atol=1e-13)
            result = found.y[:, -1].reshape(size, size)
    return result


def stepped(matrix_at, edges, evaluate):
    """Constant pieces between the edges; and the time at which the last was taken."""
    result, at = np.eye(len(matrix_at(edges[-1]))), edges[-1]
    for low, high in itertools.pairwise(edges):
        at = low + 1e-12 if evaluate == "left" else (low + high) / 2
        result = result @ linalg.expm(matrix_at(at) * (high - low))
    return result, at


def path_weights(first, steps):
    """Every path of states with its probability, given each first state's and each step's matrix."""
    for path in itertools.product(range(len(first)), repeat=len(steps) + 1):
        weight = first[path[0]] * np.prod(
            [step[a, b] for step, (a, b) in zip(steps, itertools.pairwise(path), strict=True)]
        )
        if weight > 0:
            yield path, weight
