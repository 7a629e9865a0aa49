"""What a model takes from its data besides the estimates. It is saved with a fit, and holds nothing of any subject."""

from collections.abc import Collection

from pydantic import BaseModel, ConfigDict

from msm_cli.data.life_table import LifeTable
from msm_cli.expressions.tokens import is_number


class Histogram(BaseModel):
    """Counts of rows or of subjects, in equal bins."""

    model_config = ConfigDict(frozen=True)

    low: float
    high: float
    counts: tuple[int, ...]


class AtRisk(BaseModel):
    """How far the data reach among those in one state."""

    model_config = ConfigDict(frozen=True)

    times: tuple[float, float]
    longest_stay: float | None = None  # in a semi-Markov model


class TermBounds(BaseModel):
    """Over the first rows: low <= the term - the sum of each slope times its term <= high."""

    model_config = ConfigDict(frozen=True)

    term: str
    slopes: dict[str, float] = {}
    low: float
    high: float


class HazardCeiling(BaseModel):
    """The free parameters at which a hazard that heads for zero is at its upper bound."""

    model_config = ConfigDict(frozen=True)

    transition: str
    free: tuple[float, ...]


class DataFacts(BaseModel):
    """The names of these fields are part of the saved format."""

    model_config = ConfigDict(frozen=True)

    levels: dict[str, tuple[str, ...]] = {}  # of each factor, the reference first
    outcome_levels: dict[str, tuple[str, ...]] = {}  # and those of each categorical outcome
    knots: dict[str, tuple[float, ...]] = {}  # by `splines.knots_key`
    first_states: tuple[str, ...] = ()  # the states that occur at first rows
    typical: dict[str, float] = {}  # a central value of each clock, at which a family's level is measured
    time_range: tuple[float, float] | None = None
    longest_stay: float | None = None  # how far `time_in_state` reaches
    ranges: dict[str, tuple[float, float]] = {}  # of each numeric column
    moving_ranges: dict[str, tuple[float, float]] = {}  # of the numbers that are derived from time, over all rows
    means: dict[str, float] = {}  # at first rows, weighted
    shares: dict[str, dict[str, float]] = {}  # of the levels at first rows, for columns with few values
    texts: dict[str, tuple[str, ...]] = {}  # the values of each text column
    varying: tuple[str, ...] = ()  # columns that change within subjects but do not move with time
    rising: tuple[str, ...] = ()  # those of them that rise in step with time
    histograms: dict[str, Histogram] = {}  # along "time", "time_in_state" and each "smooth(x)"
    at_risk: dict[str, AtRisk] = {}  # by the state that is left
    risk_sets: dict[str, dict[str, Histogram]] = {}  # numbers in each living state, along each clock
    # [direction, coefficient]: those in which the likelihood is flat; each changes some linear predictor by 1 or more
    flat_directions: tuple[tuple[float, ...], ...] = ()
    too_fast: tuple[str, ...] = ()  # the transitions whose rates have no upper bound, for anyone
    ceilings: tuple[HazardCeiling, ...] = ()
    first_row_bounds: tuple[TermBounds, ...] = ()  # of the time and the terms of `initial_state`
    life_table: LifeTable | None = None  # so that a fit outlives the table's file


def level_name(value: object) -> str:
    """A factor's level as text: 1.0 is "1"."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def matching_level(typed: str, levels: Collection[str]) -> str | None:
    """The level that a user means: as typed, or else whatever its case or its spelling as a number."""
    spellings = [typed, typed.strip().casefold()]
    if is_number(typed):
        spellings.append(level_name(float(typed)))
    by_spelling = {level.casefold(): level for level in levels}
    by_spelling |= {level: level for level in levels}  # an exact match wins
    return next((by_spelling[spelling] for spelling in spellings if spelling in by_spelling), None)
