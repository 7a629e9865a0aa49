"""What the rest of the package knows of a baseline hazard. A new family is one subclass, and a line in `registry`.

Checking a spec asks the families for their keys and terms, and must be quick. So those in the registry import numpy
only inside the methods that compute.

`parameters` always has the family's terms on its last axis, so that many draws go through at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from msm_cli.model.coefficients import Coefficient, Role
from msm_cli.spec.hazard_blocks import Hazard

if TYPE_CHECKING:
    from msm_cli.arrays import Floats
    from msm_cli.model.splines import Spline
    from msm_cli.notices import Notice


@dataclass(frozen=True)
class EarlyExcess:
    """Exact entries that bunch just after a common start, as deaths do after surgery."""

    start: float  # counted from `time.origin`
    wait: float  # from then until a tenth of the entries have happened


@dataclass(frozen=True)
class LevelShift:
    """What the parameters after the intercept add to the log-hazard at a typical time."""

    value: Floats  # [...]
    gradient: Floats  # [..., term]


class HazardFamily:
    """A baseline with log q(t) = intercept + the sum of factor * column(t). Otherwise, see `CurvedFamily`.

    A subclass gives `name`, `terms` and `columns`. All else has a default.
    """

    # In the spec.

    name: ClassVar[str]  # as in `hazard: gompertz`
    Settings: ClassVar[type[Hazard]] = Hazard  # its block; subclass that to add keys
    shared_keys: ClassVar[tuple[str, ...]] = ()  # the keys of `Hazard` itself that it reads, besides `form`

    def __init__(self, settings: Hazard, spline: Spline | None = None) -> None:
        self.settings = settings
        self.spline = spline  # if it `has_spline`, once the data have placed the knots

    def problems(self) -> Iterable[str]:
        """What is wrong with its settings taken together, and how to mend it."""
        return ()

    # Its coefficients.

    role: ClassVar[Role] = Role.BASELINE  # of the terms after the intercept

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of its parameters, the intercept first. Saved fits depend on their order."""
        raise NotImplementedError

    def coefficients(self, transition: str) -> list[Coefficient]:
        intercept, *others = self.terms
        return [
            Coefficient("hazard", transition, intercept, intercept, Role.INTERCEPT),
            *(Coefficient("hazard", transition, term, term, self.role) for term in others),
        ]

    # How it changes with time, which decides how it is integrated.

    is_constant: ClassVar[bool] = False
    stepwise: ClassVar[bool] = False  # constant between its breaks
    log_linear: ClassVar[bool] = False  # its one column is t itself, so stays are simulated by a formula
    singular: bool = False  # defined only for t > 0, and perhaps infinite at 0
    from_origin: bool = True  # t is time - origin; otherwise time on the data's own scale
    has_spline: ClassVar[bool] = False
    curved: ClassVar[bool] = False  # it has no intercept: see `CurvedFamily`

    @property
    def breaks(self) -> tuple[float, ...]:
        """The times at which it jumps."""
        return ()

    # Its log-hazard.

    @property
    def column_names(self) -> tuple[str, ...]:
        return self.terms[1:]

    def columns(self, t: Floats) -> Floats:
        """[column, point]: the functions of time that the log-hazard is made of."""
        raise NotImplementedError

    @property
    def has_own_factors(self) -> bool:
        """Whether they may be other than the parameters."""
        return type(self).factors is not HazardFamily.factors

    def factors(self, parameters: Floats) -> Floats:
        """[..., term]: the constant of the log-hazard, then what multiplies each column."""
        return parameters

    def factor_jacobian(self, parameters: Floats) -> Floats | None:
        """d factors / d parameters, as [factor, term]. None if the factors are the parameters."""
        return None

    # With `effects: time`, where q(t | x) = q(t / r) / r for a ratio of times r.

    has_time_scale: ClassVar[bool] = False  # its clock can be slowed; unless it is constant, it then gives `slowed`

    def slowed(self, parameters: Floats, columns: Floats, log_ratio: Floats) -> list[Floats]:
        """The log-hazard, then its derivative by each parameter, and last by log r; each as [..., point].

        `columns` are its own at t, as [column, point], and `log_ratio` is [..., point].
        """
        raise NotImplementedError

    def slowed_log_hazard(self, parameters: Floats, columns: Floats, log_ratio: Floats) -> Floats:
        """The first of `slowed`. Give this if the derivatives are costly, since predictions need none."""
        return self.slowed(parameters, columns, log_ratio)[0]

    # Estimating it.

    def level_shift(self, parameters: Floats, typical: float) -> LevelShift | None:
        """Give this if it is not linear in the parameters: the level at that time is then what is estimated."""
        return None

    def start(self, rate: float, typical: float) -> list[float]:
        """Parameters that give about this hazard at a typical time."""
        return [math.log(rate), *(0.0 for _ in self.terms[1:])]

    def further_starts(
        self, parameters: Floats, early_excess: Callable[[], EarlyExcess | None]
    ) -> Iterable[Sequence[float]]:
        """Starts from which another maximum than `parameters` may be reached. `early_excess` searches the data."""
        return ()

    # Terms with far values, at which the likelihood may be higher than at the maximum that a climb reaches.
    edges: ClassVar[tuple[tuple[str, float], ...]] = ()

    def runaway_terms(self, parameters: Floats) -> tuple[str, ...]:
        """Those that are so far on their way to infinity that a search should give up."""
        return ()

    def cautions(self, parameters: Floats, transition: str, in_continuous_time: bool) -> Iterable[Notice]:
        """Warnings about these estimates."""
        return ()

    # In words.

    @property
    def title(self) -> str:
        """As in "A Weibull hazard is defined only after 0"."""
        return self.name.capitalize()

    def description(self, on_clock: str) -> str:
        """Completes "The baseline hazard was ...". `on_clock` is empty, or " in the time since entry to the state"."""
        return f"{self.name}{on_clock}"

    def difference_from(self, other: HazardFamily) -> str | None:
        """Completes "..., which has ...", if another of the same family has settings that give other shapes."""
        return None if self == other else "other settings"

    # Transitions with equal families share their columns.

    def _identity(self) -> Hashable:
        """All that its columns depend on."""
        return tuple(value for _, value in self.settings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HazardFamily) and type(other) is type(self) and other._identity() == self._identity()

    def __hash__(self) -> int:
        return hash((self.name, self._identity()))


