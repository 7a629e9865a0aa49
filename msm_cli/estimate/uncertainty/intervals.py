"""Intervals for any function of the parameters, from normal, bootstrap or Metropolis draws."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from msm_cli.arrays import Bools, Floats
from msm_cli.callers import spelt
from msm_cli.errors import InputError
from msm_cli.model.fitted import BootstrapDraws, Fitted, ImputationFits, square_root
from msm_cli.model.inputs import has_uncertain_inputs, input_draws
from msm_cli.parallel.streams import Stream
from msm_cli.progress import long_step

# From free[draw, parameter] to values[draw, quantity].
Function = Callable[[Floats], Floats]
NORMAL = NormalDist()
STEP = 1e-4  # in standard errors, for the delta method
CHUNK = 256  # draws that go through a function at once
GRADIENT_CHUNK = 64  # draws whose gradients are held at once
CONSTANT = 1e-12  # a quantity whose draws differ by less than this share of it does not vary
INPUT_PROBES = 4  # draws of the inputs by which to find the quantities that depend on them
MOVED = 1e-9  # a change of more than this share of a quantity is not rounding
WHY_NO_DRAWS = ("resampling_skipped", "resampling_unfinished", "no_replicates")  # the codes of caveats


class Scale(enum.IntEnum):
    """Where a quantity's variance is most nearly constant, for studentising."""

    LINEAR = 0
    LOG = 1
    LOGIT = 2


@dataclass(frozen=True)
class IntervalEstimates:
    estimate: Floats  # [quantity], as are the next three
    std_error: Floats
    lower: Floats
    upper: Floats
    draws: Floats  # [draw, quantity]

    def part(self, quantities: slice) -> "IntervalEstimates":
        return self._each(lambda numbers: numbers[..., quantities])

    def reshaped(self, *shape: int) -> "IntervalEstimates":
        """With these axes in place of `quantity`."""
        return self._each(lambda numbers: numbers.reshape(*numbers.shape[:-1], *shape))

    def _each(self, change: Callable[[Floats], Floats]) -> "IntervalEstimates":
        return IntervalEstimates(*map(change, (self.estimate, self.std_error, self.lower, self.upper, self.draws)))


def interval_method(fitted: Fitted) -> str:
    return fitted.spec.intervals.method or ("bootstrap" if fitted.bootstrap else "simulation")


def lacks_its_draws(fitted: Fitted) -> bool:
    """Whether the spec asks for intervals from a bootstrap or a Metropolis run that was skipped, or failed."""
    method = interval_method(fitted)
    return method != "simulation" and _saved_draws(fitted, method) is None


def _saved_draws(fitted: Fitted, method: str) -> Floats | None:
    if method == "metropolis":
        return fitted.metropolis
    return fitted.bootstrap.free if fitted.bootstrap else None


def parameter_draws(fitted: Fitted, method: str, count: int | None) -> Floats:
    """[draw, parameter]. Draw k is the same in every call. There are no more saved draws than a run left."""
    spec_gives_count = "draws" in fitted.spec.intervals.model_fields_set
    if count is None and (method == "simulation" or spec_gives_count):
        count = fitted.spec.intervals.draws
    if fitted.covariance is None or count == 0:
        return np.empty((0, len(fitted.free)))
    if method == "simulation" and count is not None:
        # From the estimates' large-sample normal distribution (Mandel 2013).
        noise = Stream.NORMAL_DRAWS.generator(fitted.spec.seed).standard_normal((count, len(fitted.free)))
        if fitted.imputations:
            return _mixture_draws(fitted.imputations, noise)
        return fitted.free + noise @ square_root(fitted.covariance).T
    saved = _saved_draws(fitted, method)
    if saved is None:
        no_draws = spelt("--draws 0", "draws=0")
        reasons = "".join(f" {caveat.text}" for caveat in fitted.caveats if caveat.code in WHY_NO_DRAWS)
        raise InputError(f"This fit has no {method} draws.{reasons} Fit it again with them, or ask for `{no_draws}`.")
    return saved[:count]


def prediction_draws(fitted: Fitted, method: str, count: int | None) -> Floats:
    """[draw, parameter or input]: see `model/inputs.py`. Given `values` are the same in every draw."""
    spec = fitted.spec
    free = parameter_draws(fitted, method, count)
    if fitted.covariance is None and has_uncertain_inputs(spec):
        free = np.tile(fitted.free, (spec.intervals.draws if count is None else count, 1))
    return np.hstack([free, input_draws(spec, len(free))])


