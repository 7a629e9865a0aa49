"""Some subjects' likelihood on one mesh: the piece of work that a thread takes."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from msm_cli.arrays import Floats, Ints, sum_by
from msm_cli.data.panel import Panel
from msm_cli.likelihood.chains import Chains, Units
from msm_cli.likelihood.folding import Folding
from msm_cli.likelihood.lanes import Lanes, lay_out
from msm_cli.likelihood.passes import ParameterVector, Pass, run_kernels
from msm_cli.likelihood.scaling import Scaling
from msm_cli.model.covariates import CovariateTable
from msm_cli.model.mesh import Mesh, constant_mesh, exact_mesh, natural_steps, smooth_segments
from msm_cli.model.model import Model
from msm_cli.model.segments import Stretches
from msm_cli.model.steepness import SteepnessGauge, cut_where_steep

STEPS_IN_SPAN = 4  # at first, no Magnus step is longer than the data's span of time over this
MOST_STEPS = 4096  # in one segment
STEEP_SLACK = 2.0  # a mesh is cut again only if hazards get this much steeper than it was cut for
FAR_ABOVE_UNDERFLOW = -300.0  # a log L beside which one that underflows, at -575, is nothing


class Refine(IntEnum):
    """What can be made finer."""

    STEPS = 0  # the Magnus steps through time
    NODES = 1  # the quadrature over unknown times of entry
    COPIES = 2  # the quadrature over a frailty, which is alike for all of a batch


@dataclass(frozen=True)
class BatchSums:
    """Weighted sums over a batch's units, by the scores of `ParameterVector`. What was not asked for is empty."""

    value: float
    gradient: Floats  # [score]
    score_products: Floats  # [score, score]
    rescued: int


@dataclass(frozen=True)
class Resolution:
    """How fine a batch's mesh is."""

    fineness: Floats  # [Refine, unit]: multiplies the first guess at the number of steps or of nodes
    cut_for: tuple[Floats, ...] = ()  # coefficients at which hazards were so steep that stretches had to be cut