class CurvedFamily(HazardFamily):
    """A distribution on t > 0 whose log-hazard is no sum of fixed columns, so is computed afresh from log t.

    A subclass gives `name`, `terms`, `curve` and `start`. Its first parameter is the log of its scale of time.
    """

    curved = True
    singular = True
    has_time_scale = True

    def curve(self, parameters: Floats, log_t: Floats) -> list[Floats]:
        """The log-hazard, then its derivative by each parameter; each as [..., point]."""
        raise NotImplementedError

    def log_hazard(self, parameters: Floats, log_t: Floats) -> Floats:
        """The first of `curve`. Give this if the derivatives are costly, since predictions need none."""
        return self.curve(parameters, log_t)[0]

    def slowed(self, parameters: Floats, columns: Floats, log_ratio: Floats) -> list[Floats]:
        """A ratio of times multiplies the scale, so its derivative is the first parameter's."""
        log_hazard, by_log_scale, *by_others = self.curve(parameters, columns[0] - log_ratio)
        return [log_hazard - log_ratio, by_log_scale, *by_others, by_log_scale]

    def slowed_log_hazard(self, parameters: Floats, columns: Floats, log_ratio: Floats) -> Floats:
        return self.log_hazard(parameters, columns[0] - log_ratio) - log_ratio

    def start(self, rate: float, typical: float) -> list[float]:
        raise NotImplementedError

    def coefficients(self, transition: str) -> list[Coefficient]:
        return [Coefficient("hazard", transition, term, term, self.role) for term in self.terms]

    @property
    def column_names(self) -> tuple[str, ...]:
        """In messages, log t goes by the name of the second parameter, which sets the shape."""
        return self.terms[1:2]

    def columns(self, t: Floats) -> Floats:
        import numpy as np

        return np.log(t)[None]
