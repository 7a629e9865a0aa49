"""A batch whose subjects are each a weighted sum over copies, which share its layout, columns and hazards.

    L_i = Σ_k w_ik Π_u L_iu(k),  over all the subject's units u.

Under `healthy_at` the weights are those of the people who reached their first state s:

    L_i = Σ_k w_ik P_k(s) Π_u L_iu(k)  /  Σ_k w_ik P_k(s).
"""

import copy
from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints
from msm_cli.data.panel import Panel
from msm_cli.likelihood.batch import Batch, BatchSums, Refine, Resolution
from msm_cli.likelihood.chains import Units
from msm_cli.likelihood.copies.selection import SelectedUnits, first_states_of, membership_of, with_selection
from msm_cli.likelihood.copies.weighted_sum import SumOverCopies
from msm_cli.likelihood.passes import ParameterVector, prepared_blocks, run_kernels
from msm_cli.likelihood.scaling import SKIPPED, Scaling
from msm_cli.model.model import Model

LEFT_OUT = -1
# A subject's units are added up in two lots: their own rows, and the time before their first row.
OWN = 0
BEFORE = 1


@dataclass(frozen=True)
class MixedSubjects:
    loglik: Floats  # [subject]
    scores: Floats  # [score, subject]; empty unless asked for
    posterior: Floats  # [copy, subject]
    rescued: int


def batch_for(model: Model, panel: Panel, units: Units) -> Batch:
    """The units must be all those of their subjects, if the model has copies."""
    if model.heterogeneity is None:
        return Batch(model, panel, units)
    return CopyBatch(model, panel, with_selection(model, panel, units))


class CopyBatch(Batch):
    """Its own arrays by subject are over `members`."""

    def __init__(
        self,
        model: Model,
        panel: Panel,
        units: Units,
        resolution: Resolution | None = None,
        halve: Refine | None = None,
    ) -> None:
        assert model.heterogeneity
        self.part = model.heterogeneity
        super().__init__(model, panel, units, resolution, halve)
        is_given_unseen_entry = self.mixture is not None and (self.mixture.sign < 0).any()
        if is_given_unseen_entry and model.spec.classes and model.spec.classes.stayers:
            raise model.spec.error(
                ("classes", "stayers"),
                "Some subjects are first seen after an unseen entry, and their likelihood is conditional on a move "
                "that a stayer may never make. Leave them out, or use `number: 2`.",
            )
        self.level = _level(resolution, halve)
        self.folding = None  # the scores of any folded factor are spread out before they are summed
        self.members, self.member = np.unique(units.subject, return_inverse=True)  # the latter by unit
        self.first_state = first_states_of(self.part, panel, self.members)
        self.membership = membership_of(self.part, panel, self.members)
        self.n_lots = 1
        lot = np.full(len(self.member), OWN)
        if isinstance(units, SelectedUnits):
            self.n_lots = 2
            lot[units.n_own :] = BEFORE
        self.unit_owner = lot * len(self.members) + self.member  # [unit]: its place in [lot, subject], flattened
        self.lane_owner = self.unit_owner[self.unit[self.lanes.chain]]
        self.real_lane_owner = np.where(self.is_real, self.lane_owner, LEFT_OUT)

    def remade(self, resolution: Resolution, halve: Refine | None = None) -> Batch:
        """Other nodes on the same mesh need no new layout."""
        meshes = [Refine.STEPS, Refine.NODES]
        has_same_mesh = resolution.cut_for is self.resolution.cut_for and np.array_equal(
            resolution.fineness[meshes], self.resolution.fineness[meshes]
        )
        if not has_same_mesh or halve in meshes or "lanes" not in self.__dict__:
            return super().remade(resolution, halve)
        batch = self.at_level(_level(resolution, halve))
        batch.resolution = resolution
        return batch

    def at_level(self, level: int) -> "CopyBatch":
        batch = copy.copy(self)
        batch.__dict__.pop("halved", None)
        batch.level = level
        return batch

    def mixed(self, point: ParameterVector, scores: bool) -> MixedSubjects:
        """A copy that underflows, or is impossible like a stayer who moves, takes the slow way only if it matters."""
        everyone = np.ones(len(self.members), bool)
        quick = _Summing(self, point, scores, everyone, rescue_underflows=False)
        result = quick.result()
        doubtful = quick.may_lack_a_term
        if not doubtful.any():
            return result
        exact = _Summing(self, point, scores, doubtful, rescue_underflows=True).result()
        return MixedSubjects(
            loglik=np.where(doubtful, exact.loglik, result.loglik),
            scores=np.where(doubtful, exact.scores, result.scores),
            posterior=np.where(doubtful, exact.posterior, result.posterior),
            rescued=result.rescued + exact.rescued,
        )

    def unit_logliks(self, point: ParameterVector) -> Floats:
        """Each subject's log L in equal parts, so that an error in it has all their units refined."""
        return (self.mixed(point, scores=False).loglik / np.bincount(self.member))[self.member]

    def sums(self, point: ParameterVector, weights: Floats, gradient: bool, products: bool = False) -> BatchSums:
        mixed = self.mixed(point, scores=gradient)
        counts = weights[self.members] > 0  # subjects left out of a replicate must not spoil it
        weight = weights[self.members[counts]]
        scores = mixed.scores[:, counts]
        score_products = np.dot(scores * weight, scores.T) if products else np.zeros(0)
        return BatchSums(float(mixed.loglik[counts] @ weight), scores @ weight, score_products, mixed.rescued)

    def by_subject(self, point: ParameterVector) -> tuple[Ints, Floats, Floats]:
        mixed = self.mixed(point, scores=True)
        return self.members, mixed.loglik, mixed.scores