class Batch:
    def __init__(
        self,
        model: Model,
        panel: Panel,
        units: Units,
        resolution: Resolution | None = None,
        halve: Refine | None = None,
    ) -> None:
        """`halve` makes twice as many steps or nodes as the resolution says."""
        model = model.followed
        self.model = model
        self.panel = panel
        self.subject = units.subject  # [unit]
        self.covariates = CovariateTable(model.spec, panel.columns)
        self.refinable: list[Refine] = []
        if model.spec.time.grid == "exact" and not model.hazards.stepwise:
            self.refinable.append(Refine.STEPS)
        if units.integrates:
            self.refinable.append(Refine.NODES)
        if model.heterogeneity and model.heterogeneity.is_quadrature:
            self.refinable.append(Refine.COPIES)

        resolution = resolution or Resolution(np.ones((len(Refine), len(units.subject))))
        chains = units.chains(resolution.fineness[Refine.NODES], halve == Refine.NODES, resolution.cut_for)
        mesh = self._mesh(chains, resolution, halve == Refine.STEPS)
        self.lanes = lay_out(model, panel, chains.stages, mesh)
        self.folding: Folding | None = self.lanes.folding
        self.mixture = chains.mixture
        self.unit = chains.unit  # [chain]
        self.pieces = len(mesh.owner)
        self.lane_subject = self.subject[chains.unit[self.lanes.chain]]
        self.is_real = self.lanes.lane[self.lanes.chain] == np.arange(len(self.lanes.chain))  # [lane]: not a spare
        if self.refinable:  # these are as large as the lanes, so they are kept only if there can be another mesh
            self.units = units
            self.resolution = resolution
            self.cost = np.bincount(chains.unit_of_stage(mesh.owner), minlength=len(units.subject)) + 1.0

    # The mesh

    @cached_property
    def lanes(self) -> Lanes:
        """Made again if they are wanted after `release`."""
        return self.remade(self.resolution).lanes

    def release(self) -> None:
        """Free the lanes of a batch that a finer one replaces, since earlier steps of a fit may still refer to it."""
        self.__dict__.pop("lanes", None)

    def _mesh(self, chains: Chains, resolution: Resolution, halve: bool) -> Mesh:
        model = self.model
        stretches = chains.stages.stretches
        if model.spec.time.grid != "exact":
            return constant_mesh(model.hazards, stretches, model.spec.time)
        segments = self._segments(chains, resolution.cut_for)
        steps = np.zeros(0, np.int64)
        if Refine.STEPS in self.refinable:
            guess = natural_steps(model.hazards, segments, self.panel.span / STEPS_IN_SPAN)
            fineness = resolution.fineness[Refine.STEPS, chains.unit_of_stage(segments.owner)]
            steps = np.minimum(np.ceil(guess * fineness), MOST_STEPS).astype(np.int64)
        if halve:
            steps = 2 * steps
        return exact_mesh(model.hazards, stretches, segments, steps)

    def _segments(self, chains: Chains, cut_for: tuple[Floats, ...]) -> Stretches:
        """The stages, cut where a hazard jumps, and where it is steep at any of these coefficients."""
        segments = smooth_segments(self.model.hazards, self.covariates, chains.stages.stretches)
        for values in cut_for:
            segments = self._cut(segments, values)
        return segments

    def _cut(self, segments: Stretches, values: Floats, slack: float = 1.0) -> Stretches:
        return cut_where_steep(self.model.hazards, self.covariates, values, segments, slack, rare_moves_matter=True)

    def _present_segments(self, cut_for: tuple[Floats, ...]) -> Stretches:
        chains = self.units.chains(self.resolution.fineness[Refine.NODES], False, cut_for)
        return self._segments(chains, cut_for)

    @cached_property
    def _gauge(self) -> SteepnessGauge:
        return SteepnessGauge(self.model.hazards, self.covariates, self._present_segments(()))

    def may_miss_mass(self, values: Floats) -> bool:
        """Whether a hazard is so steep at these coefficients that halving this mesh would not show its error."""
        cut_for = self.resolution.cut_for
        if Refine.NODES in self.refinable and self.units.needs_cutting(values, cut_for, STEEP_SLACK):
            return True
        if Refine.STEPS not in self.refinable or not self._gauge.may_be_steep(values, STEEP_SLACK):
            return False
        segments = self._present_segments(cut_for)
        return len(self._cut(segments, values, STEEP_SLACK)) > len(segments)

    def remade(self, resolution: Resolution, halve: Refine | None = None) -> "Batch":
        batch = type(self)(self.model, self.panel, self.units, resolution, halve)
        if "_gauge" in self.__dict__:
            batch._gauge = self._gauge
        return batch

    @cached_property
    def halved(self) -> dict[Refine, "Batch"]:
        return {kind: self.remade(self.resolution, kind) for kind in self.refinable}

    # The likelihood on that mesh

    def run(self, point: ParameterVector, scores: bool, posteriors: bool = False, compact: bool = False) -> Pass:
        """Each lane's log L and, if asked, its scores and posteriors."""
        scaling = None if point.shifts is None else Scaling(np.exp(point.shifts), self.lane_subject)
        if self.mixture is not None:
            # Nodes beside a lognormal's zero underflow by the thousand, so they take the slow way only if they matter.
            quick = run_kernels(
                self.lanes, point, scores, posteriors, rescue_underflows=False, compact=compact, scaling=scaling
            )
            terms = quick.loglik[self.lanes.lane] + self.mixture.log_weight
            firsts = self.mixture.sum_chains[:-1]
            is_faint = np.maximum.reduceat(terms, firsts) < FAR_ABOVE_UNDERFLOW
            has_underflow = np.minimum.reduceat(terms, firsts) == -np.inf
            if not (is_faint & has_underflow).any():
                return quick
        return run_kernels(self.lanes, point, scores, posteriors, compact=compact, scaling=scaling)

    def shares(self, by_lane: Pass) -> tuple[Floats, Floats]:
        """log L[unit], and each chain's signed share of its unit's score."""
        loglik = by_lane.loglik[self.lanes.lane]
        if self.mixture is None:
            return loglik, np.ones(len(loglik))
        mixture = self.mixture
        firsts = mixture.sum_chains[:-1]
        sizes = np.diff(mixture.sum_chains)
        log_terms = loglik + mixture.log_weight
        largest = np.maximum.reduceat(log_terms, firsts)
        terms = np.exp(log_terms - np.repeat(largest, sizes))
        totals = np.add.reduceat(terms, firsts)
        by_unit = sum_by(mixture.unit, mixture.sign * (largest + np.log(totals)))
        return by_unit, terms * np.repeat(mixture.sign / totals, sizes)

    def unit_logliks(self, point: ParameterVector) -> Floats:
        loglik, _ = self.shares(self.run(point, scores=False))
        return loglik

    def unit_scores(self, by_lane: Pass) -> tuple[Floats, Floats]:
        """log L[unit] and scores[score, unit]. A mixture's score is the sum of its chains', times their shares."""
        loglik, share = self.shares(by_lane)
        scores = by_lane.scores.take(self.lanes.lane, axis=1)
        if self.mixture is not None:
            scores[:, share == 0] = 0.0  # a chain too unlikely to count may have no finite score
            first_chains = np.searchsorted(self.unit, np.arange(len(loglik)))
            scores = np.add.reduceat(scores * share, first_chains, axis=1)
        return loglik, scores

    def sums(self, point: ParameterVector, weights: Floats, gradient: bool, products: bool = False) -> BatchSums:
        """log L under these weights[subject]; and if asked its gradient, and the sum of weight * score * score'."""
        by_lane = self.run(point, scores=gradient, compact=True)
        if self.mixture is None:  # each lane is a unit, and need not be put back in order
            loglik = by_lane.loglik
            scores = by_lane.scores
            subject = self.lane_subject
            weight = weights[subject] * self.is_real
        else:
            loglik, scores = self.unit_scores(by_lane)
            subject = self.subject
            weight = weights[subject]
        value = float(np.dot(loglik, weight))
        if not np.isfinite(value):  # subjects left out of a replicate must not spoil it
            used = weight > 0
            scores = scores[:, used]
            subject = subject[used]
            weight = weight[used]
            value = float(loglik[used] @ weight)
        if self.folding and gradient:
            total = self.folding.total(scores, subject, weight, point.n_scores)
            of_pairs = self.folding.products(scores, subject, weight, point.n_scores) if products else np.zeros(0)
            return BatchSums(value, total, of_pairs, by_lane.rescued)
        total_score = np.dot(scores, weight)  # not `@`: see `in_threads`
        if not products:
            return BatchSums(value, total_score, np.zeros(0), by_lane.rescued)
        scores *= np.sqrt(weight)
        return BatchSums(value, total_score, np.dot(scores, scores.T), by_lane.rescued)

    @property
    def units_are_chains(self) -> bool:
        """Whether log L is a plain sum over the lanes, with no mixture of chains or of copies."""
        return self.mixture is None and self.model.heterogeneity is None

    def by_subject(self, point: ParameterVector) -> tuple[Ints, Floats, Floats]:
        """The subjects, their log L, and their scores as [score, subject]; unweighted."""
        loglik, scores = self.unit_scores(self.run(point, scores=True))
        order = np.argsort(self.subject, kind="stable")
        subjects, firsts = np.unique(self.subject[order], return_index=True)
        return subjects, np.add.reduceat(loglik[order], firsts), np.add.reduceat(scores[:, order], firsts, axis=1)
