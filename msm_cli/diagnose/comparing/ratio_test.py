"""The likelihood-ratio test of one fit against a smaller one.

If a smaller model is a special case of a larger one, and is true, the fall in -2 log L is chi-square on the
difference in edf (Wilks 1938). Where that fails, the p-value can be simulated: see `simulated_tests`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from msm_cli.callers import spelt
from msm_cli.diagnose.comparing import mixtures
from msm_cli.diagnose.comparing.comparable import ComparedFit
from msm_cli.diagnose.comparing.nesting import why_not_nested
from msm_cli.diagnose.comparing.shared_replicas import why_not_simulated
from msm_cli.diagnose.comparing.simulated_tests import NullDistribution
from msm_cli.model.model import Model

SAME_SIZE = 0.05  # degrees of freedom: a penalty makes edf a fraction
# How well a maximum of -2 log L is known, for up to so many subjects. Beyond, it grows as the root of their number.
ACCURACY = 0.02
ACCURATE_UP_TO_SUBJECTS = 1000
LOCAL_MAXIMUM = "that fits better, so this is at a local maximum. Try `fit.starts`"


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test, or a note on why there is none. The fields are columns of the table."""

    against: str = ""
    chi_square: float = math.nan
    df: float = math.nan
    p_value: float = math.nan
    # These three are shown only if p-values were simulated.
    p_value_mcse: float = math.nan
    replicates: int | None = None  # that were fitted
    failed: int | None = None
    note: str = ""

    @property
    def has_p_value(self) -> bool:
        return not math.isnan(self.p_value)


