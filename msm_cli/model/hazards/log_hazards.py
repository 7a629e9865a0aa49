"""Every log-hazard of a model, as a sum of terms: factor * design column.

`equals` only adds terms. A curved form adds columns that are remade for each parameter vector: its value, with
factor 1, and its derivatives, with factor 0, which serve only the scores.
"""

import math
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints
from msm_cli.expressions.expression import Expression
from msm_cli.model.covariates import Covariates, Points
from msm_cli.model.design import Baseline, Columns, Product, SmoothEffect, design, effects, make_spline
from msm_cli.model.facts import DataFacts
from msm_cli.model.hazards.family import FORMS, Form
from msm_cli.model.parameters import Coefficient
from msm_cli.model.splines import Spline
from msm_cli.spec.schema import TIME_IN_STATE, Smoothing, Spec


@dataclass(frozen=True)
class SplineTerm:
    target: str
    name: str  # "spline", or "smooth(x)"
    axis: str  # "time", "time_in_state" or the covariate
    spline: Spline
    smoothing: Smoothing
    span: slice  # its coefficients


@dataclass(frozen=True)
class Hazard:
    """A transition with coefficients of its own."""

    label: str
    baseline: Baseline
    span: slice  # the baseline's coefficients
    sets: tuple[Columns, ...]  # a column for each of its coefficients, from `span.start` on

    @property
    def form(self) -> Form:
        return self.baseline.form


