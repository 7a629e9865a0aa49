"""Some subjects' likelihood on one mesh: the piece of work that a thread takes."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msm_cli.arrays import Floats, Ints, sum_by
from msm_cli.data.panel import Panel
from msm_cli.likelihood.chains import Chains, Units
from msm_cli.likelihood.lanes import Lanes, lay_out
from msm_cli.likelihood.passes import ParameterVector, Pass, run
from msm_cli.model.covariates import Covariates
from msm_cli.model.mesh import Mesh, constant_mesh, exact_mesh, natural_steps, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.model.steepness import SteepnessGauge, cut_where_steep

STEPS, NODES = 0, 1  # the two things that can be refined: Magnus steps, and the nodes over times of entry
MOST_STEPS = 4096  # in one segment
STEEP_SLACK = 2.0  # a mesh is cut again only if hazards get this much steeper than it was cut for
FAR_ABOVE_UNDERFLOW = -300.0  # a log L beside which one that underflows, at -575, is nothing


@dataclass(frozen=True)
class Sums:
    """Over a batch, by the scores of `ParameterVector`. What was not asked for is empty."""

    value: float
    gradient: Floats
    outer: Floats
    rescued: int


@dataclass(frozen=True)
class Resolution:
    """How fine a batch's mesh is."""

    fineness: Floats  # [STEPS or NODES, unit]: multiplies the first guess at the number of each
    cut_for: tuple[Floats, ...] = ()  # coefficients at which hazards were so steep that stretches had to be cut


