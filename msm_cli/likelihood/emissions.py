"""The model's observations at a panel's rows: P(record | true state) as the kernel takes it, and its scores."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, members
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.likelihood.chains import NO_RECORD
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.model import Model
from msm_cli.model.observations.observation import Emission, Observation, RecordedRows

FEW = 0.1  # as a share of the rows

# Takes posterior[stage, state, lane] and where each group of stages starts; fills scores[coefficient, group, lane].
FillScores = Callable[[Floats, Ints, Floats], None]


@dataclass(frozen=True)
class AppliedObservation:
    """An observation, at some rows of a panel."""

    observation: Observation
    rows: RecordedRows
    applies: Bools  # [row]
    designs: list[Floats]  # [term, row] for each predictor; 0 where it does not apply, so that no score comes of it

    @cached_property
    def few_rows(self) -> Ints | None:
        """The rows to which it applies, if they are so few that picking them out is quicker than a mask."""
        return np.flatnonzero(self.applies) if self.applies.mean() < FEW else None

    def emission(self, values: Floats) -> Emission:
        return self.observation.emission(values, self.designs, self.rows)


@dataclass(frozen=True)
class Factors:
    """P(record | state) = exp(log_scale) * relative. Densities are scaled so that a row's largest is 1."""

    relative: Floats  # [stage, state, lane]
    log_scale: Floats | None  # [stage, lane]; None if no observation works in logs
    log_relative: Callable[[], Floats]  # exact even where `relative` underflows; wanted only on the slow way
    fill_scores: FillScores  # turns the kernel's posterior into scores


@dataclass(frozen=True)
class Emissions:
    """For a block of the kernel. Its rows are the cells of [stage, lane] that end in a record: many lanes idle."""

    parts: list[AppliedObservation]
    shape: tuple[int, int, int]  # stages, states and lanes
    stage: Ints  # [row]
    lane: Ints  # [row]
    is_allowed: Bools  # [state, row]

    @cached_property
    def _places(self) -> Ints:
        """[state, row]: in an array [stage, state, lane], flattened."""
        _, n_states, n_lanes = self.shape
        return (self.stage * n_states + np.arange(n_states)[:, None]) * n_lanes + self.lane

    def at(self, values: Floats) -> Factors:
        product = np.ones(self.is_allowed.shape)
        logs: Floats | None = None
        score_functions = []
        for part in self.parts:
            emission = part.emission(values)
            if emission.in_logs:
                applied = np.where(part.applies, emission.probability, 0.0)
                logs = applied if logs is None else logs + applied
            elif part.few_rows is not None:
                product[:, part.few_rows] *= emission.probability[:, part.few_rows]
            else:
                np.multiply(product, emission.probability, out=product, where=part.applies)
            score_functions.append(emission.scores)

        def fill_scores(posterior: Floats, group_stages: Ints, scores: Floats) -> None:
            by_state = posterior.take(self._places)
            n_groups = len(group_stages) - 1
            chain = np.repeat(np.arange(n_groups), np.diff(group_stages))[self.stage] * self.shape[2] + self.lane
            for part, scores_given in zip(self.parts, score_functions, strict=True):
                _fill_part(part, scores_given(by_state), chain, scores)

        if logs is None:
            return Factors(self._by_stage(product, 1.0), None, lambda: self._by_stage(_log(product), 0.0), fill_scores)
        return self._scaled(product, logs, fill_scores)

    def _scaled(self, product: Floats, logs: Floats, fill_scores: FillScores) -> Factors:
        from msm_cli.kernels.densities import scaled_factors

        n_stages, _, n_lanes = self.shape
        relative = np.ones(self.shape)
        log_scale = np.zeros((n_stages, n_lanes))
        scaled_factors(product, logs, self.is_allowed, self.stage, self.lane, relative, log_scale)

        def log_relative() -> Floats:
            scaled = np.where(self.is_allowed, logs - log_scale[self.stage, self.lane], -np.inf)
            return self._by_stage(_log(product) + scaled, 0.0)

        return Factors(relative, log_scale, log_relative, fill_scores)

    def _by_stage(self, by_state: Floats, if_idle: float) -> Floats:
        by_stage = np.full(self.shape, if_idle)
        by_stage.ravel()[self._places] = by_state
        return by_stage


def _fill_part(part: AppliedObservation, by_predictor: list[Floats], chain: Ints, scores: Floats) -> None:
    """A coefficient's score is its column times its predictor's score, summed over each chain's rows."""
    _, n_groups, n_lanes = scores.shape
    for predictor, columns, score in zip(part.observation.predictors, part.designs, by_predictor, strict=True):
        for place, column in enumerate(columns, start=predictor.span.start):
            scores[place] = np.bincount(chain, column * score, n_groups * n_lanes).reshape(n_groups, n_lanes)


def _log(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(probability)


def recorded_rows(model: Model, panel: Panel, rows: Ints) -> RecordedRows:
    recorded = panel.recorded[rows]
    seen_alive = RecordCodes(model.spec).is_attended[recorded]
    return RecordedRows(
        recorded=recorded,
        first=panel.starts[panel.subject[rows]] == rows,
        at_visit=seen_alive & ~panel.jump[rows],
        missed=panel.missed[rows],
        certain=panel.certain[rows],
        outcomes=model.outcomes.measured(panel, rows) if model.outcomes else {},
    )


def observations_at(model: Model, panel: Panel, rows: Ints) -> list[AppliedObservation]:
    """The observations that apply to any of these rows, among which NO_RECORD may stand."""
    if not model.observations:
        return []
    recorded = recorded_rows(model, panel, rows)
    covariates = CovariateTable(model.spec, panel.columns)
    points = points_at(model.spec, rows, panel.time[rows])
    parts = []
    for observation in model.observations:
        applies = (rows != NO_RECORD) & observation.applies_to(recorded)
        if applies.any():
            pairs = zip(observation.rows_of_predictors(recorded), observation.designs(covariates, points), strict=True)
            designs = [np.where(applies & counts, columns, 0.0) for counts, columns in pairs]
            parts.append(AppliedObservation(observation, recorded, applies, designs))
    return parts


def emissions_for(model: Model, panel: Panel, record: Ints, allowed: Ints) -> Emissions | None:
    """For a block whose stages end at the rows record[stage, lane], in the states allowed[stage, lane].

    None if no observation applies to any.
    """
    if not model.observations:
        return None
    stage, lane = np.divmod(np.flatnonzero(record != NO_RECORD), record.shape[1])
    parts = observations_at(model, panel, record[stage, lane])
    if not parts:
        return None
    n_stages, n_lanes = record.shape
    n_states = len(model.graph.states)
    is_allowed = members(allowed[stage, lane], n_states)
    return Emissions(parts, (n_stages, n_states, n_lanes), stage, lane, is_allowed)