class Hazards:
    def __init__(self, spec: Spec, facts: DataFacts) -> None:
        self.spec = spec
        self.coefficients: list[Coefficient] = []
        self.splines: list[SplineTerm] = []
        self.own = [self._add(label, facts) for label, move in spec.transitions.items() if move.equals is None]
        self.curved = [hazard for hazard in self.own if hazard.form.curved]
        self.source, self.target = np.array(spec.graph.moves, dtype=np.int64).T.copy()

        sets = dict.fromkeys([Product(), *(columns for hazard in self.own for columns in hazard.sets)])
        self.moving = [columns for columns in sets if columns.terms and self._moves(columns)]
        self.held = [columns for columns in sets if columns.terms and not self._moves(columns)]
        widths = [len(columns.terms) for columns in self.held + self.moving]
        self._first_column = dict(zip(self.held + self.moving, np.cumsum([0, *widths]).tolist(), strict=False))
        self.n_held, self.n_columns = sum(widths[: len(self.held)]), sum(widths)
        self._list_terms()
        self._describe_time()

    def _moves(self, columns: Columns) -> bool:
        return isinstance(columns, Baseline) or any(self.spec.depends_on_time(name) for name in columns.names)

    def _add(self, label: str, facts: DataFacts) -> Hazard:
        move, path, first = self.spec.transitions[label], ("transitions", label), len(self.coefficients)
        spline = None
        if move.hazard.form == "spline":
            spline = make_spline(self.spec, facts, move.clock, move.hazard, (*path, "hazard"))
            span = slice(first + 1, first + 1 + spline.width)
            self.splines.append(SplineTerm(label, "spline", move.clock, spline, move.hazard.smoothing, span))
        baseline = Baseline(FORMS[move.hazard.form](move.hazard.breaks, spline), move.clock)
        for term in baseline.form.terms:
            penalised = term.startswith("spline.")
            self.coefficients.append(Coefficient("hazard", label, term, "spline" if penalised else term, penalised))
        sets: list[Columns] = [Product(), baseline]
        for covariate in move.covariates:
            for columns in effects(self.spec, facts, covariate, (*path, "covariates")):
                at, smooth = len(self.coefficients), isinstance(columns, SmoothEffect)
                if isinstance(columns, SmoothEffect) and not isinstance(covariate, str):
                    name, span = columns.name, slice(at, at + columns.spline.width)
                    settings = (columns.spline, covariate.smoothing, span)
                    self.splines.append(SplineTerm(label, f"smooth({name})", name, *settings))
                family = ":".join(columns.names)
                self.coefficients += [Coefficient("hazard", label, name, family, smooth) for name in columns.terms]
                sets.append(columns)
        return Hazard(label, baseline, slice(first, first + len(baseline.form.terms)), tuple(sets))

    def _list_terms(self) -> None:
        """Each term's transition and column, and its factor as a linear function of the forms' coefficients."""
        unit, extra = np.eye(len(self.coefficients)), self.n_columns
        own: dict[str, list[tuple[int, Floats, float, Floats]]] = {}  # column, factor's map, offset, and its slope
        for hazard in self.own:
            columns = [self._first_column[s] + i for s in hazard.sets for i in range(len(s.terms))]
            terms = [(c, unit[i], 0.0, unit[i]) for i, c in enumerate(columns, hazard.span.start)]
            if hazard.form.curved:
                size, nothing = len(hazard.form.terms), unit[0] * 0
                slopes = [(extra + 1 + i, nothing, 0.0, unit[hazard.span.start + i]) for i in range(size)]
                terms, extra = [(extra, nothing, 1.0, nothing), *slopes, *terms[size:]], extra + 1 + size
            own[hazard.label] = terms
        rows = []
        for move, label in enumerate(self.spec.transitions):
            log_factor, powers = self.spec.equalities.get(label, (0.0, {label: 1.0}))
            if log_factor:
                rows.append((move, 0, unit[0] * 0, log_factor, unit[0] * 0))
            for other, power in powers.items():
                rows += [(move, c, power * a, power * b, power * slope) for c, a, b, slope in own[other]]
        moves, places, self._factor_map, self._factor_offset, self._slope_map = map(np.array, zip(*rows, strict=True))
        self.terms: Ints = np.column_stack([moves, places, np.arange(len(rows))]).astype(np.int64)
        self.held_terms = self.terms[places < self.n_held]
        self.moving_terms = self.terms[places >= self.n_held] - [0, self.n_held, 0]

    def _describe_time(self) -> None:
        """How the hazards change with time, which decides where and how finely they are integrated."""
        spec = self.spec
        clocks = {"time": spec.data.time, TIME_IN_STATE: TIME_IN_STATE}
        moving = {
            name: spec.expanded(name) for columns in self.moving for name in columns.names if spec.depends_on_time(name)
        }
        self.stepwise = all(hazard.form.stepwise for hazard in self.own) and all(
            expression.is_step_in(set(clocks.values())) for expression in moving.values()
        )
        switches = {switch.text: switch for expression in moving.values() for switch in expression.switches()}
        self.switches: list[Expression] = [s for s in switches.values() if s.names & set(clocks.values())]
        turns = {turn.text: turn for expression in moving.values() for turn in expression.turning_points()}
        self.turning_points = [turn for turn in turns.values() if turn.names & set(clocks.values())]
        self.breaks = {
            clock: sorted({at for hazard in self.own if hazard.baseline.clock == clock for at in hazard.form.breaks})
            for clock in clocks
        }
        self.knots = {(term.axis, term.spline.knots) for term in self.splines if term.name == "spline"}
        # The readings of each clock at which some hazard may be infinite.
        self.poles: dict[str, set[float]] = {clock: set() for clock in clocks}
        for clock, name in clocks.items():
            if any(hazard.form.singular and hazard.baseline.clock == clock for hazard in self.own):
                self.poles[clock].add(spec.time.origin if clock == "time" else 0.0)
            if any(expression.may_be_singular_in({name}) for expression in moving.values()):
                self.poles[clock].add(0.0)

    def coefficients_of(self, term: int) -> Ints:
        return np.flatnonzero(self._slope_map[term])

    def factors(self, values: Floats) -> Floats:
        """Each term's factor, from the model's coefficients; a row for each draw if `values` has."""
        linear = values[..., : len(self.coefficients)].copy()
        for hazard in self.own:
            linear[..., hazard.span] = hazard.form.coefficients(linear[..., hazard.span])
        return linear @ self._factor_map.T + self._factor_offset

    def jacobian(self, values: Floats) -> Floats:
        """Carries scores by term to scores by hazard coefficient."""
        jacobian = self._slope_map.copy()
        for hazard in self.own:
            if type(hazard.form).jacobian is not Form.jacobian:
                jacobian[:, hazard.span] = jacobian[:, hazard.span] @ hazard.form.jacobian(values[hazard.span])
        return jacobian

    def curves(self, values: Floats, moving: Floats) -> list[list[Floats]]:
        """The remade columns of each curved form, from the `moving` columns."""
        firsts = [self._first_column[hazard.baseline] - self.n_held for hazard in self.curved]
        return [
            hazard.form.curve(values[..., hazard.span], moving[first : first + len(hazard.baseline.terms)])
            for hazard, first in zip(self.curved, firsts, strict=True)
        ]

    def design(self, covariates: Covariates, points: Points) -> Floats:
        return design(self.held + self.moving, covariates, points)

    def log_hazards(self, values: Floats, columns: Floats) -> Floats:
        """[draw, transition, point] from values[draw] and the `design`; without the first axis for a single vector."""
        factors = self.factors(values)
        moves, places = self.terms[:, 0], self.terms[:, 1]
        weights = np.zeros((max(self.n_columns, places.max() + 1), len(self.source), *values.shape[:-1]))
        np.add.at(weights, (places, moves), factors.T)
        fixed = weights[: self.n_columns].T
        result = (fixed.reshape(-1, self.n_columns) @ columns).reshape(*fixed.shape[:-1], -1)
        at = self.n_columns
        for curve in self.curves(values, columns[self.n_held :]):
            for move in moves[places == at]:
                result[..., move, :] += weights[at, move][..., None] * curve[0]
            at += len(curve)
        return result

    def typical(self, hazard: Hazard, facts: DataFacts) -> float:
        value = facts.typical.get(hazard.baseline.clock, 1.0)
        return value if 0 < value < math.inf else 1.0