def _mixture_draws(fits: ImputationFits, noise: Floats) -> Floats:
    """The completed data sets take turns to give a draw, each from its own fit (Zhou and Reiter 2010)."""
    draws = np.empty_like(noise)
    for index, (free, covariance) in enumerate(zip(fits.free, fits.covariance, strict=True)):
        turns = slice(index, None, len(fits.free))
        draws[turns] = free + noise[turns] @ square_root(covariance).T
    return draws


def intervals(
    fitted: Fitted, function: Function, scale: Floats | Scale, method: str, count: int | None
) -> IntervalEstimates:
    """The draws' percentiles, unless they are from a bootstrap of another kind. `scale` may differ by quantity."""
    return intervals_from(fitted, function, scale, method, parameter_draws(fitted, method, count))


def intervals_from(
    fitted: Fitted, function: Function, scale: Floats | Scale, method: str, drawn: Floats
) -> IntervalEstimates:
    """Likewise, from that method's drawn[draw, parameter], or drawn[draw, parameter or input]."""
    estimate = function(fitted.free[None])[0]
    draws = _in_chunks(function, drawn, len(estimate))
    if len(draws) < 2:
        blank = np.full(len(estimate), np.nan)
        return IntervalEstimates(estimate, blank, blank, blank, draws)
    tails = _tails(fitted.spec.level)
    bootstrap = fitted.bootstrap if method == "bootstrap" else None
    quantities = _Quantities(function, fitted.free, estimate, draws)
    with np.errstate(all="ignore"):
        if bootstrap and bootstrap.kind == "studentised":
            lower, upper = _bootstrap_t(quantities, bootstrap, np.broadcast_to(scale, len(estimate)), tails)
        elif bootstrap and bootstrap.kind == "bca":
            lower, upper = _quantiles(draws, _bca_levels(quantities, bootstrap, tails))
        else:
            lower, upper = _quantiles(draws, tails)
        if bootstrap and bootstrap.kind != "percentile":
            # Those corrections are for the sampling of the data, and know nothing of the inputs' spread.
            lower, upper = np.where(_depends_on_inputs(quantities, drawn), _quantiles(draws, tails), [lower, upper])
        std_error = np.where(np.ptp(draws, axis=0) == 0, 0.0, draws.std(axis=0, ddof=1))  # not the mean's rounding
        return IntervalEstimates(estimate, std_error, lower, upper, draws)


@dataclass(frozen=True)
class _Quantities:
    function: Function
    free: Floats  # the estimates of the parameters
    estimate: Floats  # [quantity]
    draws: Floats  # [draw, quantity]


def _depends_on_inputs(quantities: _Quantities, drawn: Floats) -> Bools:
    """[quantity]"""
    n_free = len(quantities.free)
    if drawn.shape[1] == n_free:
        return np.zeros(len(quantities.estimate), bool)
    probes = drawn[:INPUT_PROBES].copy()
    probes[:, :n_free] = quantities.free
    changes = np.abs(quantities.function(probes) - quantities.estimate)
    moved = changes > MOVED * np.abs(quantities.estimate) + CONSTANT
    return np.asarray(moved.any(axis=0))


def _in_chunks(function: Function, free: Floats, n_quantities: int) -> Floats:
    chunks = []
    with long_step("Draws for the intervals", total=len(free)) as step:
        for first in range(0, len(free), CHUNK):
            chunks.append(function(free[first : first + CHUNK]))
            step.done += len(chunks[-1])
    return np.concatenate([np.empty((0, n_quantities)), *chunks])


def _tails(level: float) -> Floats:
    return np.array([[(1 - level) / 2], [(1 + level) / 2]])


def percentile_limits(draws: Floats, level: float) -> Floats:
    """[end, quantity], from draws[draw, quantity]."""
    return _quantiles(draws, _tails(level))


def _quantiles(draws: Floats, levels: Floats) -> Floats:
    """[end, quantity]: for each level p, the (n + 1)p-th of the n ordered draws. A quantity with a NaN has none."""
    ordered = np.sort(draws, axis=0)
    levels = np.broadcast_to(levels, (2, draws.shape[1]))
    place = np.clip(levels * (len(draws) + 1) - 1, 0, len(draws) - 1)
    below = np.take_along_axis(ordered, np.floor(place).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), axis=0)
    between = np.where(above == below, below, below + (place % 1) * (above - below))  # both may be infinite
    return np.where(np.isnan(ordered[-1]), np.nan, between)


