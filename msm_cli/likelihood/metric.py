"""A natural scale for the parameters: a step of length 1 changes the linear predictors by 1, in root mean square.

Steps, tolerances and findings are measured in it, so none depends on the unit or origin of time or of a covariate.
"""

import copy

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.checked_design import checked_design
from msm_cli.likelihood.collinear import collinear_error
from msm_cli.likelihood.copies.selection import membership_of
from msm_cli.likelihood.emissions import recorded_rows
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.design import NewLevelEffect, design
from msm_cli.model.model import Model
from msm_cli.model.observations.observation import LinearPredictor
from msm_cli.model.random_effects import RandomLevel, RandomTerm

SAMPLE = 50_000  # about the most intervals that are looked at
MOST_CELLS = 8_000_000  # intervals * columns, which makes the sample smaller for a factor of many levels
LEAST_SAMPLE = 500  # fewer intervals than this are each given several points
RARE_ROWS = 20  # added for each direction in which the sample did not vary
MANY_COLUMNS = 50  # most of them are then a factor's
FADED = 7.0  # a hazard this far below its highest, in logs, is a thousandth of it
COLLINEAR = 1e-8  # the least singular value of the design, with its columns scaled to length 1
UNPENALISED = 1e-13  # an eigenvalue of a penalty that is this share of the largest is 0 but for rounding
ROUGHNESS_WEIGHT = 1e-2  # small, so that it counts only where there are no data
RANDOM_WEIGHT = 1.0  # a random effect's levels count in their own right, even where the intercept offsets them
# 1/p and 1/p^2 for the plastic number p: their multiples, modulo 1, fill the unit square evenly.
ALONG_STEP = 0.7548776662
STAY_STEP = 0.5698402910