@dataclass(frozen=True)
class Contest:
    """Two fits of different sizes, and what is known of how their models are related."""

    small: ComparedFit
    large: ComparedFit
    small_model: Model
    large_model: Model
    not_nested: str | None  # why the smaller is no special case of the larger

    @classmethod
    def between(cls, small: ComparedFit, large: ComparedFit, small_model: Model, large_model: Model) -> "Contest":
        if small_model.hazards.random or large_model.hazards.random:
            return cls(small, large, small_model, large_model, not_nested=None)  # no chi-square is tried either way
        return cls(small, large, small_model, large_model, why_not_nested(small_model, large_model))

    @property
    def names(self) -> tuple[str, str]:
        return self.small.name, self.large.name

    @property
    def is_nested(self) -> bool:
        """A model with fewer classes counts as such, though its hazards are not examined."""
        if self.not_nested == mixtures.NUMBER_OF_CLASSES:
            return mixtures.adds_classes(self.small_model, self.large_model)
        return self.not_nested is None

    @property
    def can_be_simulated(self) -> bool:
        """Which of two unrelated models is taken as true must not rest on the data, as their edf do."""
        has_order = self.is_nested or self.small.n_parameters < self.large.n_parameters
        is_possible = why_not_simulated(self.small_model, self.large_model) is None
        return has_order and is_possible and not self._is_at_local_maximum

    def by_chi_square(self) -> RatioTest:
        from scipy.special import chdtrc

        if self._has_random_effects:
            return self._no_test(
                "with random effects the statistic is not chi-square. See the intervals of the sd and of the effects"
            )
        if self.not_nested and not self.is_nested:
            return self._no_test(self.not_nested)
        if self._is_at_local_maximum:
            return self._no_test(LOCAL_MAXIMUM)
        if self._df <= SAME_SIZE:
            return self._no_test("it is the same size")
        test = RatioTest(self.small.name, self._statistic, self._df)
        if _chose_lambda(self.small_model) or _chose_lambda(self.large_model):
            # In simulations a chi-square on the edf rejects a true Gompertz hazard about one time in three.
            why = "λ was chosen from the data, so the statistic is not chi-square and its p-value would be too small"
            return replace(test, note=self._no_test(why).note)
        if self.small_model.priors or self.large_model.priors:
            why = "priors draw the estimates away from the likelihood's maximum, so the statistic is not chi-square"
            return replace(test, note=self._no_test(why).note)
        if mixtures.adds_classes(self.small_model, self.large_model):
            return replace(test, note=self._no_test(mixtures.NUMBER_OF_CLASSES).note)
        notes = list(self._reservations())
        p_value = float(chdtrc(test.df, test.chi_square))
        on_boundary = mixtures.boundary_note(self.small_model, self.large_model)
        if on_boundary:
            notes.append(on_boundary)
            p_value = mixtures.boundary_p_value(test.chi_square, test.df)
        return replace(test, p_value=p_value, note="; ".join(notes))

    def by_simulation(self, null: NullDistribution) -> RatioTest:
        if self.is_nested:  # as the real statistic is
            null = replace(null, statistics=null.statistics.clip(min=0))
        observed = self._statistic
        test = RatioTest(
            self.small.name, observed, self._df, replicates=len(null.statistics), failed=len(null.failures)
        )
        if not null.is_usable:
            return replace(test, note=f"no test against {self.small.name}: most simulated cohorts could not be fitted")
        notes = []
        if null.n_as_large(observed) == 0:
            notes.append("no simulated statistic was as large, so p is the least that so many replicates can give")
        if null.failures:
            least, most = null.p_value_range(observed)
            notes.append(f"with the failed replicates, p could be from {least:.3g} to {most:.3g}")
        if not self.is_nested:
            notes.append(f"{self.small.name} is no special case of this, so a small p counts against it, not for this")
        error = null.monte_carlo_error(observed)
        return replace(test, p_value=null.p_value(observed), p_value_mcse=error, note="; ".join(notes))

    def without_simulation(self) -> RatioTest:
        """Where a simulated p-value was asked for and cannot be had. A chi-square's would pass for one."""
        reason = why_not_simulated(self.small_model, self.large_model)
        if reason and not self._is_at_local_maximum:
            return RatioTest(note=f"no simulated test against {self.small.name}: {reason}")
        return self.by_chi_square()

    def _no_test(self, reason: str) -> RatioTest:
        note = f"no test against {self.small.name}: {reason}"
        if self.can_be_simulated:
            note += f". {spelt('`--bootstrap 999`', '`bootstrap=999`')} gives a p-value by simulation"
        return RatioTest(note=note)

    @property
    def _statistic(self) -> float:
        fall = self.small.minus2loglik - self.large.minus2loglik
        return max(fall, 0.0) if self.is_nested else fall

    @property
    def _df(self) -> float:
        return self.large.edf - self.small.edf

    @property
    def _has_random_effects(self) -> bool:
        return bool(self.small_model.hazards.random or self.large_model.hazards.random)

    @property
    def _is_at_local_maximum(self) -> bool:
        """An unpenalised maximum over a wider family cannot be lower."""
        if self.not_nested or self._has_random_effects or self.large.has_splines or self.large_model.priors:
            return False
        accuracy = ACCURACY * max(1.0, math.sqrt(self.small.n_subjects / ACCURATE_UP_TO_SUBJECTS))
        return self.large.minus2loglik > self.small.minus2loglik + accuracy

    def _reservations(self) -> Iterator[str]:
        if self.small.has_splines or self.large.has_splines:
            yield "approximate, with splines' edf"
        more_moves = self.large_model.states.n_arrows > self.small_model.states.n_arrows
        if more_moves or _n_boundary_probabilities(self.large_model) > _n_boundary_probabilities(self.small_model):
            # The statistic is then a mixture of chi-squares, on these df and fewer (Self and Liang 1987).
            yield "p is too large, since a rate or probability of 0 is on the boundary"


def _chose_lambda(model: Model) -> bool:
    """Automatically, or from a list."""
    settings = [penalty.terms[0].smoothing for penalty in model.penalties]
    return any(setting == "auto" or (isinstance(setting, tuple) and len(set(setting)) > 1) for setting in settings)


def _n_boundary_probabilities(model: Model) -> int:
    return sum(observation.n_boundary_probabilities for observation in model.observations)
