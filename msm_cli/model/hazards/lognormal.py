"""The hazard of a time whose logarithm is normal."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from msm_cli.model.hazards.family import CurvedFamily

if TYPE_CHECKING:
    from msm_cli.arrays import Floats

START_GRID = (-6.0, 1.0, 141)  # of z: first, last and count. m(z) runs from 6e-9 to 1.5, and is wanted up to 1


class Lognormal(CurvedFamily):
    """q = m(z) / (sd t), with z = (log t - meanlog) / sd.

    m(z) = φ(z) / Φ(-z) is the inverse Mills ratio, and d log m / dz = m - z.
    """

    name = "lognormal"
    terms = ("meanlog", "log_sdlog")

    def curve(self, parameters: Floats, log_t: Floats) -> list[Floats]:
        import numpy as np
        from scipy.special import log_ndtr

        meanlog, log_sd = np.moveaxis(parameters, -1, 0)[..., None]
        z = (log_t - meanlog) * np.exp(-log_sd)
        log_mills = -0.5 * z * z - 0.5 * math.log(2 * math.pi) - log_ndtr(-z)
        log_hazard = log_mills - log_sd - log_t
        by_z = np.exp(log_mills) - z
        by_meanlog = -by_z * np.exp(-log_sd)
        by_log_sd = -by_z * z - 1.0
        return [log_hazard, by_meanlog, by_log_sd]

    def start(self, rate: float, typical: float) -> list[float]:
        """With sd = 1 / max(1, rate t), the meanlog at which m(z) = rate t sd."""
        import numpy as np
        from scipy.special import erfcx

        sd = 1.0 / max(1.0, rate * typical)
        grid = np.linspace(*START_GRID)
        log_mills = -np.log(erfcx(grid / math.sqrt(2)) * math.sqrt(math.pi / 2))
        z = float(np.interp(math.log(rate * typical * sd), log_mills, grid))
        return [math.log(typical) - sd * z, math.log(sd)]