def _level(resolution: Resolution | None, halve: Refine | None) -> int:
    level = 0 if resolution is None else round(np.log2(resolution.fineness[Refine.COPIES].max()))
    return level + 1 if halve is Refine.COPIES else level


class _Summing:
    """The state of one sum over the copies, for the subjects who are `wanted`."""

    def __init__(
        self, batch: CopyBatch, point: ParameterVector, scores: bool, wanted: Bools, rescue_underflows: bool
    ) -> None:
        self.batch = batch
        self.point = point
        self.wanted = wanted
        self.rescue_underflows = rescue_underflows
        self.blocks = list(prepared_blocks(batch.lanes, point))
        self.rescued = 0

        part = batch.part
        # Subjects are of one kind, unless their shifts depend on their first state.
        first_states = np.unique(batch.first_state) if part.first_states else batch.first_state[:1]
        self.kind = np.searchsorted(first_states, batch.first_state).clip(0, len(first_states) - 1)
        shifts = np.array([part.shifts(point.values, state, batch.level) for state in first_states])
        self.multipliers = np.exp(shifts)  # [kind, copy, arrow]
        self.jacobians = [part.shift_jacobian(point.values, state, batch.level) for state in first_states]
        self.log_weights = part.log_weights(point.values, batch.membership, batch.level)

        self.n_scores = point.n_scores if scores else 0
        shape = (*self.log_weights.shape, self.n_scores)
        self.whole = SumOverCopies(*shape)
        self.selection = SumOverCopies(*shape) if batch.n_lots > 1 else None

    @property
    def may_lack_a_term(self) -> Bools:
        return self.whole.may_lack_a_term | (self.selection is not None and self.selection.may_lack_a_term)

    def result(self) -> MixedSubjects:
        everyone = np.tile(self.wanted, (self.batch.n_lots, 1))
        if self.batch.part.is_quadrature:
            self._add_from_the_middle(everyone)
        else:
            for number in range(len(self.log_weights)):
                self._add(number, everyone)
        loglik = self.whole.loglik
        scores = self._with_weight_scores(self.whole)
        if self.selection:
            loglik = loglik - self.selection.loglik
            scores = scores - self._with_weight_scores(self.selection)
        return MixedSubjects(loglik, scores, self.whole.posterior, self.rescued)

    def _add_from_the_middle(self, everyone: Bools) -> None:
        """Each way, a subject is dropped once their posterior has died away. Outer nodes would be slow, for nothing."""
        n_nodes = len(self.log_weights)
        middle = n_nodes // 2
        self._add(middle, everyone)
        for step, end in ((-1, -1), (1, n_nodes)):
            live = everyone.copy()
            for node in range(middle + step, end, step):
                self._add(node, live)
                live[OWN] &= self.whole.matters_beyond(node - step, node)
                if self.selection:
                    live[BEFORE] &= live[OWN] | self.selection.matters_beyond(node - step, node)
                if not live.any():
                    break

    def _add(self, number: int, live: Bools) -> None:
        """One copy, for those who are live[lot, subject]."""
        loglik, n_lost, scores = self._by_lot(number, live)
        log_terms = np.where(live, loglik, -np.inf)
        if self.selection is None:
            self.whole.add(number, self.log_weights[number] + log_terms[OWN], n_lost[OWN], scores[OWN])
            return
        selected = self.log_weights[number] + log_terms[BEFORE]
        self.selection.add(number, selected, n_lost[BEFORE], scores[BEFORE])
        self.whole.add(number, selected + log_terms[OWN], n_lost.sum(axis=0), scores.sum(axis=0))

    def _by_lot(self, number: int, live: Bools) -> tuple[Floats, Ints, Floats]:
        """By [lot, subject], for one copy: log L, the units that it leaves out as lost, and the scores."""
        from msm_cli.kernels.copy_sums import add_by_owner

        batch = self.batch
        kind = np.where(live, self.kind, SKIPPED).ravel()
        scaling = Scaling(self.multipliers[:, number], kind[batch.lane_owner])
        by_lane = run_kernels(
            batch.lanes,
            self.point,
            scores=self.n_scores > 0,
            rescue_underflows=self.rescue_underflows,
            scaling=scaling,
            prepared=self.blocks,
        )
        self.rescued += by_lane.rescued
        if batch.mixture is None:  # each lane is a unit
            owner = batch.real_lane_owner
            by_unit = (by_lane.loglik, by_lane.scores)
        else:
            owner = batch.unit_owner
            by_unit = batch.unit_scores(by_lane)

        loglik = np.zeros(live.shape)
        n_lost = np.zeros(live.shape, np.int64)
        scores = np.zeros((live.size, len(by_lane.scores)))
        add_by_owner(owner, live.ravel(), *by_unit, loglik.ravel(), n_lost.ravel(), scores)
        return loglik, n_lost, self._through_shifts(number, scores.reshape(*live.shape, len(by_lane.scores)))

    def _through_shifts(self, number: int, scores: Floats) -> Floats:
        """The kernels' last scores are by each arrow's shift. They go to the coefficients that make the shifts."""
        if not self.n_scores:
            return scores
        by_arrow = scores[..., self.n_scores :]
        own = scores[..., self.n_scores - len(self.batch.part.coefficients) : self.n_scores]
        for kind, jacobian in enumerate(self.jacobians):
            np.copyto(own, by_arrow @ jacobian[number], where=(self.kind == kind)[:, None])
        return scores

    def _with_weight_scores(self, total: SumOverCopies) -> Floats:
        scores = total.scores
        if self.n_scores:
            part = self.batch.part
            by_weights = part.weight_scores(self.point.values, self.batch.membership, total.posterior)
            scores[-len(by_weights) :] += by_weights
        return scores
