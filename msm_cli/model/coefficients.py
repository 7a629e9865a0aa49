"""A coefficient as users see it: where it acts, what it is called, and what it does."""

from dataclasses import dataclass
from enum import Enum, auto

INTERCEPT = "intercept"  # the term's name, in specs and in tables


class Role(Enum):
    INTERCEPT = auto()  # adds a constant to a log-hazard or to a log-odds
    BASELINE = auto()  # any other parameter of a baseline distribution: a slope, a shape, a lognormal's mean
    STEP = auto()  # the log hazard ratio of a later period to the first
    SPLINE = auto()  # a penalised part of a spline, in time or in a covariate; it means nothing alone
    EFFECT = auto()  # of a covariate
    RANDOM = auto()  # the effect of one level of a random covariate


@dataclass(frozen=True)
class Coefficient:
    part: str  # of the model: "hazard", or the name of a model of the records
    target: str  # the transition or state that it acts on
    term: str
    stem: str  # what a constraint calls it and its siblings: "dx" for "dx(IHD)", "spline" for "spline.3"
    role: Role
    on_time: bool = False  # an effect under `effects: time`, whose exponential is a ratio of times

    @property
    def is_intercept(self) -> bool:
        return self.role is Role.INTERCEPT

    @property
    def is_baseline(self) -> bool:
        """Whether it describes the reference subject, so that its exponential is no hazard ratio or odds ratio."""
        return self.role in (Role.INTERCEPT, Role.BASELINE)

    @property
    def penalised(self) -> bool:
        return self.role in (Role.SPLINE, Role.RANDOM)

    @property
    def name(self) -> str:
        """Its term, or the whole spline or random effect that it is a part of."""
        if self.role is Role.RANDOM:
            return self.stem
        return self.term.rpartition(".")[0] if self.penalised else self.term

    def answers_to(self, name: str) -> bool:
        """Whether a constraint on this name applies to it."""
        return any(unordered(name) == unordered(alias) for alias in (self.term, self.stem, self.name))

    def __str__(self) -> str:
        where = f"{self.term} on {self.target}"
        return where if self.part == "hazard" else f"{where} ({self.part})"


def unordered(term: str) -> tuple[str, ...]:
    """The names in an interaction, sorted: a:b and b:a are one product."""
    return tuple(sorted(name.strip() for name in term.split(":")))
