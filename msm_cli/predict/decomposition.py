"""Splitting the difference between two populations' expectancies by its sources: each transition, and the mix."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.arrays import Bools, Floats
from msm_cli.callers import option
from msm_cli.errors import require
from msm_cli.estimate.uncertainty.intervals import Scale
from msm_cli.notices import Notice
from msm_cli.predict.estimands.estimand import Amounts, Estimand, Measure
from msm_cli.predict.gap_parts import TINY, gap_parts, main_measure
from msm_cli.predict.population import Member, Population
from msm_cli.predict.prediction import predict
from msm_cli.predict.request import CheckedRequest, Prediction
from msm_cli.predict.scenarios import stops_a_transition
from msm_cli.predict.solvers.accuracy import INACCURATE
from msm_cli.predict.table_words import START
from msm_cli.predict.unrecorded.known import is_a_stayer


def decompose(checked: CheckedRequest, whole: Estimand) -> Prediction:
    """The parts of the request's contrast in each group, with the warnings that the contrast itself would bring."""
    require(
        checked.request.start_time is None or not checked.fitted.spec.semi_markov,
        f"{option('--decompose')} cannot follow {option('--start-time')} in a semi-Markov model: the times in state at "
        f"the start would be neither a hazard nor a share of the mix. Give the mix with {option('--start')} alone.",
    )
    groups = []
    for pair in checked.contrasted_pairs:
        of_group = copy.copy(checked)
        of_group.populations = checked.populations[pair]
        groups.append(_decompose_pair(of_group, whole))
    table = pd.concat([group.table for group in groups], ignore_index=True)

    undivided = copy.copy(checked)
    undivided.request = replace(checked.request, draws=0, keep_draws=False)
    of_whole = predict(undivided, whole)
    warnings = dict.fromkeys(notice for group in [of_whole, *groups] for notice in group.warnings)
    return Prediction(table, list(warnings), of_whole.mix_notes)


def _decompose_pair(checked: CheckedRequest, whole: Estimand) -> Prediction:
    first, second = checked.populations
    _check_same_members(first, second)
    for side in (first, second):
        require(
            not (stops_a_transition(side.covariates) or is_a_stayer(side.covariates)),
            f"{option('--decompose')} moves along the logarithms of the hazards, and {side.name} multiplies one by 0. "
            f"Leave it out, for the whole difference.",
        )

    of_gap = copy.copy(checked)
    of_gap.request = replace(checked.request, contrast=())
    of_gap.populations = [replace(first, name=f"{first.name} - {second.name}", description="difference", given=())]
    return predict(of_gap, PartsOfGap(whole, second))


def _check_same_members(first: Population, second: Population) -> None:
    """The two may differ only in covariates that are set for everyone: otherwise their members cannot be paired."""

    def is_shared_or_set(name: str) -> bool:
        one, other = [np.asarray(population.covariates.table[name]) for population in (first, second)]
        return np.array_equal(one, other) or len(pd.unique(one)) == len(pd.unique(other)) == 1

    are_same = np.array_equal(first.weights, second.weights)
    require(
        are_same and all(is_shared_or_set(name) for name in first.given if name in second.given),
        f"{option('--decompose')} needs the same people on both sides, but {first.name} and {second.name} have "
        f"different members, so part of their gap is due to who they are. Set the covariate for everyone, with "
        f"{option('--contrast')} NAME=A,NAME=B.",
    )


class PartsOfGap(Estimand):
    """Between each member and the same row of another population. Its amounts are [draw, measure, key, source]."""

    measures = (Measure("estimate", Scale.LINEAR), Measure("difference", Scale.LINEAR, shows_limits=True))
    is_a_difference = True

    def __init__(self, whole: Estimand, second: Population) -> None:
        super().__init__(whole.solver)
        self.whole = whole
        self.reach = whole.reach
        self.paired_with = second
        self.counterparts = {member.row: member for member in second.members()}

    def keys(self, with_marginal: bool) -> pd.DataFrame:
        sources = pd.DataFrame({"source": [*self.graph.labels, START]})
        return self.whole.keys(with_marginal).merge(sources, how="cross")

    def amounts(self, member: Member) -> Amounts:
        counterpart = replace(self.counterparts[member.row], level=member.level)
        of_member = self.whole.amounts(member)
        of_counterpart = self.whole.amounts(counterpart)
        integrals = gap_parts(self.whole, member, counterpart)

        def sides(free: Floats) -> list[Floats]:
            return [main_measure(self.whole, side.function(free)) for side in (of_member, of_counterpart)]

        def parts_and_gap(free: Floats) -> Floats:
            first, second = sides(free)
            gap = (first - second)[..., None]
            return np.stack(np.broadcast_arrays(_adding_up(integrals.function(free), gap), gap), axis=1)

        estimate = self.solver.fitted.free[None]
        first, second = sides(estimate)
        missing = first - second - integrals.function(estimate).sum(axis=-1)
        error = np.abs(missing).max() / max(first.max(), second.max(), TINY)
        return Amounts(parts_and_gap, [*integrals.notices, *_inaccuracy_notices(error)])

    def is_unbounded(self, keys: pd.DataFrame) -> Bools:
        return self.whole.is_unbounded(keys) | keys["source"].isin(self.model.facts.too_fast).to_numpy()


def _adding_up(parts: Floats, gap: Floats) -> Floats:
    """What numerical error leaves over is shared in proportion to the parts' sizes, so a part of 0 stays 0."""
    sizes = np.abs(parts)
    shares = sizes / np.maximum(sizes.sum(axis=-1, keepdims=True), TINY)
    return parts + shares * (gap - parts.sum(axis=-1, keepdims=True))


def _inaccuracy_notices(error: float) -> list[Notice]:
    if error <= INACCURATE:
        return []
    text = (
        f"The two sides differ too sharply to split their gap accurately. The parts missed it by over {INACCURATE:.1%} "
        "of the largest expectancy, and were adjusted to add up. Compare profiles that are more alike."
    )
    return [Notice("inaccurate_decomposition", text)]
