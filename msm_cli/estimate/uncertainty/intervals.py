"""Intervals for any function of the parameters, from normal, bootstrap or Metropolis draws."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.errors import InputError
from msm_cli.model.fitted import BootstrapDraws, Fitted, square_root
from msm_cli.parallel.streams import Stream

# From free[draw, parameter] to values[draw, quantity].
Function = Callable[[Floats], Floats]
NORMAL = NormalDist()
STEP = 1e-4  # in standard errors, for the delta method
CHUNK = 256  # draws that go through a function at once


class Scale(enum.IntEnum):
    """Where a quantity's variance is most nearly constant, for studentising."""

    LINEAR = 0
    LOG = 1
    LOGIT = 2


@dataclass(frozen=True)
class Intervals:
    estimate: Floats
    std_error: Floats
    lower: Floats
    upper: Floats
    draws: Floats  # [draw, quantity]


def interval_method(fitted: Fitted) -> str:
    return fitted.spec.intervals.method or ("bootstrap" if fitted.bootstrap else "simulation")


def lacks_its_draws(fitted: Fitted) -> bool:
    """Whether the spec asks for intervals from a bootstrap or a Metropolis run that was skipped, or failed."""
    method = interval_method(fitted)
    return method != "simulation" and getattr(fitted, method) is None


def parameter_draws(fitted: Fitted, method: str, count: int | None) -> Floats:
    """Draw k is the same vector in every call. There are no more bootstrap or Metropolis draws than were saved."""
    if count is None and (method == "simulation" or "draws" in fitted.spec.intervals.model_fields_set):
        count = fitted.spec.intervals.draws
    if fitted.covariance is None or count == 0:
        return np.empty((0, len(fitted.free)))
    if method == "simulation" and count is not None:
        noise = Stream.NORMAL_DRAWS.generator(fitted.spec.seed).standard_normal((count, len(fitted.free)))
        return fitted.free + noise @ square_root(fitted.covariance).T
    saved = fitted.metropolis if method == "metropolis" else getattr(fitted.bootstrap, "free", None)
    if saved is None:
        raise InputError(f"This fit has no {method} draws. Fit it again with them, or ask for `--draws 0`.")
    return saved[:count]


def intervals(fitted: Fitted, function: Function, scale: Floats | Scale, method: str, count: int | None) -> Intervals:
    estimate = function(fitted.free[None])[0]
    free = parameter_draws(fitted, method, count)
    draws = _in_chunks(function, free, len(estimate))
    if len(draws) < 2:
        blank = np.full(len(estimate), np.nan)
        return Intervals(estimate, blank, blank, blank, draws)
    tails = np.array([(1 - fitted.spec.level) / 2, (1 + fitted.spec.level) / 2])
    boot = fitted.bootstrap if method == "bootstrap" else None
    with np.errstate(all="ignore"):
        if boot and boot.kind == "studentised":
            bounds = _studentised(
                function, fitted.free, boot, estimate, draws, np.broadcast_to(scale, len(estimate)), tails
            )
        elif boot and boot.kind == "bca":
            bounds = _quantiles(draws, _bca_levels(function, fitted.free, boot, estimate, draws, tails))
        else:
            bounds = _quantiles(draws, tails[:, None])
        return Intervals(estimate, draws.std(axis=0, ddof=1), bounds[0], bounds[1], draws)


def _in_chunks(function: Function, free: Floats, size: int) -> Floats:
    return np.concatenate(
        [np.empty((0, size)), *(function(free[at : at + CHUNK]) for at in range(0, len(free), CHUNK))]
    )


def _quantiles(draws: Floats, levels: Floats) -> Floats:
    """Of each column at its own levels, with the (n + 1) p rule. A column with a NaN has none."""
    ordered = np.sort(draws, axis=0)
    place = np.clip(np.broadcast_to(levels, (2, draws.shape[1])) * (len(draws) + 1) - 1, 0, len(draws) - 1)
    low, high = (np.take_along_axis(ordered, rounded(place).astype(int), 0) for rounded in (np.floor, np.ceil))
    return np.where(np.isnan(ordered[-1]), np.nan, np.where(high == low, low, low + (place % 1) * (high - low)))


def _gradients(function: Function, free: Floats, roots: Floats, values: Floats) -> Floats:
    """[draw, column of its root, quantity]: the delta method's standard error is the length along the middle axis."""
    shifted = free[:, None, :] + STEP * roots.transpose(0, 2, 1)
    moved = _in_chunks(function, shifted.reshape(-1, free.shape[1]), values.shape[1])
    return (moved.reshape(len(free), roots.shape[2], -1) - values[:, None]) / STEP


def _bca_levels(
    function: Function, free: Floats, boot: BootstrapDraws, estimate: Floats, draws: Floats, tails: Floats
) -> Floats:
    from scipy.special import ndtr, ndtri

    assert boot.root is not None and boot.skewness is not None
    below = ((draws < estimate).sum(axis=0) + (draws == estimate).sum(axis=0) / 2) / len(draws)
    bias = ndtri(np.clip(below, 0.5 / len(draws), 1 - 0.5 / len(draws)))
    gradient = _gradients(function, free[None], boot.root[None], estimate[None])[0]
    direction = np.nan_to_num(gradient / np.linalg.norm(gradient, axis=0))
    acceleration = np.einsum("ijk,iq,jq,kq->q", boot.skewness, direction, direction, direction, optimize=True) / 6
    z = bias + ndtri(tails)[:, None]
    return ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9))


def _stabilised(values: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The values on their scales, and the derivatives of those."""
    positive = np.maximum(values, 1e-300)
    rest = np.where(scale == Scale.LOGIT, np.maximum(1 - values, 1e-16), 1.0)
    linear = scale == Scale.LINEAR
    return np.where(linear, values, np.log(positive / rest)), np.where(linear, 1.0, 1 / (positive * rest))


def _studentised(
    function: Function,
    free: Floats,
    boot: BootstrapDraws,
    estimate: Floats,
    draws: Floats,
    scale: Floats,
    tails: Floats,
) -> Floats:
    assert boot.root is not None and boot.roots is not None
    values, slopes = _stabilised(every := np.vstack([estimate, draws]), scale)
    points, roots = (
        np.vstack([free, boot.free[: len(draws)]]),
        np.concatenate([boot.root[None], boot.roots[: len(draws)]]),
    )
    errors = slopes * np.concatenate([
        np.linalg.norm(_gradients(function, points[at : at + 64], roots[at : at + 64], every[at : at + 64]), axis=1)
        for at in range(0, len(points), 64)
    ])  # fmt: skip
    pivots = np.nan_to_num((values[1:] - values[0]) / errors[1:], nan=0.0, posinf=np.inf, neginf=-np.inf)
    bounds = values[0] - errors[0] * _quantiles(pivots, tails[::-1, None])
    bounds = np.select([scale == Scale.LOG, scale == Scale.LOGIT], [np.exp(bounds), 1 / (1 + np.exp(-bounds))], bounds)
    return np.where(np.ptp(every, axis=0) < 1e-12 * np.abs(estimate) + 1e-300, estimate, bounds)
