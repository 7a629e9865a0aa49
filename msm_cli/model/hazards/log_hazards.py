"""Every log-hazard of a model:  log q(t | x) = log baseline(t) + the sum of effect * covariate(t).

The design has a row of values for each column: first the `held` ones, which stay as they are from one row of data to
the next, then the `moving` ones, which depend on time. After those, each curved family adds columns that are remade
for every parameter vector: its log-hazard, with factor 1, and its derivatives, with factor 0, which serve the scores.

Under `effects: time`, log q(t | x) = log baseline(t / r) - log r, where log r is the sum of effect * covariate. That
is no sum of fixed columns either, so it is remade in the same way, and its covariates count among the moving columns.
Only a constant baseline stays linear: its effects just change sign.

A life table's log-hazard is one more moving column, with factor 1: on the transition's own arrow for `only` and
`multiply`, and on its second arrow for `add`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.expressions.expression import Expression
from msm_cli.model.coefficients import Coefficient
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.design import Baseline, Columns, Product, design, make_spline, products, smooth_effects
from msm_cli.model.facts import DataFacts
from msm_cli.model.hazards.family import CurvedFamily, HazardFamily
from msm_cli.model.hazards.terms import HazardTerms, Term
from msm_cli.model.parameters import Bend
from msm_cli.model.random_effects import RandomTerm, random_levels
from msm_cli.model.splines import Spline, state_for_knots
from msm_cli.model.states import StateSpace
from msm_cli.model.table_hazard import TableHazard
from msm_cli.model.visit_rates import VisitRate, visit_rates
from msm_cli.notices import Notice
from msm_cli.spec.hazard_blocks import Smooth, Smoothing
from msm_cli.spec.random_block import RandomEffect
from msm_cli.spec.schema import TIME_IN_STATE, Spec


@dataclass(frozen=True)
class SplineTerm:
    target: str  # its transition
    name: str  # "spline", "smooth(x)" or "smooth(x):treated"
    axis: str  # "time", "time_in_state" or the covariate
    spline: Spline
    smoothing: Smoothing
    span: slice  # its coefficients
    is_baseline: bool  # otherwise it is the smooth effect of a covariate
    by: Product | None = None  # the covariate, or level, whose effect follows the spline


@dataclass(frozen=True)
class TransitionHazard:
    """The hazard of a transition that has coefficients of its own."""

    label: str
    transition: int  # its place among all the transitions
    baseline: Baseline
    effects: tuple[Columns, ...]  # their coefficients follow the baseline's
    span: slice  # the baseline's coefficients
    typical: float  # a central reading of its clock
    on_time: bool  # its effects are the logs of ratios of times

    @property
    def effects_span(self) -> slice:
        return slice(self.span.stop, self.span.stop + sum(len(columns.terms) for columns in self.effects))

    @property
    def is_slowed(self) -> bool:
        """Whether its covariates act inside the baseline."""
        return self.on_time and not self.family.is_constant

    @property
    def is_remade(self) -> bool:
        return self.family.curved or self.is_slowed

    @property
    def remade_span(self) -> slice:
        """The coefficients on which its remade columns depend."""
        return slice(self.span.start, self.effects_span.stop) if self.is_slowed else self.span

    @property
    def family(self) -> HazardFamily:
        return self.baseline.family

    @property
    def sets(self) -> tuple[Columns, ...]:
        return (Product(), self.baseline, *self.effects)


class Hazards:
    def __init__(self, spec: Spec, facts: DataFacts, with_visits: bool = False) -> None:
        """`with_visits` adds the rates of prompted visits, whose arrows and coefficients follow all the others."""
        self.spec = spec
        self.states = StateSpace.of(spec.graph, with_second_arrow=spec.using_life_table("add"))
        self.life_table = TableHazard.of(spec, facts)
        self.coefficients: list[Coefficient] = []
        self.splines: list[SplineTerm] = []
        self.random: list[RandomTerm] = []
        estimated = [label for label, transition in spec.transitions.items() if transition.has_coefficients]
        self.own = [self._add_transition(label, facts) for label in estimated]
        self.visit_rates: list[VisitRate] = []
        if with_visits:
            self._add_visit_rates(facts)
        self.remade = [hazard for hazard in self.own if hazard.is_remade]
        self._with_factors = [hazard for hazard in self.own if hazard.family.has_own_factors and not hazard.is_remade]
        self._lay_out_columns()
        self._list_terms()
        self._describe_time()

    # Building.

    def _add_transition(self, label: str, facts: DataFacts) -> TransitionHazard:
        settings = self.spec.transitions[label]
        first = len(self.coefficients)
        baseline = self._add_baseline(label, facts)
        span = slice(first, len(self.coefficients))
        effects: list[Columns] = []
        for covariate in settings.covariates:
            if isinstance(covariate, Smooth):
                effects += self._add_smooth_effects(label, covariate, facts)
                continue
            if isinstance(covariate, RandomEffect):
                effects += self._add_random_effects(label, covariate.random, facts)
                continue
            for product in products(covariate, facts):
                effects.append(product)
                self.coefficients.append(product.coefficient("hazard", label))
        typical = facts.typical.get(settings.clock, 1.0)
        if not 0 < typical < math.inf:
            typical = 1.0
        on_time = settings.has_time_ratios
        self.coefficients[span.stop :] = [replace(effect, on_time=on_time) for effect in self.coefficients[span.stop :]]
        transition = self.spec.graph.labels.index(label)
        return TransitionHazard(label, transition, baseline, tuple(effects), span, typical, on_time)

    def _add_visit_rates(self, facts: DataFacts) -> None:
        graph = self.spec.graph
        self.states = self.states.with_visit_arrows(graph.members(graph.living))
        self.visit_rates = visit_rates(self.spec, facts, first_coefficient=len(self.coefficients))
        for rate in self.visit_rates:
            self.coefficients += rate.coefficients

    def _add_baseline(self, label: str, facts: DataFacts) -> Baseline:
        settings = self.spec.transitions[label].hazard
        clock = self.spec.transitions[label].clock
        family = settings.family
        if family.has_spline:
            state = state_for_knots(self.spec, label)
            spline = make_spline(self.spec, facts, clock, settings, ("transitions", label, "hazard"), state)
            family = type(family)(settings, spline)
            after_intercept = len(self.coefficients) + 1
            span = slice(after_intercept, after_intercept + spline.width)
            self.splines.append(SplineTerm(label, "spline", clock, spline, settings.smoothing, span, is_baseline=True))
        self.coefficients += family.coefficients(label)
        return Baseline(family, clock)

    def _add_smooth_effects(self, label: str, settings: Smooth, facts: DataFacts) -> Sequence[Columns]:
        effects = smooth_effects(self.spec, facts, settings, ("transitions", label, "covariates"))
        for effect in effects:
            first = len(self.coefficients)
            self.coefficients += effect.coefficients("hazard", label)
            span = slice(first, len(self.coefficients))
            term = SplineTerm(
                label,
                effect.title,
                effect.name,
                effect.spline,
                settings.smoothing,
                span,
                is_baseline=False,
                by=effect.by,
            )
            self.splines.append(term)
        return effects

    def _add_random_effects(self, label: str, name: str, facts: DataFacts) -> Sequence[Columns]:
        levels = random_levels(name, facts)
        first = len(self.coefficients)
        self.coefficients += [level.coefficient("hazard", label) for level in levels]
        self.random.append(RandomTerm(label, name, slice(first, len(self.coefficients))))
        return levels

    def _lay_out_columns(self) -> None:
        """Each distinct set of columns once, however many transitions use it."""
        sets = [*(hazard.sets for hazard in self.own), *(rate.sets for rate in self.visit_rates)]
        distinct = dict.fromkeys(columns for of_arrow in sets for columns in of_arrow if columns.terms)
        if self.life_table:
            distinct = dict.fromkeys([Product(), *distinct, self.life_table])  # no transition need have an intercept
        distinct |= dict.fromkeys(term.at_new_level for term in self.random)
        slowing = {columns for hazard in self.own if hazard.is_slowed for columns in hazard.effects}
        self.moving = [columns for columns in distinct if self._depends_on_time(columns) or columns in slowing]
        self.held = [columns for columns in distinct if columns not in self.moving]
        self.n_held = sum(len(columns.terms) for columns in self.held)
        self.n_columns = 0
        self._places: dict[Columns, range] = {}
        for columns in self.held + self.moving:
            self._places[columns] = range(self.n_columns, self.n_columns + len(columns.terms))
            self.n_columns += len(columns.terms)

    def _depends_on_time(self, columns: Columns) -> bool:
        return isinstance(columns, Baseline) or any(self.spec.depends_on_time(name) for name in columns.names)

    def _list_terms(self) -> None:
        own_terms: dict[str, list[Term]] = {}
        remade_column = self.n_columns
        for hazard in self.own:
            if hazard.is_remade:
                terms = [Term(remade_column, None, known_factor=1.0)]
                span = hazard.remade_span
                for column, coefficient in enumerate(range(span.start, span.stop), remade_column + 1):
                    terms.append(Term(column, coefficient, known_factor=0.0))
                remade_column += len(terms)
            else:
                terms = self._linear_terms((Product(), hazard.baseline), hazard.span.start)
            if not hazard.is_slowed:
                terms += self._linear_terms(hazard.effects, hazard.span.stop, sign=-1.0 if hazard.on_time else 1.0)
            own_terms[hazard.label] = terms
        further_arrows: dict[int, list[Term]] = {}
        for random in self.random:
            own_terms[random.target].append(Term(self._places[random.at_new_level].start, None, known_factor=1.0))
        if self.life_table:
            table_term = Term(self._places[self.life_table].start, None, known_factor=1.0)
            for label in self.spec.using_life_table("only", "multiply"):
                own_terms.setdefault(label, []).append(table_term)
            further_arrows = {arrow: [table_term] for arrow in self.states.second_arrows}
        for arrow, rate in zip(self.states.visit_arrows, self.visit_rates, strict=True):
            further_arrows[arrow] = self._linear_terms(rate.sets, rate.span.start)
        self.terms = HazardTerms.listed(self.spec, own_terms, further_arrows, len(self.coefficients))
        self.held_terms = self.terms.for_kernels(0, self.n_held)
        self.moving_terms = self.terms.for_kernels(self.n_held)

    def _linear_terms(self, sets: tuple[Columns, ...], first_coefficient: int, sign: float = 1.0) -> list[Term]:
        places = enumerate(self.places_of(sets), first_coefficient)
        return [Term(column, coefficient, sign=sign) for coefficient, column in places]

    def places_of(self, sets: Sequence[Columns]) -> list[int]:
        """Their columns in the design."""
        return [column for columns in sets if columns.terms for column in self._places[columns]]

    def _describe_time(self) -> None:
        """How the hazards change with time, which decides where and how finely they are integrated."""
        spec = self.spec
        name_of_clock = {"time": spec.data.time, TIME_IN_STATE: TIME_IN_STATE}
        clock_names = set(name_of_clock.values())
        modelled = [columns for columns in self.moving if columns is not self.life_table]  # which has its own cuts
        names = dict.fromkeys(name for columns in modelled for name in columns.names if spec.depends_on_time(name))
        formulas = [spec.expanded(name) for name in names]

        def on_a_clock(parts: Iterator[Expression]) -> list[Expression]:
            return list({part.text: part for part in parts if part.names & clock_names}.values())

        baselines_are_stepwise = all(hazard.family.stepwise for hazard in self.own)
        self.stepwise = baselines_are_stepwise and all(formula.is_step_in(clock_names) for formula in formulas)
        # Whether each log-hazard is a straight line in time from one row of data to the next, whatever the moves.
        baselines = [columns for columns in self.moving if isinstance(columns, Baseline)]
        baselines_are_straight = all(each.family.log_linear and each.clock == "time" for each in baselines)
        self.log_linear = baselines_are_straight and not formulas and self.life_table not in self.moving
        # A covariate jumps or has a corner where a switch changes sign; it may peak where a turning point does.
        self.switches = on_a_clock(switch for formula in formulas for switch in formula.switches())
        self.turning_points = on_a_clock(turn for formula in formulas for turn in formula.turning_points())
        self.knots = {(term.axis, term.spline.knots) for term in self.splines if term.is_baseline}

        # The readings of each clock at which some baseline jumps, and at which some hazard may be infinite.
        self.breaks: dict[str, list[float]] = {}
        self.poles: dict[str, set[float]] = {}
        for clock, name in name_of_clock.items():
            families = [hazard.family for hazard in self.own if hazard.baseline.clock == clock]
            self.breaks[clock] = sorted({time for family in families for time in family.breaks})
            self.poles[clock] = set()
            if any(family.singular for family in families):
                self.poles[clock].add(spec.time.origin if clock == "time" else 0.0)
            if any(formula.may_be_singular_in({name}) for formula in formulas):
                self.poles[clock].add(0.0)

    @property
    def may_jump(self) -> bool:
        """Whether some hazard may jump, or have a corner, between two rows of data."""
        return bool(self.switches or self.life_table or any(self.breaks.values()))

    # Computing. `values` holds the model's coefficients, as [coefficient] or [draw, coefficient].

    def factors(self, values: Floats) -> Floats:
        """[..., term]: what multiplies each term's column."""
        linear = values[..., : len(self.coefficients)].copy()
        for hazard in self._with_factors:
            linear[..., hazard.span] = hazard.family.factors(linear[..., hazard.span])
        return linear @ self.terms.factor_map.T + self.terms.factor_offset

    def jacobian(self, values: Floats) -> Floats:
        """[term, coefficient]: carries scores by term to scores by hazard coefficient."""
        jacobian = self.terms.score_map.copy()
        for hazard in self._with_factors:
            of_family = hazard.family.factor_jacobian(values[hazard.span])
            if of_family is not None:
                jacobian[:, hazard.span] = jacobian[:, hazard.span] @ of_family
        return jacobian

    def curves(self, values: Floats, moving: Floats) -> list[list[Floats]]:
        """The columns of each `remade` hazard, from the `moving` part of the design."""
        return [self.curve(hazard, values, moving) for hazard in self.remade]

    def curve(self, hazard: TransitionHazard, values: Floats, moving: Floats) -> list[Floats]:
        """Its log-hazard, then the derivative by each coefficient in its `remade_span`."""
        parameters = values[..., hazard.span]
        own_columns = self._among_moving([hazard.baseline], moving)
        if not hazard.is_slowed:
            assert isinstance(hazard.family, CurvedFamily)
            return hazard.family.curve(parameters, own_columns[0])
        covariates = self._among_moving(hazard.effects, moving)
        log_ratio = values[..., hazard.effects_span] @ covariates
        *of_baseline, by_log_ratio = hazard.family.slowed(parameters, own_columns, log_ratio)
        return [*of_baseline, *(by_log_ratio * covariate for covariate in covariates)]

    def _remade_log_hazard(self, hazard: TransitionHazard, values: Floats, moving: Floats) -> Floats:
        """The first of `curve`, without the cost of the others."""
        parameters = values[..., hazard.span]
        own_columns = self._among_moving([hazard.baseline], moving)
        if not hazard.is_slowed:
            assert isinstance(hazard.family, CurvedFamily)
            return hazard.family.log_hazard(parameters, own_columns[0])
        log_ratio = values[..., hazard.effects_span] @ self._among_moving(hazard.effects, moving)
        return hazard.family.slowed_log_hazard(parameters, own_columns, log_ratio)

    def _among_moving(self, sets: Sequence[Columns], moving: Floats) -> Floats:
        return moving[[column - self.n_held for column in self.places_of(sets)]]

    def design(self, covariates: CovariateTable, points: Points) -> Floats:
        """[column, point]"""
        return design(self.held + self.moving, covariates, points)

    def log_hazards(self, values: Floats, columns: Floats) -> Floats:
        """[..., arrow, point], from the `design`. `states.by_transition` adds up the arrows of each transition."""
        terms = self.terms
        n_with_remade = max(self.n_columns, terms.column.max() + 1)
        weights = np.zeros((n_with_remade, self.states.n_arrows, *values.shape[:-1]))  # [column, arrow, ...]
        np.add.at(weights, (terms.column, terms.transition), self.factors(values).T)
        on_design = weights[: self.n_columns].T
        logs = (on_design.reshape(-1, self.n_columns) @ columns).reshape(*on_design.shape[:-1], -1)

        remade_column = self.n_columns
        for hazard in self.remade:
            log_hazard = self._remade_log_hazard(hazard, values, columns[self.n_held :])
            for transition in terms.transition[terms.column == remade_column]:
                logs[..., transition, :] += weights[remade_column, transition][..., None] * log_hazard
            remade_column += 1 + hazard.remade_span.stop - hazard.remade_span.start
        return logs

    # Asking the families.

    @property
    def bends(self) -> list[Bend]:
        return [Bend(hazard.family, hazard.span, hazard.typical) for hazard in self.own]

    def cautions(self, values: Floats) -> Iterator[Notice]:
        """The families' warnings about these estimates."""
        in_continuous_time = self.spec.time.grid == "exact"
        for hazard in self.own:
            yield from hazard.family.cautions(values[hazard.span], hazard.label, in_continuous_time)
