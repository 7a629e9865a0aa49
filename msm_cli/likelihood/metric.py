"""A natural scale for the parameters: a step of length 1 changes the linear predictors by 1, in root mean square.

Steps, tolerances and findings are measured in it, so none depends on the unit or origin of time or of a covariate.
"""

import copy

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.emissions import explained_by
from msm_cli.likelihood.lanes import checked_design
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.model.covariates import Covariates, points_at
from msm_cli.model.model import Model
from msm_cli.model.observations.observation import Predictor

MOST_TERMS_NAMED = 10
SAMPLE = 50_000
LEAST_SAMPLE = 500  # fewer intervals than this are each given several points
FADED = 7.0  # a hazard this far below its highest, in logs, is a thousandth of it
COLLINEAR = 1e-8  # the least singular value of the design, with its columns scaled to length 1


class Metric:
    def __init__(self, model: Model, panel: Panel) -> None:
        self.model = model
        rows = panel.interval_rows
        rows = rows[np.diff(panel.time)[rows] > 0]
        if not len(rows):
            raise InputError(f"{panel.source}: no subject is seen at two different times, so there is nothing to fit.")
        sampled = rows[:: 1 + len(rows) // SAMPLE]
        self.rows = np.resize(sampled, max(len(sampled), LEAST_SAMPLE))  # each starts the interval of one point
        self.columns = self._sample(panel, self.rows)
        _, singular, vectors = np.linalg.svd(_root(self.columns[: model.hazards.n_held]))
        if len(rows) > SAMPLE and (null := vectors[singular < COLLINEAR * singular[0]]).size:  # a rare level was missed
            held = checked_design(model, panel, points_at(model.spec, rows, panel.time[rows]), False)
            rare = np.concatenate([np.argsort(np.abs(direction @ held))[-20:] for direction in null])
            added = np.resize(rows[rare], max(len(rare), LEAST_SAMPLE))
            self.rows = np.append(self.rows, added)
            self.columns = np.hstack([self.columns, self._sample(panel, added)])
        self.counted: Bools | None = None  # [transition, point], if not all points count for every transition
        self.record_roots: list[tuple[Predictor, Floats]] = []
        # For each coefficient, a change in its column that is typical of the data.
        self.spans = np.ones(len(model.parameters.coefficients))
        self._measure_hazard_spans()
        for record in model.records:
            rows = np.arange(len(panel.time))
            rows = rows[explained_by(record, model, panel, rows)]
            points = points_at(model.spec, rows, panel.time[rows])
            designs = record.designs(Covariates(model.spec, panel.columns), points)
            self.record_roots += zip(record.predictors, map(_root, designs), strict=True)
            for predictor, columns in zip(record.predictors, designs, strict=True):
                self.spans[predictor.span] = [_span(column) for column in columns]

    def _measure_hazard_spans(self) -> None:
        hazards = self.model.hazards
        for transition, column, term in hazards.terms.tolist():
            if column < hazards.n_columns:
                self.spans[hazards.coefficients_of(term)] = _span(self.columns[column, self._points_of(transition)])

    def _points_of(self, transition: int) -> Bools | slice:
        return slice(None) if self.counted is None else self.counted[transition]

    def where_hazards_are(self, free: Floats) -> "Metric":
        """This metric without the times at which a transition's hazard has faded to nothing; itself if there are none.

        A slope that the first days determine well leaves the log-hazard ten years on very uncertain, to no one's harm.
        """
        hazards = self.model.hazards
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
        along, stayed = ((np.arange(1, len(rows) + 1) * step) % 1 for step in (0.7548776662, 0.5698402910))
        time = panel.time[rows] + along * (panel.time[rows + 1] - panel.time[rows])
        points = points_at(self.model.spec, rows, time, stayed * (self.model.facts.longest_stay or 1.0))
        return np.vstack([checked_design(self.model, panel, points, moving) for moving in (False, True)])

    def log_mean_hazards(self, free: Floats) -> Floats:
        """The log of each transition's hazard, averaged over the data."""
        logs = self.model.hazards.log_hazards(self.model.parameters.expand(free), self.columns)
        top = logs.max(axis=1)
        return top + np.log(np.exp(logs - top[:, None]).mean(axis=1))

    def level_gradients(self, free: Floats, points: Bools | None = None) -> Floats:
        """[transition, parameter]: the gradient of its log-hazard, averaged over the data or over these points."""
        point, hazards = ParameterVector(self.model, free), self.model.hazards
        columns = self._all_columns(point)
        transition, column, _ = hazards.terms.T
        if points is None and self.counted is not None:
            means = (self.counted @ columns.T / self.counted.sum(axis=1, keepdims=True))[transition, column]
        else:
            means = (columns if points is None else columns[:, points]).mean(axis=1)[column]
        return (transition == np.arange(len(hazards.source))[:, None]) * means @ point.jacobian()[: len(means)]

    def _all_columns(self, point: ParameterVector) -> Floats:
        curves = self.model.hazards.curves(point.values, self.columns[self.model.hazards.n_held :])
        return np.vstack([self.columns, *(column for curve in curves for column in curve)])

    def root(self, free: Floats) -> Floats:
        """R, such that |R d| is the length of a small step d from here."""
        model, point = self.model, ParameterVector(self.model, free)
        hazards, jacobian = model.hazards, point.jacobian()
        columns = self._all_columns(point)
        shared_root = _root(columns)
        parts = []
        for hazard in hazards.own:
            transition = model.graph.labels.index(hazard.label)
            _, column, term = hazards.terms[hazards.terms[:, 0] == transition].T
            own_root = shared_root if self.counted is None else _root(columns[:, self.counted[transition]])
            parts.append(own_root[:, column] @ jacobian[term])
        by_coefficient = jacobian[point.n_scores - len(point.values) :]
        root = np.vstack([*parts, *(root @ by_coefficient[predictor.span] for predictor, root in self.record_roots)])
        for penalty in model.penalties:  # it holds a spline where there are no data
            values, vectors = np.linalg.eigh(penalty.matrix)
            rough = values > 1e-13 * values[-1]
            root = np.vstack([root, 1e-2 * vectors[:, rough].T])
        return root

    def whitening(self, free: Floats) -> Floats:
        """T, such that the step T u has length |u|. Terms that repeat each other are an error."""
        root = self.root(free)
        lengths = np.linalg.norm(root, axis=0)
        _, singular, vectors = np.linalg.svd(root / np.where(lengths > 0, lengths, 1.0))
        singular = np.append(singular, np.zeros(len(free) - len(singular)))
        if len(free) and singular[-1] < COLLINEAR:
            raise self._collinear(vectors[singular < COLLINEAR], lengths)
        return vectors.T / singular / lengths[:, None]

    def _collinear(self, null: Floats, lengths: Floats) -> InputError:
        parameters = self.model.parameters
        involved = parameters.spread @ (np.linalg.norm(null, axis=0) > 1e-5) > 0
        first = parameters.coefficients[int(np.argmax(involved))]
        here = [i for i, c in enumerate(parameters.coefficients) if involved[i] and c.target == first.target]
        terms = list(dict.fromkeys(parameters.coefficients[index].name for index in here))
        blocks = {record.part: (record.block, "covariates") for record in self.model.records}
        path = blocks.get(first.part, ("transitions", first.target, "covariates"))
        if len(here) == 1 and not parameters.spread[here[0]] @ lengths:
            message = f"{first} is 0 in all the rows used, so it is collinear and cannot be estimated. Remove it."
        elif "intercept" in terms and len(terms) == 2:
            message = (
                f"On {first.target}, {' and '.join(terms)} are collinear: {terms[1]} is the same in all the rows used, "
                "or varies by less than a ten-millionth. Remove it, or subtract a central value from it."
            )
        else:
            message = f"On {first.target}, these terms are collinear: {_some_of(terms)}. {_remedy(len(null))}"
        return self.model.spec.error(path, message)


def _some_of(terms: list[str]) -> str:
    """The first few and the last few: the levels of one factor would otherwise hide those of the next."""
    if len(terms) <= MOST_TERMS_NAMED:
        return ", ".join(terms)
    half = MOST_TERMS_NAMED // 2
    return ", ".join([*terms[:half], f"{len(terms) - 2 * half:,} others", *terms[-half:]])


def _remedy(n_redundant: int) -> str:
    if n_redundant == 1:
        return "Remove one of them."
    return "Remove a covariate that the others determine, or an interaction of levels that never occur together."


def _root(columns: Floats) -> Floats:
    return np.asarray(np.linalg.qr(columns.T / np.sqrt(max(columns.shape[1], 1)), mode="r"))


def _span(column: Floats) -> float:
    """The whole range of an indicator, and two standard deviations of anything else; 0 for an intercept."""
    if not len(column):
        return 0.0
    low, high = column.min(), column.max()
    return float(high - low if ((column == low) | (column == high)).all() else 2 * column.std())