class Metric:
    """The length of a step d is |R d|, where R'R is the mean of x x' over a sample of the design's rows x."""

    def __init__(self, model: Model, panel: Panel) -> None:
        self.model = model
        self.hazards = model.followed.hazards  # whose design `columns` are
        intervals = panel.interval_rows
        intervals = intervals[np.diff(panel.time)[intervals] > 0]
        if not len(intervals):
            raise InputError(f"{panel.source}: no subject is seen at two different times, so there is nothing to fit.")
        most = min(SAMPLE, MOST_CELLS // max(model.hazards.n_columns, 1))
        sampled = intervals[:: 1 + len(intervals) // most]
        self.rows = np.resize(sampled, max(len(sampled), LEAST_SAMPLE))  # [point]: the start of its interval
        self.columns = self._sample(panel, self.rows)  # [column, point]
        if len(intervals) > most:
            self._add_rare_levels(panel, intervals)
        self.counted: Bools | None = None  # [transition, point], if not all points count for every transition
        self.observation_roots: list[tuple[LinearPredictor, Floats]] = []
        # For each coefficient, a change in its column that is typical of the data.
        self.spans = np.ones(len(model.parameters.coefficients))
        self.units = np.ones(len(self.spans))  # of each one's linear predictor: 1, unless that is in an outcome's units
        self._measure_hazard_spans()
        self._measure_observations(panel)
        self.heterogeneity_root = self._measure_heterogeneity(panel)

    def _add_rare_levels(self, panel: Panel, intervals: Ints) -> None:
        """A level that the sample missed would look collinear, so add the rows that vary where the sample does not."""
        model = self.model
        hazards = self.hazards
        slowing = [columns for hazard in hazards.remade if hazard.is_slowed for columns in hazard.effects]
        steady = list(dict.fromkeys(hazards.held + slowing))  # the columns that do not depend on time
        steady = [columns for columns in steady if not isinstance(columns, RandomLevel | NewLevelEffect)]  # penalised
        _, singular, vectors = np.linalg.svd(_root(self.columns[hazards.places_of(steady)]))
        null = vectors[singular < COLLINEAR * singular[0]]
        if not null.size:
            return
        points = points_at(model.spec, intervals, panel.time[intervals])
        held = design(steady, CovariateTable(model.spec, panel.columns), points)
        rare = np.concatenate([np.argsort(np.abs(direction @ held))[-RARE_ROWS:] for direction in null])
        added = np.resize(intervals[rare], max(len(rare), LEAST_SAMPLE))
        self.rows = np.append(self.rows, added)
        self.columns = np.hstack([self.columns, self._sample(panel, added)])

    def _measure_observations(self, panel: Panel) -> None:
        model = self.model
        if not model.observations:
            return
        recorded = recorded_rows(model, panel, np.arange(len(panel.time)))
        for observation in model.observations:
            rows = np.flatnonzero(observation.applies_to(recorded))
            points = points_at(model.spec, rows, panel.time[rows])
            designs = observation.designs(CovariateTable(model.spec, panel.columns), points)
            scopes = zip(observation.rows_of_predictors(recorded), observation.units(recorded), strict=True)
            for predictor, all_columns, (counts, unit) in zip(observation.predictors, designs, scopes, strict=True):
                columns = all_columns[:, counts[rows]] / unit
                self.observation_roots.append((predictor, _root(columns)))
                self.spans[predictor.span] = [_span(column) for column in columns]
                self.units[predictor.span] = unit

    def _measure_heterogeneity(self, panel: Panel) -> Floats:
        """R[row, coefficient] for its coefficients. All but those of membership are on the scale of log-hazards."""
        part = self.model.heterogeneity
        if part is None:
            return np.empty((0, len(self.spans)))
        root = np.eye(len(self.spans))
        columns = membership_of(part, panel, np.arange(panel.n_subjects))
        for span in part.membership_spans:
            triangle = _root(columns)  # of fewer rows, if there are fewer subjects than terms
            root[span, span] = np.pad(triangle, ((0, len(columns) - len(triangle)), (0, 0)))
            self.spans[span] = [_span(column) for column in columns]
        return root[part.span]

    def _measure_hazard_spans(self) -> None:
        terms = self.hazards.terms
        over_all_points = [_span(column) for column in self.columns] if self.counted is None else None
        for term in np.flatnonzero(terms.column < self.hazards.n_columns).tolist():
            column = terms.column[term]
            if over_all_points is None:
                span = _span(self.columns[column, self._points_of(terms.transition[term])])
            else:
                span = over_all_points[column]
            self.spans[terms.coefficients_of(term)] = span
        for hazard in self.hazards.remade:
            if hazard.is_slowed:
                covariates = self.columns[self.hazards.places_of(hazard.effects)]
                self.spans[hazard.effects_span] = [_span(covariate) for covariate in covariates]

    def _points_of(self, transition: int) -> Bools | slice:
        return slice(None) if self.counted is None else self.counted[transition]

    def where_hazards_are(self, free: Floats) -> "Metric":
        """This metric without the times at which a transition's hazard has faded to nothing; itself if there are none.

        A slope that the first days determine well leaves the log-hazard ten years on very uncertain, to no one's harm.
        """
        hazards = self.hazards
        if hazards.stepwise:
            return self
        through_time = self.columns.copy()
        through_time[: hazards.n_held] = 0.0
        logs = hazards.log_hazards(self.model.parameters.expand(free), through_time)
        counted = ~(logs < logs.max(axis=1, keepdims=True) - FADED)
        if counted.all():
            return self
        focused = copy.copy(self)
        focused.counted = counted
        focused.spans = self.spans.copy()
        focused._measure_hazard_spans()
        return focused

    def _sample(self, panel: Panel, rows: Ints) -> Floats:
        """The design at a point in each interval, spread evenly by sequences of irrational steps."""
        count = np.arange(1, len(rows) + 1)
        along = (count * ALONG_STEP) % 1
        stayed = (count * STAY_STEP) % 1
        time = panel.time[rows] + along * (panel.time[rows + 1] - panel.time[rows])
        points = points_at(self.model.spec, rows, time, stayed * (self.model.facts.longest_stay or 1.0))
        return np.vstack([checked_design(self.model.followed, panel, points, moving) for moving in (False, True)])

    def log_mean_hazards(self, free: Floats) -> Floats:
        """The log of each transition's hazard, averaged over the data."""
        logs = self.hazards.log_hazards(self.model.parameters.expand(free), self.columns)
        top = logs.max(axis=1)
        return top + np.log(np.exp(logs - top[:, None]).mean(axis=1))

    def level_gradients(self, free: Floats, points: Bools | None = None) -> Floats:
        """[transition, parameter]: the gradient of its log-hazard, averaged over the data or over these points."""
        point = ParameterVector(self.model, free)
        terms = self.hazards.terms
        columns = self._all_columns(point)
        if points is not None:
            means = columns[:, points].mean(axis=1)[terms.column]
        elif self.counted is not None:
            by_transition = self.counted @ columns.T / self.counted.sum(axis=1, keepdims=True)
            means = by_transition[terms.transition, terms.column]
        else:
            means = columns.mean(axis=1)[terms.column]
        belongs = terms.transition == np.arange(len(self.model.graph.moves))[:, None]  # [transition, term]
        return belongs * means @ point.jacobian()[: len(terms)]

    def _all_columns(self, point: ParameterVector) -> Floats:
        """[column, point]: the design, and then the columns that curved families make from their coefficients."""
        curves = self.hazards.curves(point.values, self.columns[self.hazards.n_held :])
        return np.vstack([self.columns, *(column for curve in curves for column in curve)])

    def root(self, free: Floats) -> Floats:
        """R, such that |R d| is the length of a small step d from here."""
        point = ParameterVector(self.model, free)
        hazards = self.hazards
        jacobian = point.jacobian()
        columns = self._all_columns(point)
        shared_root = _root(columns)
        parts = [np.empty((0, len(free)))]  # a life table alone leaves no others
        for arrow in [*(hazard.transition for hazard in hazards.own), *hazards.states.visit_arrows]:
            terms = hazards.terms.of(arrow)
            root = shared_root if self.counted is None else _root(columns[:, self.counted[arrow]])
            parts.append(root[:, hazards.terms.column[terms]] @ jacobian[terms])
        for predictor, root in self.observation_roots:
            parts.append(root @ jacobian[point.by_coefficient][predictor.span])
        parts.append(self.heterogeneity_root @ self.model.parameters.jacobian(point.values))
        for penalty in self.model.penalties:  # it holds a spline where there are no data
            if isinstance(penalty.terms[0], RandomTerm):  # whose matrix is its own root
                parts.append(RANDOM_WEIGHT * penalty.matrix[penalty.free] / np.sqrt(len(penalty.free)))
                continue
            values, vectors = np.linalg.eigh(penalty.matrix)
            rough = values > UNPENALISED * values[-1]
            parts.append(ROUGHNESS_WEIGHT * vectors[:, rough].T)
        return np.vstack(parts)

    def whitening(self, free: Floats) -> Floats:
        """T, such that the step T u has length |u|. Terms that repeat each other are an error."""
        root = self.root(free)
        lengths = np.linalg.norm(root, axis=0)
        _, singular, vectors = np.linalg.svd(
            root / np.where(lengths > 0, lengths, 1.0), full_matrices=len(root) < len(free)
        )
        singular = np.append(singular, np.zeros(len(free) - len(singular)))
        if len(free) and singular[-1] < COLLINEAR:
            raise collinear_error(self.model, vectors[singular < COLLINEAR], lengths)
        return vectors.T / singular / lengths[:, None]


def _root(columns: Floats) -> Floats:
    """Triangular R, with R'R the mean of x x' over the points of columns[column, point]."""
    rows = _condensed(columns) if len(columns) > MANY_COLUMNS else columns.T
    return np.asarray(np.linalg.qr(rows / np.sqrt(max(columns.shape[1], 1)), mode="r"))


def _condensed(columns: Floats) -> Floats:
    """Fewer rows with the same sum of x x'. The points at one level of a factor use few columns, so need few rows."""
    is_used = columns != 0
    rarest_first = np.argsort(is_used.sum(axis=1), kind="stable")
    group = np.zeros(columns.shape[1], np.int64)  # [point]: the rarest column that is not 0 there
    for column in rarest_first[::-1]:
        group[is_used[column]] = column
    parts = [np.zeros((len(columns), len(columns)))]  # so that R is square
    for column in np.unique(group):
        of_group = columns[:, group == column]
        used = of_group.any(axis=1)
        root = np.linalg.qr(of_group[used].T, mode="r")
        parts.append(np.zeros((len(root), len(columns))))
        parts[-1][:, used] = root
    return np.vstack(parts)


def _span(column: Floats) -> float:
    """The whole range of an indicator, and two standard deviations of anything else (Gelman 2008)."""
    if not len(column):
        return 0.0
    low = column.min()
    high = column.max()
    is_indicator = ((column == low) | (column == high)).all()
    return float(high - low if is_indicator else 2 * column.std())
