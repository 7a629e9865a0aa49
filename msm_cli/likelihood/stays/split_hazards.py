"""Each log-hazard as the sum of two sides:  log q(t, d | x) = log level(t | x) + log shape(d | x).

Here t is time and d the time in state. A shape can be integrated once, in a table, for all who share it. A column
that rests on both clocks, such as the age at entry t - d, is split as  c(t, 1) + [c(t0, d) - c(t0, 1)].
"""

from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.checked_design import checked_design
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.model.covariates import Points, points_at
from msm_cli.model.design import Baseline, Columns
from msm_cli.model.hazards.log_hazards import TransitionHazard
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.spec.schema import TIME_IN_STATE

LOG_INSTANT = 200.0  # each side is capped here, so that their products and sums stay finite
PROBES = 2000  # points at which a column on both clocks is checked to be such a sum
ROUNDING = 1e-9  # relative
GOLDEN = 0.6180339887  # its multiples, modulo 1, spread evenly


@dataclass(frozen=True)
class Side:
    """The terms of the levels, or those of the shapes."""

    model: Model
    terms: Ints  # in the order of their arrows
    arrow: Ints  # [term]: its place in `SplitHazards.arrows`
    remade: dict[int, TransitionHazard]  # those on this side, by the first of their columns

    def columns(self, point: ParameterVector, design: Floats) -> list[Floats]:
        """[point] for each term, from design[column, point]."""
        hazards = self.model.hazards
        by_number = dict(enumerate(design))
        for first, hazard in self.remade.items():
            by_number |= dict(enumerate(hazards.curve(hazard, point.values, design[hazards.n_held :]), first))
        return [by_number[column] for column in hazards.terms.column[self.terms].tolist()]

    def hazards(self, point: ParameterVector, columns: list[Floats], n_points: int) -> Floats:
        """[arrow, point]: this side's factor of each hazard."""
        logs = np.zeros((self.model.states.n_arrows, n_points))
        for arrow, factor, column in zip(self.arrow, point.factors[self.terms], columns, strict=True):
            if factor != 0:
                logs[arrow] += factor * column
        return np.exp(np.minimum(logs, LOG_INSTANT, out=logs), out=logs)


class SplitHazards:
    def __init__(self, model: Model) -> None:
        hazards = model.hazards
        self.model = model
        self.arrows = np.argsort(model.states.source, kind="stable")  # as the kernel wants them
        self._on_duration = [columns for columns in hazards.moving if self._reads(columns, TIME_IN_STATE)]
        on_time = [columns for columns in hazards.moving if self._reads(columns, "time")]
        self._on_both = [columns for columns in self._on_duration if columns in on_time]
        self.level_moves = bool(on_time)  # whether any level changes between rows

        shape_columns = hazards.places_of(self._on_duration)
        level_columns = hazards.places_of([c for c in hazards.held + hazards.moving if c not in self._on_duration])
        level_columns += hazards.places_of(self._on_both)
        in_levels: dict[int, TransitionHazard] = {}
        in_shapes: dict[int, TransitionHazard] = {}
        self._in_shapes = list(self._on_duration)
        first = hazards.n_columns
        for hazard in hazards.remade:
            its_columns = range(first, first + 1 + hazard.remade_span.stop - hazard.remade_span.start)
            sets = [hazard.baseline, *(hazard.effects if hazard.is_slowed else ())]
            if not any(columns in self._on_duration for columns in sets):
                in_levels[first] = hazard
                level_columns += its_columns
            elif any(columns in on_time for columns in sets):
                raise self._inseparable(f"`effects: time` in {hazard.label}")
            else:
                in_shapes[first] = hazard
                shape_columns += its_columns
                self._in_shapes += sets
            first = its_columns.stop
        self.level = self._side(level_columns, in_levels)
        self.shape = self._side(shape_columns, in_shapes)

    def _reads(self, columns: Columns, clock: str) -> bool:
        if isinstance(columns, Baseline):
            return columns.clock == clock
        spec = self.model.spec
        name_of_clock = spec.data.time if clock == "time" else clock
        return any(name_of_clock in spec.sources(name) for name in columns.names)

    def _side(self, columns: list[int], remade: dict[int, TransitionHazard]) -> Side:
        terms = self.model.hazards.terms
        arrow = np.argsort(self.arrows)[terms.transition]
        chosen = np.flatnonzero(np.isin(terms.column, columns))
        chosen = chosen[np.argsort(arrow[chosen], kind="stable")]
        return Side(self.model, chosen, arrow[chosen], remade)

    @property
    def shape_names(self) -> list[str]:
        """The names, other than the clocks, on which the shapes rest."""
        spec = self.model.spec
        sources = {source for columns in self._in_shapes for name in columns.names for source in spec.sources(name)}
        return sorted(source for source in sources if not spec.depends_on_time(source))

    def level_design(self, panel: Panel, points: Points) -> Floats:
        """[column, point], at points whose duration is 1."""
        return np.vstack([checked_design(self.model, panel, points, moving) for moving in (False, True)])

    def shape_design(self, panel: Panel, points: Points) -> Floats:
        """[column, point]"""
        design = self.level_design(panel, points)
        if self._on_both:
            split = self.model.hazards.places_of(self._on_both)
            design[split] -= self.level_design(panel, replace(points, duration=np.ones(len(points))))[split]
        return design

    def check_separable(self, panel: Panel, stretches: Stretches, longest_stay: float) -> None:
        """That what a duration adds to each column is the same at any time in these stretches."""
        if not self._on_both or not len(stretches):
            return
        count = np.arange(1, PROBES + 1)
        some = stretches.take(count * len(stretches) // (PROBES + 1))
        durations = longest_stay * (count * GOLDEN % 1)
        times = some.start + some.length / 2
        here = self.shape_design(panel, points_at(self.model.spec, some.row, times, durations))
        elsewhere = self.shape_design(
            panel, points_at(self.model.spec, some.row, np.roll(times, PROBES // 3), durations)
        )
        scale = self.level_design(panel, points_at(self.model.spec, some.row, times))
        for columns in self._on_both:
            places = self.model.hazards.places_of([columns])
            size = np.abs(scale[places]).max() + np.abs(here[places]).max()
            if np.abs(here[places] - elsewhere[places]).max() > ROUNDING * size:
                raise self._inseparable(columns.terms[0])

    def _inseparable(self, what: str) -> InputError:
        return self.model.spec.error(
            ("transitions",),
            f"Through {what}, the effect of `time_in_state` changes with time. Where times of entry are unknown on "
            "this graph, the effects of the two clocks must add. Give each its own term, or use a covariate's value "
            "at the first row, as in `first(age)`.",
        )
