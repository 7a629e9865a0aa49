"""`inputs`: numbers that come from outside the data, such as utilities and costs, each with its distribution."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import model_validator

from msm_cli.spec.fields import NUMBER, Block, Number, Or, Positive, key

Z_95 = 1.959963984540054  # `lower` and `upper` are 95% limits, whatever the spec's `level`
MOST_OFF_CENTRE = 0.25  # in standard deviations: published limits are rounded, so they seldom flank a centre exactly
WIDEST_SDLOG = 20.0  # beyond this, draws could overflow


@dataclass(frozen=True)
class Law:
    """A distribution, however it was written."""

    name: Literal["beta", "gamma", "normal", "lognormal", "fixed"]
    arguments: tuple[float, ...]  # as numpy's generator of that name takes them
    centre: float  # at which estimates take the input

    @property
    def can_be_negative(self) -> bool:
        return self.name == "normal" or self.centre < 0


class _Distribution(Block):
    forms: ClassVar[tuple[tuple[str, ...], ...]]  # the sets of keys that define it

    def law(self) -> Law:
        raise NotImplementedError

    @model_validator(mode="after")
    def _is_defined(self) -> Self:
        if self.model_fields_set not in map(set, self.forms):
            forms = ", or ".join("{" + ", ".join(form) + "}" for form in self.forms)
            raise ValueError(f"Give exactly these keys: {forms}.")
        try:
            law = self.law()
            is_usable = all(map(math.isfinite, [law.centre, *law.arguments]))
        except ArithmeticError:
            is_usable = False
        if not is_usable:
            raise ValueError("These numbers are too large, or too small, to draw from.")
        return self


class BetaInput(_Distribution):
    forms = (("mean", "sd"), ("alpha", "beta"))

    mean: Number | None = key("Between 0 and 1.", None)
    sd: Positive | None = key("The standard deviation.", None)
    alpha: Positive | None = key("The first shape, such as a count of events.", None)
    beta: Positive | None = key("The second shape, such as a count of those without the event.", None)

    def law(self) -> Law:
        if self.alpha and self.beta:
            return Law("beta", (self.alpha, self.beta), self.alpha / (self.alpha + self.beta))
        assert self.mean is not None and self.sd is not None
        if not 0 < self.mean < 1:
            raise ValueError(f"A beta's mean must be between 0 and 1, not {self.mean:g}. Use a gamma or a normal.")
        # variance = mean (1 - mean) / (alpha + beta + 1)
        greatest_variance = self.mean * (1 - self.mean)
        total = greatest_variance / self.sd**2 - 1
        if total <= 0:
            raise ValueError(
                f"No beta with a mean of {self.mean:g} has an sd of {self.sd:g}: it must be below "
                f"{math.sqrt(greatest_variance):.4g}. Give the standard error of the mean, not the spread among people."
            )
        return Law("beta", (self.mean * total, (1 - self.mean) * total), self.mean)


class GammaInput(_Distribution):
    forms = (("mean", "sd"), ("shape", "scale"), ("shape", "rate"))

    mean: Positive | None = key("The mean.", None)
    sd: Positive | None = key("The standard deviation.", None)
    shape: Positive | None = key("(mean / sd)^2.", None)
    scale: Positive | None = key("mean / shape.", None)
    rate: Positive | None = key("1 / scale.", None)

    def law(self) -> Law:
        if self.mean and self.sd:
            return Law("gamma", ((self.mean / self.sd) ** 2, self.sd**2 / self.mean), self.mean)
        scale = 1 / self.rate if self.rate else self.scale
        assert self.shape is not None and scale is not None
        return Law("gamma", (self.shape, scale), self.shape * scale)


class NormalInput(_Distribution):
    forms = (("mean", "sd"), ("mean", "lower", "upper"), ("lower", "upper"))

    mean: Number | None = key("The mean.", None)
    sd: Positive | None = key("The standard deviation.", None)
    lower: Number | None = key("The lower 95% limit.", None)
    upper: Number | None = key("The upper 95% limit.", None)

    def law(self) -> Law:
        if self.mean is not None and self.sd:
            return Law("normal", (self.mean, self.sd), self.mean)
        assert self.lower is not None and self.upper is not None
        mean, sd = _from_limits(self.lower, self.upper, self.mean, "mean", on_scale=float, back=float)
        return Law("normal", (mean, sd), mean)


class LognormalInput(_Distribution):
    forms = (("median", "lower", "upper"), ("lower", "upper"), ("meanlog", "sdlog"), ("mean", "sd"))

    median: Positive | None = key("The median, such as a published hazard ratio.", None)
    lower: Positive | None = key("The lower 95% limit.", None)
    upper: Positive | None = key("The upper 95% limit.", None)
    meanlog: Number | None = key("The mean of the logarithm.", None)
    sdlog: Positive | None = key("The standard deviation of the logarithm.", None)
    mean: Positive | None = key("The mean, which estimates then take in place of the median.", None)
    sd: Positive | None = key("The standard deviation.", None)

    def law(self) -> Law:
        if self.mean and self.sd:
            sdlog = math.sqrt(math.log1p((self.sd / self.mean) ** 2))
            meanlog = math.log(self.mean) - sdlog**2 / 2
        elif self.lower and self.upper:
            meanlog, sdlog = _from_limits(self.lower, self.upper, self.median, "median", math.log, math.exp)
        else:
            assert self.meanlog is not None and self.sdlog is not None
            meanlog = self.meanlog
            sdlog = self.sdlog
        if sdlog > WIDEST_SDLOG:
            raise ValueError(f"The logarithm's standard deviation is {sdlog:.4g}; the limit is {WIDEST_SDLOG:g}.")
        return Law("lognormal", (meanlog, sdlog), self.mean or self.median or math.exp(meanlog))


def _from_limits(
    lower: float,
    upper: float,
    centre: float | None,
    centre_key: str,
    on_scale: Callable[[float], float],
    back: Callable[[float], float],
) -> tuple[float, float]:
    """The mean and standard deviation on the scale where the distribution is normal."""
    if lower >= upper:
        raise ValueError(f"`lower` must be below `upper`, but they are {lower:g} and {upper:g}.")
    middle = (on_scale(lower) + on_scale(upper)) / 2
    sd = (on_scale(upper) - on_scale(lower)) / (2 * Z_95)
    if centre is None:
        return middle, sd
    if abs(on_scale(centre) - middle) > MOST_OFF_CENTRE * sd:
        raise ValueError(
            f"The limits {lower:g} and {upper:g} belong to a {centre_key} of {back(middle):.4g}, not {centre:g}. "
            f"Check the three numbers, or leave out `{centre_key}` to go by the limits alone."
        )
    return on_scale(centre), sd


class Input(Block):
    """One distribution, or a plain number."""

    beta: BetaInput | None = key("For a probability or a utility: {mean, sd}.", None)
    gamma: GammaInput | None = key("For a cost: {mean, sd}.", None)
    normal: NormalInput | None = key("For a number of either sign: {mean, sd}.", None)
    lognormal: LognormalInput | None = key("For a ratio: {median, lower, upper}.", None)
    fixed: Number | None = key("A number with no uncertainty. It may be written without this key.", None)

    @classmethod
    def in_full(cls, written: Any) -> Any:
        return {"fixed": written} if isinstance(written, str | int | float) else super().in_full(written)

    @model_validator(mode="after")
    def _has_one_distribution(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("Give one of beta, gamma, normal and lognormal, as in {beta: {mean: 0.6, sd: 0.05}}.")
        return self

    @property
    def law(self) -> Law:
        if self.fixed is not None:
            return Law("fixed", (), self.fixed)
        distribution = self.beta or self.gamma or self.normal or self.lognormal
        assert distribution is not None
        return distribution.law()


Inputs = dict[str, Annotated[Input, Or(NUMBER)]]
