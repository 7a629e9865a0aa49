"""Made-up rows on which two models can be evaluated side by side, without the data that they were fitted to."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msm_cli.arrays import Column, Floats
from msm_cli.expressions.tree import Aggregate, Name, Node, Number, Operation, walk
from msm_cli.model.covariates import Covariates, Points, points_at
from msm_cli.model.model import Model
from msm_cli.spec.schema import TIME_IN_STATE, Spec

ROUNDING = 1e-9  # as a share of a range: values that are closer than this are the same


@dataclass(frozen=True)
class Rows:
    covariates: Covariates
    points: Points


@dataclass(frozen=True)
class Source:
    """A column that a model reads."""

    model: Model
    name: str
    definition: int  # see `definitions`

    @property
    def range(self) -> tuple[float, float]:
        return self.model.facts.ranges.get(self.name, (0.0, 1.0))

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

    def is_same_as(self, other: "Source") -> bool:
        """One name may have two definitions, or hold other numbers in another file."""
        if self.definition != other.definition or self.is_text != other.is_text:
            return False
        low, high = self.range
        ours, theirs = ([*each.range, each.model.facts.means.get(each.name, 0.0)] for each in (self, other))
        return bool(np.allclose(ours, theirs, rtol=0, atol=ROUNDING * (high - low)))


def made_up_rows(small: Model, large: Model, size: int, from_raw_columns: bool) -> tuple[Rows, Rows]:
    """The same rows as each model sees them. Columns that are not known to be the same are drawn independently.

    With `from_raw_columns`, derived covariates are computed from what they rest on, which shows how they are related.
    """
    rng = np.random.default_rng(0)
    marks = [*_landmarks(small), *_landmarks(large)]
    groups: list[list[Source]] = []
    for source in [*_sources(small, from_raw_columns), *_sources(large, from_raw_columns)]:
        group = next((group for group in groups if group[0].is_same_as(source)), None)
        if group is None:
            groups.append([source])
        else:
            group.append(source)
    columns = [_column(group, marks, size, rng) for group in groups]
    longest_stay = max(model.facts.longest_stay or 1.0 for model in (small, large))
    stay_breaks = [*small.hazards.breaks[TIME_IN_STATE], *large.hazards.breaks[TIME_IN_STATE]]
    stays = _between(_edges(0.0, longest_stay, marks, stay_breaks), size, rng)

    def as_seen_by(model: Model, times: Floats) -> Rows:
        table = {
            source.name: column
            for group, column in zip(groups, columns, strict=True)
            for source in group
            if source.model is model
        }
        return Rows(Covariates(model.spec, table), points_at(model.spec, np.arange(size), times, stays))

    small_times, large_times = _times(small, large, size, rng)
    return as_seen_by(small, small_times), as_seen_by(large, large_times)


def time_shift(small: Model, large: Model) -> float | None:
    """What `large` adds to every time of `small`; None if it is no constant, as between age and time since entry."""
    small_first, small_last = _time_range(small)
    large_first, large_last = _time_range(large)
    if math.isclose(small_last - small_first, large_last - large_first, rel_tol=ROUNDING):
        return large_first - small_first
    return None


def definitions(spec: Spec) -> dict[str, int]:
    """For each constant and derived name, a hash that two specs share only if they compute it in the same way."""
    known = {name: hash(repr(float(value))) for name, value in spec.constants.items()}
    for name, expression in spec.derive.items():
        known[name] = definition_of(expression.tree, known)
    return known


def definition_of(node: Node, known: dict[str, int]) -> int:
    """The same hash for any expression, given the `definitions` of its spec."""
    if isinstance(node, Name):
        return known.get(node.name, hash(("column", node.name.casefold())))
    if isinstance(node, Number):
        return hash(repr(float(node.value)))  # as text, since hash(-1.0) == hash(-2.0)
    if isinstance(node, Aggregate):
        return hash((node.function, definition_of(node.argument, known)))
    if isinstance(node, Operation):
        return hash((node.operator, *(definition_of(operand, known) for operand in node.operands)))
    return hash(node)


def _sources(model: Model, from_raw_columns: bool) -> list[Source]:
    spec = model.spec
    known = definitions(spec)
    calls = {node.name: definition_of(node, known) for node in _nodes(spec, spec.derive) if isinstance(node, Aggregate)}
    names: set[str] = set()
    for name in spec.held_parts(spec.model_names):
        if from_raw_columns and _can_be_computed(model, name):
            names |= _raw_columns(spec, name)
        else:
            names.add(name)
    return [Source(model, name, definition_of(Name(name), known | calls)) for name in sorted(names)]


def _raw_columns(spec: Spec, name: str) -> frozenset[str]:
    return spec.sources(name).difference(spec.derive, spec.constants)


def _can_be_computed(model: Model, name: str) -> bool:
    """Made-up rows have no blanks, and only such columns as the fit describes."""
    spec, facts = model.spec, model.facts
    nodes = _nodes(spec, spec.sources(name))
    if any(isinstance(node, Operation) and node.operator == "missing" for node in nodes):
        return False
    return all(column in facts.ranges or column in facts.texts for column in _raw_columns(spec, name))


def _nodes(spec: Spec, names: Iterable[str]) -> Iterator[Node]:
    """Of the definitions of those of these names that are derived."""
    for name in names:
        if name in spec.derive:
            yield from walk(spec.derive[name].tree)


def _landmarks(model: Model) -> list[float]:
    """Numbers at which something may jump or bend."""
    spec = model.spec
    written = [node.value for node in _nodes(spec, spec.derive) if isinstance(node, Number)]
    knots = [knot for term in model.hazards.splines for knot in term.spline.knots]
    return [*written, *spec.constants.values(), *knots]


def _column(group: Sequence[Source], marks: Sequence[float], size: int, rng: np.random.Generator) -> Column:
    levels = sorted({level for source in group for level in source.levels})
    if group[0].is_text:
        return pd.Categorical.from_codes(rng.integers(len(levels), size=size), levels)
    if levels:
        return rng.choice(np.array(levels, dtype=float), size)
    edges = _edges(*group[0].range, marks)
    on_an_edge = rng.random(size) < 0.25  # or x > 2 would pass for x >= 2
    return np.where(on_an_edge, rng.choice(edges, size), _between(edges, size, rng))


def _time_range(model: Model) -> tuple[float, float]:
    assert model.facts.time_range
    return model.facts.time_range


def _times(small: Model, large: Model, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    small_edges, large_edges = (
        _edges(*_time_range(model), _landmarks(model), model.hazards.breaks["time"]) for model in (small, large)
    )
    shift = time_shift(small, large)
    if shift is None:
        return _between(small_edges, size, rng), _between(large_edges, size, rng)
    times = _between(np.union1d(small_edges, large_edges - shift), size, rng)
    return times, times + shift


def _edges(low: float, high: float, marks: Sequence[float], breaks: Sequence[float] = ()) -> Floats:
    """The ends of a range and the marks within it, widened to reach beyond every break."""
    margin = (high - low) / 10
    beyond = [at - margin for at in breaks if at <= low] + [at + margin for at in breaks if at >= high]
    within = [mark for mark in marks if low < mark < high]
    return np.unique([low, high, *within, *breaks, *beyond])


def _between(edges: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Draws that fall equally often between each two neighbouring edges, however close they are."""
    widths = np.diff(edges)
    stretches = np.flatnonzero(widths > ROUNDING * widths.sum())
    if not len(stretches):
        return np.full(size, edges[0])
    chosen = rng.choice(stretches, size)
    return edges[chosen] + widths[chosen] * rng.random(size)