def _gradients(function: Function, free: Floats, roots: Floats, values: Floats) -> Floats:
    """[draw, column of its root, quantity]: the delta method's standard error is the length along the middle axis."""
    shifted = free[:, None, :] + STEP * roots.transpose(0, 2, 1)
    shifted_values = _in_chunks(function, shifted.reshape(-1, free.shape[1]), values.shape[1])
    return (shifted_values.reshape(len(free), roots.shape[2], -1) - values[:, None]) / STEP


def _bca_levels(quantities: _Quantities, bootstrap: BootstrapDraws, tails: Floats) -> Floats:
    """[end, quantity]: the levels at which the bias-corrected and accelerated interval reads the draws (Efron 1987).

    level = Φ(z0 + (z0 + z) / (1 - a (z0 + z))),  where z = Φ⁻¹(tail)
    z0 = Φ⁻¹(the share of draws below the estimate)
    a = Σ u³ / 6 (Σ u²)^(3/2),  over the sampling units' influences u on the quantity
    """
    from scipy.special import ndtr, ndtri

    assert bootstrap.root is not None and bootstrap.skewness is not None
    estimate = quantities.estimate
    draws = quantities.draws
    share_below = ((draws < estimate).sum(axis=0) + (draws == estimate).sum(axis=0) / 2) / len(draws)
    half_a_draw = 0.5 / len(draws)
    bias = ndtri(np.clip(share_below, half_a_draw, 1 - half_a_draw))
    gradient = _gradients(quantities.function, quantities.free[None], bootstrap.root[None], estimate[None])[0]
    direction = np.nan_to_num(gradient / np.linalg.norm(gradient, axis=0))
    acceleration = np.einsum("ijk,iq,jq,kq->q", bootstrap.skewness, direction, direction, direction, optimize=True) / 6
    corrected = bias + ndtri(tails)
    return ndtr(bias + corrected / np.maximum(1 - acceleration * corrected, 1e-9))


def _bootstrap_t(quantities: _Quantities, bootstrap: BootstrapDraws, scale: Floats, tails: Floats) -> Floats:
    """[end, quantity]: the studentised interval (Davison and Hinkley 1997, section 5.2).

    On each quantity's scale, with t* = (replicate - estimate) / the replicate's own standard error, it runs
    from  estimate - se t*(upper tail)  to  estimate - se t*(lower tail).
    """
    assert bootstrap.root is not None and bootstrap.roots is not None
    n_draws = len(quantities.draws)
    # In these three, the estimate comes first and then the replicates.
    values = np.vstack([quantities.estimate, quantities.draws])
    free = np.vstack([quantities.free, bootstrap.free[:n_draws]])
    roots = np.concatenate([bootstrap.root[None], bootstrap.roots[:n_draws]])

    scaled, slopes = _to_scale(values, scale)
    errors = slopes * _delta_errors_by_draw(quantities.function, free, roots, values)
    pivots = np.nan_to_num((scaled[1:] - scaled[0]) / errors[1:], nan=0.0, posinf=np.inf, neginf=-np.inf)
    bounds = _from_scale(scaled[0] - errors[0] * _quantiles(pivots, tails[::-1]), scale)
    is_constant = np.ptp(values, axis=0) < CONSTANT * np.abs(quantities.estimate) + 1e-300
    return np.where(is_constant, quantities.estimate, bounds)


def _delta_errors_by_draw(function: Function, free: Floats, roots: Floats, values: Floats) -> Floats:
    """[draw, quantity], each under its draw's own covariance."""
    errors = []
    for first in range(0, len(free), GRADIENT_CHUNK):
        chunk = slice(first, first + GRADIENT_CHUNK)
        errors.append(np.linalg.norm(_gradients(function, free[chunk], roots[chunk], values[chunk]), axis=1))
    return np.concatenate(errors)


def _to_scale(values: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The values on their scales, and the derivatives of those."""
    positive = np.maximum(values, 1e-300)
    rest = np.where(scale == Scale.LOGIT, np.maximum(1 - values, 1e-16), 1.0)
    is_linear = scale == Scale.LINEAR
    scaled = np.where(is_linear, values, np.log(positive / rest))
    slopes = np.where(is_linear, 1.0, 1 / (positive * rest))
    return scaled, slopes


def _from_scale(scaled: Floats, scale: Floats) -> Floats:
    return np.select([scale == Scale.LOG, scale == Scale.LOGIT], [np.exp(scaled), 1 / (1 + np.exp(-scaled))], scaled)
