"""What a fit's likelihood is the probability of. Two fits can be compared only if this is the same."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from msm_cli.model.observations.registry import OBSERVATIONS

SAME_SUM = 1e-9  # relative: a shift of the origin, or another order of subjects, rounds a sum of times differently


@dataclass(frozen=True)
class Fingerprint:
    """It is saved with the fit, so it holds only sums over all subjects. The fields are the keys in summary.json."""

    records: str  # a hash of everyone's sequence of recorded states
    intervals: list[float]  # the total time between rows, and the same with a pseudo-random weight on each interval
    exact_times: str  # a hash of which rows have exact times
    all_entries_seen: list[str]  # the codes of the living states that nobody can have entered unseen
    # For each observation with a `fingerprint_key`: whether the likelihood includes its probability.
    first_state: bool
    selection: bool
    onset: str  # the onset method; a Markov model's likelihood is that of "integrate"
    healthy_at: float | None  # a weighted sum of the times from `healthy_at` to entry, if those are taken as data
    grid: str | None  # None where every grid gives the same likelihood
    outcomes: list[str] | None = None  # for each, a hash of its values and of what they are taken for
    prompted: str | None = None  # a hash of which visits were prompted, if their times are in the likelihood

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Fingerprint":
        return cls(**{key.name: saved[key.name] for key in fields(cls) if key.name in saved})

    def as_dict(self) -> dict[str, Any]:
        saved = asdict(self)
        if self.outcomes is None:
            del saved["outcomes"]
        if self.prompted is None:
            del saved["prompted"]
        return saved

    def has_same_rows(self, other: "Fingerprint") -> bool:
        """Whether both are of the same states at the same times, up to a shift of each subject's times."""
        return self.records == other.records and self._has_same_intervals(other)

    def _has_same_intervals(self, other: "Fingerprint") -> bool:
        return bool(np.allclose(self.intervals, other.intervals, rtol=SAME_SUM, atol=0))

    def differences(self, other: "Fingerprint") -> Iterator[str]:
        """Each way in which the two likelihoods are of different things, with its remedy; the most basic first."""
        if self.records != other.records:
            yield (
                "their rows hold different states. "
                "Give both the same data, codes, `data.censored` and `data.impossible`."
            )
        if self.outcomes != other.outcomes:
            yield (
                "their outcomes differ, or are counts in one and continuous in the other. Give both the same columns, "
                "on the same scale: `family: lognormal` can be set against `normal`, but a derived log cannot."
            )
        if not self._has_same_intervals(other):
            yield (
                "their times differ, in unit or otherwise, and -2 log L depends on the unit. Give both the same times."
            )
        if self.exact_times != other.exact_times or self.all_entries_seen != other.all_entries_seen:
            yield "they take different times as exact. Give both the same `exact_entry`, `undated` and `continuous`."
        if self.prompted != other.prompted:
            yield (
                "they have the times of different visits in their likelihoods. Give both the same "
                "`prompted_visits.rows`. Equal rates, by `constraints`, stand for visits that are not informative."
            )
        for kind in OBSERVATIONS:
            key = kind.fingerprint_key
            if key and getattr(self, key) != getattr(other, key):
                yield kind.why_incomparable
        if self.onset != other.onset:
            yield (
                "their onset methods give likelihoods of different things. Use `integrate`, which a Markov fit matches."
            )
        if not np.isclose(self.healthy_at or 0.0, other.healthy_at or 0.0, rtol=SAME_SUM, atol=0):
            yield f"`onset.method: {self.onset}` takes `healthy_at` as data, and theirs differ. Give both the same."
        if self.grid and other.grid and self.grid != other.grid:
            yield f"their grids differ ({self.grid}; and {other.grid}), which alone moves -2 log L. Give both the same."
