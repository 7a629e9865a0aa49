"""Baseline hazard forms. To add one: a class here, a line in FORMS, and its name in the spec's schema.

A form's log baseline is `coefficients[0] + coefficients[1:] . columns(t)`, or else its `curve`.
Parameters have their terms on the last axis, so that many draws go through at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.splines import Spline


@dataclass(frozen=True)
class Form:
    """Exponential, log q = a; and the defaults for the other forms."""

    breaks: tuple[float, ...] = ()
    spline: Spline | None = None

    stepwise = True  # constant between its breaks
    singular = False  # defined only for t > 0, and perhaps infinite at 0
    from_origin = True  # t is time - origin; otherwise time on the data's own scale
    curved = False  # not linear in any function of its parameters: it has a `curve`

    @property
    def terms(self) -> tuple[str, ...]:
        return ("intercept",)

    def columns(self, t: Floats) -> Floats:
        return np.empty((0, len(t)))

    def coefficients(self, parameters: Floats) -> Floats:
        return parameters

    def jacobian(self, parameters: Floats) -> Floats:
        """Of `coefficients`."""
        return np.eye(len(parameters))

    def curve(self, parameters: Floats, columns: Floats) -> list[Floats]:
        """For a curved form: its log baseline, then the derivative of that by each parameter."""
        return []

    def bend(self, parameters: Floats, typical: float) -> tuple[Floats, Floats] | None:
        """What the other parameters add to the log-hazard at a typical t, if that is not linear; and its gradient."""
        return None

    def start(self, rate: float, typical: float) -> list[float]:
        """Parameters that give about this hazard."""
        return [math.log(rate)] + [0.0] * (len(self.terms) - 1)


class Gompertz(Form):
    """log q = a + b t"""

    stepwise = False
    terms = ("intercept", "slope")

    def columns(self, t: Floats) -> Floats:
        return t[None]


class Weibull(Form):
    """log q = a + log(shape) + (shape - 1) log t"""

    stepwise = False
    singular = True
    terms = ("intercept", "log_shape")

    def columns(self, t: Floats) -> Floats:
        return np.log(t)[None]

    def coefficients(self, parameters: Floats) -> Floats:
        return np.stack([parameters[..., 0] + parameters[..., 1], np.expm1(parameters[..., 1])], axis=-1)

    def jacobian(self, parameters: Floats) -> Floats:
        return np.array([[1.0, 1.0], [0.0, np.exp(parameters[1])]])

    def bend(self, parameters: Floats, typical: float) -> tuple[Floats, Floats]:
        log_shape, log_t = parameters[..., 1], math.log(typical)
        slope = np.exp(log_shape) * log_t
        return np.expm1(log_shape) * log_t, np.stack([np.zeros_like(slope), slope], axis=-1)


class Lognormal(Form):
    """q = density / survival = mills(z) / (sd t), with z = (log t - meanlog) / sd"""

    stepwise = False
    singular = True
    curved = True
    terms = ("meanlog", "log_sdlog")

    def columns(self, t: Floats) -> Floats:
        return np.log(t)[None]

    def curve(self, parameters: Floats, columns: Floats) -> list[Floats]:
        from scipy.special import log_ndtr

        meanlog, log_sd = parameters[..., 0, None], parameters[..., 1, None]
        z = (columns[0] - meanlog) * np.exp(-log_sd)
        log_mills = -0.5 * z * z - 0.5 * math.log(2 * math.pi) - log_ndtr(-z)
        by_z = np.exp(log_mills) - z
        return [log_mills - log_sd - columns[0], -by_z * np.exp(-log_sd), -by_z * z - 1.0]

    def start(self, rate: float, typical: float) -> list[float]:
        from scipy.special import erfcx

        # With sd = 1 / max(1, rate t), solve mills(z) = rate t sd.
        sd = 1.0 / max(1.0, rate * typical)
        z = np.linspace(-6.0, 1.0, 141)
        log_mills = -np.log(erfcx(z / math.sqrt(2)) * math.sqrt(math.pi / 2))
        return [math.log(typical) - sd * float(np.interp(math.log(rate * typical * sd), log_mills, z)), math.log(sd)]


class Piecewise(Form):
    """log q = a before the first break, and a + b[i] from break i to the next"""

    from_origin = False

    @property
    def terms(self) -> tuple[str, ...]:
        return ("intercept", *(f"from_{at:.15g}" for at in self.breaks))

    def columns(self, t: Floats) -> Floats:
        breaks = np.array(self.breaks)
        period = np.searchsorted(breaks - 1e-13 * np.abs(breaks), t, side="right")  # a cut may round to just before
        return (period == np.arange(1, len(breaks) + 1)[:, None]).astype(float)


class SplineForm(Form):
    """log q = a + a centred penalised spline"""

    stepwise = False
    from_origin = False

    @property
    def terms(self) -> tuple[str, ...]:
        assert self.spline
        return ("intercept", *(f"spline.{index + 1}" for index in range(self.spline.width)))

    def columns(self, t: Floats) -> Floats:
        assert self.spline
        return self.spline.columns(t)


FORMS: dict[str, type[Form]] = {
    "exponential": Form,
    "gompertz": Gompertz,
    "weibull": Weibull,
    "lognormal": Lognormal,
    "piecewise": Piecewise,
    "spline": SplineForm,
}
