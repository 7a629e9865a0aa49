"""The parts of the gap between two people's predictions (Horiuchi, Wilmoth and Pletcher 2008).

Each source k (a transition's log hazard, or the starting mix) moves linearly from its value for B, at u_k = 0, to its
value for A, at u_k = 1. Its part of e(A) - e(B) is

    the integral from 0 to 1 of de/du_k at (u, u, ..., u).

The integral is by Gauss's rule, and the derivative is a forward difference on a fixed mesh.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msm_cli.arrays import Floats
from msm_cli.model.covariates import CovariateTable, Points
from msm_cli.model.inputs import draw_width, with_inputs
from msm_cli.predict.estimands.estimand import Amounts, Estimand
from msm_cli.predict.population import Member, SharesFunction, StartingMix
from msm_cli.predict.solvers.blends import GapBlend
from msm_cli.refining import refine, successive

STEP = 1e-6  # in u: it leaves an error of about this share of a part, and rounding leaves less
ROUNDING = 1e-13  # a change of this share of a prediction, or less, is no change
GAUSS_POINTS = (3, 5, 8, 13, 21, 34)  # the first only judges the second, as a draw's gap may be wider than expected
SETTLED = 1e-4  # the most that a part may change on taking the next rule, as a share of the whole prediction
DRAWS_AT_ONCE = 512  # counting each of their u
TINY = 1e-300  # stands in for a divisor of 0


class _Rule(NamedTuple):
    n_points: int
    parts: Floats  # at the estimate


def main_measure(estimand: Estimand, amounts: Floats) -> Floats:
    """[draw, key]"""
    return estimand.results(amounts).reshape(len(amounts), len(estimand.measures), -1)[:, 0]


def gap_parts(estimand: Estimand, first: Member, second: Member) -> Amounts:
    """[draw, key, source], for an estimand whose main measure is linear in its amounts. The mix is the last source."""
    fitted = estimand.solver.fitted
    n_transitions = len(estimand.graph.labels)
    blend = GapBlend.between(second.covariates, first.covariates, fitted.model)
    mix = _BlendedMix(blend, second, first) if second.mix else None
    amounts = estimand.amounts(replace(second, covariates=blend, mix=mix, between=(second, first)))

    def prediction(draws: Floats) -> Floats:
        chunks = np.array_split(draws, np.ceil(len(draws) / DRAWS_AT_ONCE))
        return np.concatenate([main_measure(estimand, amounts.function(chunk)) for chunk in chunks])

    def parts(free: Floats, n_points: int) -> Floats:
        return _line_integrals(prediction, with_inputs(fitted.model, free), n_transitions + 1, n_points)

    def rules() -> Iterator[_Rule]:
        for n_points in GAUSS_POINTS:
            yield _Rule(n_points, parts(fitted.free[None], n_points))

    size = max(float(np.abs(prediction(fitted.free[None])).max()), TINY)

    def change(fine: _Rule, coarse: _Rule) -> float:
        return float(np.abs(fine.parts - coarse.parts).max()) / size

    chosen = refine(successive(rules(), change), SETTLED).best.version
    return Amounts(lambda free: parts(free, chosen.n_points), amounts.notices)


def _line_integrals(prediction: Callable[[Floats], Floats], free: Floats, n_sources: int, n_points: int) -> Floats:
    """[draw, key, source]. `prediction` takes draws that are followed by their u."""
    nodes, weights = np.polynomial.legendre.leggauss(n_points)  # on (-1, 1)
    nudges = np.vstack([np.zeros(n_sources), STEP * np.eye(n_sources)])  # none, and then each source in turn
    u = ((nodes[:, None, None] + 1) / 2 + nudges).reshape(-1, n_sources)
    draws = np.hstack([np.repeat(free, len(u), axis=0), np.tile(u, (len(free), 1))])

    values = prediction(draws).reshape(len(free), n_points, len(nudges), -1)
    on_the_line, nudged = np.split(values, [1], axis=2)
    changes = nudged - on_the_line
    changes[np.abs(changes) <= ROUNDING * np.abs(on_the_line)] = 0.0
    return np.einsum("p,dpsk->dks", weights / 2, changes / STEP)


@dataclass(frozen=True)
class _BlendedMix:
    """The starting shares, on the straight line from one member's to another's."""

    blend: GapBlend
    origin: Member
    goal: Member

    def states(self, member: Member) -> list[int]:
        return sorted({state for end in (self.origin, self.goal) for state in _mix_of(end).states(end)})

    def shares(self, member: Member, times: Floats) -> SharesFunction:
        of_origin = _mix_of(self.origin).shares(self.origin, times)
        of_goal = _mix_of(self.goal).shares(self.goal, times)

        def shares(draws: Floats) -> Floats:
            u = self.blend.u_in(draws)[:, -1]
            free = draws[:, : draw_width(self.blend.model)]
            at_origin = of_origin(free)
            return at_origin + u[:, None, None] * (of_goal(free) - at_origin)

        return shares

    def own_columns(self) -> list[Floats]:
        return [*_mix_of(self.origin).own_columns(), *_mix_of(self.goal).own_columns()]

    def predictors(self, values: Floats, covariates: CovariateTable, points: Points) -> list[Floats]:
        return _mix_of(self.origin).predictors(values, covariates, points)


def _mix_of(member: Member) -> StartingMix:
    assert member.mix is not None
    return member.mix