class Batch:
    def __init__(
        self, model: Model, panel: Panel, plan: Units, resolution: Resolution | None = None, halve: int | None = None
    ) -> None:
        """`halve` doubles the number of STEPS or of NODES."""
        self.model, self.panel, self.subject = model, panel, plan.subject
        self.refinable = [STEPS] * (model.spec.time.grid == "exact" and not model.hazards.stepwise)
        self.refinable += [NODES] * plan.integrates
        self.covariates = Covariates(model.spec, panel.columns)
        resolution = resolution or Resolution(np.ones((2, len(plan.subject))))
        chains = plan.chains(resolution.fineness[NODES], halve == NODES, resolution.cut_for)
        mesh = self._mesh(chains, resolution, halve == STEPS)
        self.lanes = lay_out(model, panel, chains.stages, mesh)
        self.mixture, self.unit = chains.mixture, chains.unit
        self.pieces = len(mesh.owner)
        self.lane_subject = self.subject[chains.unit[self.lanes.chain]]
        self.is_real = self.lanes.lane[self.lanes.chain] == np.arange(len(self.lanes.chain))
        if self.refinable:  # kept only if there can be another mesh: it is as large as the lanes
            self.plan, self.resolution = plan, resolution
            self.cost = np.bincount(chains.unit[chains.stages.chain[mesh.owner]], minlength=len(plan.subject)) + 1.0

    @cached_property
    def lanes(self) -> Lanes:
        """Made again if they are wanted after `release`."""
        return self.remade(self.resolution).lanes

    def release(self) -> None:
        """Free the lanes of a batch that a finer one replaces, since earlier steps of a fit may still refer to it."""
        self.__dict__.pop("lanes", None)

    def _mesh(self, chains: Chains, resolution: Resolution, halve: bool) -> Mesh:
        model, stretches = self.model, chains.stages.stretches
        if model.spec.time.grid != "exact":
            return constant_mesh(model.hazards, stretches, model.spec.time)
        segments = self._segments(chains, resolution.cut_for)
        steps = np.zeros(0, np.int64)
        if STEPS in self.refinable:
            guess = natural_steps(model.hazards, segments, self.panel.span / 4)
            factor = resolution.fineness[STEPS, chains.unit[chains.stages.chain[segments.owner]]]
            steps = np.minimum(np.ceil(guess * factor), MOST_STEPS).astype(np.int64) << halve
        return exact_mesh(model.hazards, stretches, segments, steps)

    def _segments(self, chains: Chains, cut_for: tuple[Floats, ...]) -> Stretches:
        segments = smooth_segments(self.model.hazards, self.covariates, chains.stages.stretches)
        for values in cut_for:
            segments = self._cut(segments, values)
        return segments

    def _cut(self, segments: Stretches, values: Floats, slack: float = 1.0) -> Stretches:
        return cut_where_steep(self.model.hazards, self.covariates, values, segments, slack, rare_moves_matter=True)

    def _own_segments(self, cut_for: tuple[Floats, ...]) -> Stretches:
        return self._segments(self.plan.chains(self.resolution.fineness[NODES], False, cut_for), cut_for)

    @cached_property
    def _gauge(self) -> SteepnessGauge:
        return SteepnessGauge(self.model.hazards, self.covariates, self._own_segments(()))

    def may_miss_mass(self, values: Floats) -> bool:
        """Whether a hazard is so steep at these coefficients that halving this mesh would not show its error."""
        cut_for = self.resolution.cut_for
        if NODES in self.refinable and self.plan.needs_cutting(values, cut_for, STEEP_SLACK):
            return True
        if STEPS not in self.refinable or not self._gauge.may_be_steep(values, STEEP_SLACK):
            return False
        segments = self._own_segments(cut_for)
        return len(self._cut(segments, values, STEEP_SLACK)) > len(segments)

    def remade(self, resolution: Resolution, halve: int | None = None) -> "Batch":
        batch = Batch(self.model, self.panel, self.plan, resolution, halve)
        if "_gauge" in self.__dict__:
            batch._gauge = self._gauge
        return batch

    @cached_property
    def halved(self) -> dict[int, "Batch"]:
        return {knob: self.remade(self.resolution, knob) for knob in self.refinable}

    def run(self, point: ParameterVector, scores: bool, posteriors: bool = False) -> Pass:
        """Nodes beside a lognormal's zero underflow by the thousand: they take the slow way only if they can matter."""
        if self.mixture is not None:
            found = run(self.lanes, point, scores, posteriors, underflows=False)
            terms = found.loglik[self.lanes.lane] + self.mixture.log_weight
            faint = np.maximum.reduceat(terms, firsts := self.mixture.sum_chains[:-1]) < FAR_ABOVE_UNDERFLOW
            if not (faint & (np.minimum.reduceat(terms, firsts) == -np.inf)).any():
                return found
        return run(self.lanes, point, scores, posteriors)

    def shares(self, found: Pass) -> tuple[Floats, Floats]:
        """Each unit's log L, and each chain's signed share of its unit's score."""
        loglik = found.loglik[self.lanes.lane]
        if self.mixture is None:
            return loglik, np.ones(len(loglik))
        mixture = self.mixture
        firsts, sizes = mixture.sum_chains[:-1], np.diff(mixture.sum_chains)
        terms = loglik + mixture.log_weight
        largest = np.maximum.reduceat(terms, firsts)
        terms = np.exp(terms - np.repeat(largest, sizes))
        totals = np.add.reduceat(terms, firsts)
        by_unit = sum_by(mixture.unit, mixture.sign * (largest + np.log(totals)))
        return by_unit, terms * np.repeat(mixture.sign / totals, sizes)

    def unit_logliks(self, point: ParameterVector) -> Floats:
        return self.shares(self.run(point, False))[0]

    def unit_scores(self, found: Pass) -> tuple[Floats, Floats]:
        """log L by unit, and the scores as [score, unit]."""
        loglik, share = self.shares(found)
        scores = found.scores.take(self.lanes.lane, axis=1)
        if self.mixture is not None:
            scores[:, share == 0] = 0.0  # a chain too unlikely to count may have no finite score
            scores = np.add.reduceat(scores * share, np.searchsorted(self.unit, np.arange(len(loglik))), axis=1)
        return loglik, scores

    def sums(self, point: ParameterVector, weights: Floats, order: int) -> Sums:
        """The weighted value; from order 1 its gradient; at order 2 the sum of the units' outer products."""
        found = self.run(point, order > 0)
        if self.mixture is None:
            loglik, scores, weight = found.loglik, found.scores, weights[self.lane_subject] * self.is_real
        else:
            weight = weights[self.subject]
            loglik, scores = self.unit_scores(found)
        value = float(loglik @ weight)
        if not np.isfinite(value):  # subjects left out of a replicate must not spoil it
            used = weight > 0
            loglik, scores, weight = loglik[used], scores[:, used], weight[used]
            value = float(loglik @ weight)
        gradient = scores @ weight
        if order < 2:
            return Sums(value, gradient, np.zeros(0), found.rescued)
        scores *= np.sqrt(weight)
        return Sums(value, gradient, scores @ scores.T, found.rescued)

    @cached_property
    def has_one_design(self) -> bool:
        """Whether each chain's likelihood depends on the parameters through one log-hazard for each transition."""
        simple = not (self.model.hazards.moving or self.model.records or self.mixture)
        return simple and all(len(block.held) == len(block.start) for block in self.lanes.blocks)

    def information(self, point: ParameterVector, weights: Floats, step: float) -> Floats:
        """Minus the Hessian by terms, if `has_one_design`: a pass for each transition, not for each parameter."""
        terms, base = self.model.hazards.terms, self.run(point, True).scores
        columns = np.concatenate([block.held for block in self.lanes.blocks]).transpose(1, 0, 2)
        columns = columns.reshape(len(columns), -1) * (weights[self.lane_subject] * self.is_real / step)
        result = np.empty((len(terms), len(terms)))
        for move in range(len(self.model.graph.moves)):
            own, moved = terms[terms[:, 0] == move], copy.copy(point)
            moved.factors = point.factors + step * (terms[:, 2] == own[own[:, 1] == 0][0, 2])  # its intercept
            change = self.run(moved, True).scores
            result[own[:, 2]] = columns[own[:, 1]] @ np.subtract(base, change, out=change).T
        return result

    def by_subject(self, point: ParameterVector) -> tuple[Ints, Floats, Floats]:
        """The subjects, their log L, and their scores as [score, subject]; unweighted."""
        loglik, scores = self.unit_scores(self.run(point, True))
        order = np.argsort(self.subject, kind="stable")
        subjects, firsts = np.unique(self.subject[order], return_index=True)
        return subjects, np.add.reduceat(loglik[order], firsts), np.add.reduceat(scores[:, order], firsts, axis=1)
