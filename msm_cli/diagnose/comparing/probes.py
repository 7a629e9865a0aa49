"""Probes: made-up rows on which two models can be evaluated side by side, without the data that they were fitted to."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.diagnose.comparing.definitions import definition_of, definitions
from msm_cli.expressions.tree import Aggregate, Name, Node, Number, Operation, walk
from msm_cli.model.covariates import CovariateTable, Points, points_at
from msm_cli.model.model import Model
from msm_cli.spec.schema import TIME_IN_STATE, Spec

SEED = 0  # not the spec's: whether two models are nested must not depend on it
ROUNDING = 1e-9  # as a share of a range: values that are closer than this are the same
SHARE_ON_EDGES = 0.25  # of a numeric column's values; without any, x > 2 would pass for x >= 2
MARGINS_IN_A_RANGE = 10  # probes reach a margin beyond a break that lies outside the data


@dataclass(frozen=True)
class Probes:
    covariates: CovariateTable
    points: Points


@dataclass(frozen=True)
class _ModelInput:
    """A column that a model reads."""

    model: Model
    name: str
    definition: int  # see `definitions`

    @property
    def range(self) -> tuple[float, float]:
        return self.model.facts.ranges.get(self.name, (0.0, 1.0))

    @property
    def mean(self) -> float:
        return self.model.facts.means.get(self.name, 0.0)

    @property
    def is_text(self) -> bool:
        facts = self.model.facts
        return self.name not in facts.ranges and (self.name in facts.texts or self.name in facts.levels)

    @property
    def levels(self) -> tuple[str, ...]:
        """All of its values, if the fit recorded them."""
        facts = self.model.facts
        if self.name in facts.levels:
            return facts.levels[self.name]
        if self.name in facts.texts:
            return facts.texts[self.name]
        if self.name in facts.varying:  # `shares` are of first rows only
            return ()
        return tuple(facts.shares.get(self.name, ()))

    def is_same_as(self, other: "_ModelInput") -> bool:
        """One name may have two definitions, or hold other numbers in another file."""
        if self.definition != other.definition or self.is_text != other.is_text:
            return False
        low, high = self.range
        tolerance = ROUNDING * (high - low)
        return bool(np.allclose([*self.range, self.mean], [*other.range, other.mean], rtol=0, atol=tolerance))


def make_probes(small: Model, large: Model, size: int, from_raw_columns: bool) -> tuple[Probes, Probes]:
    """The same rows as each model sees them. Columns that are not known to be the same are drawn independently.

    With `from_raw_columns`, derived covariates are computed from what they rest on, which shows how they are related.
    """
    rng = np.random.default_rng(SEED)
    landmarks = [*_landmarks(small), *_landmarks(large)]
    column_of: dict[_ModelInput, Column] = {}
    for alike in _grouped_by_sameness([*_inputs(small, from_raw_columns), *_inputs(large, from_raw_columns)]):
        column_of |= dict.fromkeys(alike, _draw_column(alike, landmarks, size, rng))
    stays = _draw_stays(small, large, landmarks, size, rng)
    small_times, large_times = _draw_times(small, large, size, rng)

    def as_seen_by(model: Model, times: Floats) -> Probes:
        table = {read.name: column for read, column in column_of.items() if read.model is model}
        return Probes(CovariateTable(model.spec, table), points_at(model.spec, np.arange(size), times, stays))

    return as_seen_by(small, small_times), as_seen_by(large, large_times)


def time_shift(small: Model, large: Model) -> float | None:
    """What `large` adds to every time of `small`; None if it is no constant, as between age and time since entry."""
    small_first, small_last = _time_range(small)
    large_first, large_last = _time_range(large)
    if math.isclose(small_last - small_first, large_last - large_first, rel_tol=ROUNDING):
        return large_first - small_first
    return None


def _time_range(model: Model) -> tuple[float, float]:
    assert model.facts.time_range
    return model.facts.time_range


# Which columns to make up.


def _inputs(model: Model, from_raw_columns: bool) -> list[_ModelInput]:
    spec = model.spec
    known = definitions(spec)
    aggregates = [node for node in _nodes(spec, spec.derive) if isinstance(node, Aggregate)]
    known |= {node.name: definition_of(node, known) for node in aggregates}
    names: set[str] = set()
    for name in spec.held_parts(spec.model_names):
        if from_raw_columns and _can_be_computed(model, name):
            names |= _raw_columns(spec, name)
        else:
            names.add(name)
    return [_ModelInput(model, name, definition_of(Name(name), known)) for name in sorted(names)]


def _grouped_by_sameness(inputs: Iterable[_ModelInput]) -> list[list[_ModelInput]]:
    groups: list[list[_ModelInput]] = []
    for read in inputs:
        alike = next((group for group in groups if group[0].is_same_as(read)), None)
        if alike is None:
            groups.append([read])
        else:
            alike.append(read)
    return groups


def _raw_columns(spec: Spec, name: str) -> frozenset[str]:
    return spec.sources(name).difference(spec.derive, spec.constants)


def _can_be_computed(model: Model, name: str) -> bool:
    """Probes have no blanks, and only such columns as the fit describes."""
    spec = model.spec
    nodes = _nodes(spec, spec.sources(name))
    if any(isinstance(node, Operation) and node.operator == "missing" for node in nodes):
        return False
    return all(column in model.facts.ranges or column in model.facts.texts for column in _raw_columns(spec, name))


def _nodes(spec: Spec, names: Iterable[str]) -> Iterator[Node]:
    """Every part of the definitions of those of these names that are derived."""
    for name in names:
        if name in spec.derive:
            yield from walk(spec.derive[name].tree)


# Drawing their values.


def _landmarks(model: Model) -> list[float]:
    """Numbers at which something may jump or bend."""
    spec = model.spec
    written = [node.value for node in _nodes(spec, spec.derive) if isinstance(node, Number)]
    knots = [knot for term in model.hazards.splines for knot in term.spline.knots]
    return [*written, *spec.constants.values(), *knots]


def _draw_column(
    alike: Sequence[_ModelInput], landmarks: Sequence[float], size: int, rng: np.random.Generator
) -> Column:
    levels = sorted({level for read in alike for level in read.levels})
    if alike[0].is_text:
        return pd.Categorical.from_codes(rng.integers(len(levels), size=size), levels)
    if levels:
        return rng.choice(np.array(levels, dtype=float), size)
    edges = _edges(*alike[0].range, landmarks)
    on_an_edge = rng.random(size) < SHARE_ON_EDGES
    return np.where(on_an_edge, rng.choice(edges, size), _draw_between(edges, size, rng))


def _draw_stays(small: Model, large: Model, landmarks: Sequence[float], size: int, rng: np.random.Generator) -> Floats:
    """Times in state."""
    longest = max(model.facts.longest_stay or 1.0 for model in (small, large))
    breaks = [*small.hazards.breaks[TIME_IN_STATE], *large.hazards.breaks[TIME_IN_STATE]]
    return _draw_between(_edges(0.0, longest, landmarks, breaks), size, rng)


def _draw_times(small: Model, large: Model, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """On each model's scale: the same moments if one is a shift of the other, and otherwise unrelated ones."""
    shift = time_shift(small, large)
    if shift is None:
        return _draw_between(_time_edges(small), size, rng), _draw_between(_time_edges(large), size, rng)
    times = _draw_between(np.union1d(_time_edges(small), _time_edges(large) - shift), size, rng)
    return times, times + shift


def _time_edges(model: Model) -> Floats:
    return _edges(*_time_range(model), _landmarks(model), model.hazards.breaks["time"])


def _edges(low: float, high: float, landmarks: Sequence[float], breaks: Sequence[float] = ()) -> Floats:
    """The ends of a range and the landmarks within it, widened to reach beyond every break."""
    margin = (high - low) / MARGINS_IN_A_RANGE
    below = [time - margin for time in breaks if time <= low]
    above = [time + margin for time in breaks if time >= high]
    within = [landmark for landmark in landmarks if low < landmark < high]
    return np.unique([low, high, *within, *breaks, *below, *above])


def _draw_between(edges: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Draws that fall equally often between each two neighbouring edges, however close they are."""
    widths = np.diff(edges)
    stretches = np.flatnonzero(widths > ROUNDING * widths.sum())
    if len(stretches) == 0:
        return np.full(size, edges[0])
    chosen = rng.choice(stretches, size)
    return edges[chosen] + widths[chosen] * rng.random(size)
