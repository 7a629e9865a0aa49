"""The likelihood of a history that goes on with one row which the data do not hold.

    P(that row | the history) = L(the history, and then that row) / L(the history)

So whatever the likelihood allows for (censored sets, misclassification, missed visits, unknown times of entry), a
prediction from a history does too. Factors that all the continuations of one history share are left out.
"""

import copy
from dataclasses import dataclass, fields, replace

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, is_single, offsets, ragged, sum_by
from msm_cli.data.panel import Panel
from msm_cli.data.record_codes import RecordCodes
from msm_cli.likelihood.chains import Stages, Units, panel_stages, plain_units
from msm_cli.likelihood.copies.copy_batch import batch_for
from msm_cli.likelihood.onsets.likelihoods import Factor, among, units_with_tails
from msm_cli.likelihood.onsets.registry import onset_method
from msm_cli.likelihood.passes import ParameterVector
from msm_cli.likelihood.refine import refined
from msm_cli.likelihood.stays.whole_histories import WholeHistories
from msm_cli.model.fitted import Fitted
from msm_cli.model.model import Model
from msm_cli.spec.graph import StateGraph
from msm_cli.spec.schema import Spec

# In -2 log L, on average over the continuations.
ACCURACY = 1e-6
ACCURACY_WITH_ONSETS = 2e-5
DRAW_ACCURACY = 5e-3  # draws take a coarser mesh, corrected by its error at the estimate


@dataclass(frozen=True)
class Continuations:
    """Arrays by continuation. Those from `recorded` on are the new row's, and mean what they do in a `Panel`."""

    after: Ints  # the last row of the history
    through: Ints  # the states that the subject is taken to be in at that row
    length: Floats  # from that row to the new one
    like: Ints  # the row whose covariates the new one has
    recorded: Ints
    allowed: Ints
    jump: Bools
    continuous: Bools
    unwatched: Bools
    certain: Bools

    def __len__(self) -> int:
        return len(self.after)

    @classmethod
    def being_in(cls, model: Model, panel: Panel, after: Ints, length: Floats, states: Ints) -> "Continuations":
        """The subject is truly in one of these states, by whatever way. No observation has a factor for that."""
        count = len(after)
        return cls(
            after=after,
            through=panel.possible[after],
            length=length,
            like=after,
            recorded=np.full(count, RecordCodes(model.spec).alive),
            allowed=states,
            jump=np.zeros(count, bool),
            continuous=np.zeros(count, bool),
            unwatched=np.ones(count, bool),
            certain=np.ones(count, bool),
        )

    @classmethod
    def joined(cls, parts: list["Continuations"]) -> "Continuations":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def reachable_from(graph: StateGraph, states: Ints, enterable: Ints) -> Ints:
    """`StateGraph.reachable` for each pair of sets, worked out once for each of the few that differ."""
    pairs, kind = np.unique(np.column_stack([states, enterable]), axis=0, return_inverse=True)
    return np.array([graph.reachable(*pair) for pair in pairs.tolist()], dtype=np.int64)[kind]


class ContinuedLikelihood:
    """log L of each continuation, up to a constant for each history. Each must be possible. Time is continuous."""

    def __init__(self, fitted: Fitted, panel: Panel, continuations: Continuations) -> None:
        model = _in_continuous_time(fitted.model)
        continued = _continued_panel(panel, continuations, is_markov=forgets_the_past(fitted.spec))
        kind = WholeHistories if onset_method(model.spec).follows_cohorts(model, continued) else _LastFactors
        self._logliks = kind(model, continued, fitted.free)
        self.error = self._logliks.error  # in -2 log L, on average
        self.pieces = self._logliks.pieces  # the work for each draw

    def __call__(self, free: Floats) -> Floats:
        """[continuation], at free[parameter]."""
        return self._logliks(free)


class _LastFactors:
    """For each subject, the log of the factors that their last row changes."""

    def __init__(self, model: Model, continued: Panel, free: Floats) -> None:
        self.model = model
        self.count = continued.n_subjects
        units = _last_units(self.model, continued)
        point = ParameterVector(self.model, free)
        weights = np.ones(self.count)
        accuracy = ACCURACY_WITH_ONSETS if units.integrates else ACCURACY
        with np.errstate(all="ignore"):
            first_guess = batch_for(self.model, continued, units)
            self.batch, _ = refined(first_guess, point, weights, DRAW_ACCURACY * self.count, keep=True)
            finest, error = refined(self.batch, point, weights, accuracy * self.count, keep=True)
            correction = finest.unit_logliks(point) - self.batch.unit_logliks(point)
        self.correction = np.where(np.isfinite(correction), correction, 0.0)
        self.error = error / self.count
        self.pieces = self.batch.pieces

    def __call__(self, free: Floats) -> Floats:
        with np.errstate(all="ignore"):
            by_unit = self.batch.unit_logliks(ParameterVector(self.model, free)) + self.correction
        return sum_by(self.batch.subject, by_unit, self.count)


def forgets_the_past(spec: Spec) -> bool:
    """Whether a known state says all that the rows before it do. A frailty or a class is learnt from every row."""
    return not (spec.semi_markov or spec.heterogeneity)


def _in_continuous_time(model: Model) -> Model:
    """As in every prediction: a grid that suits the gaps between visits need not suit a longer time."""
    exact = copy.copy(model)
    time = model.spec.time.model_copy(update={"grid": "exact", "step": None, "evaluate": None})
    exact.spec = model.spec.model_copy(update={"time": time})
    return exact


def _continued_panel(panel: Panel, new: Continuations, is_markov: bool) -> Panel:
    """A subject for each. A Markov history needs only its first row, and those from its last known state on."""
    subject = panel.subject[new.after]
    first = panel.starts[subject]
    resumes = first + 1
    if is_markov:
        known_rows = np.where(is_single(panel.possible), np.arange(len(panel.time)), 0)
        resumes = np.maximum(resumes, np.maximum.accumulate(known_rows)[new.after])
    n_rows = new.after - resumes + 3  # with the first row and the new one
    starts = offsets(n_rows)
    owner, place = ragged(n_rows)
    rows = np.where(place == 0, first[owner], resumes[owner] + place - 1)
    new_rows = starts[1:] - 1
    rows[new_rows] = new.like

    def ending_with(column: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        taken = column[rows]
        taken[new_rows] = values
        return taken

    possible = ending_with(panel.possible, new.allowed)
    allowed = possible.copy()  # chains are cut by this, and so at the same rows whatever `through` says
    possible[new_rows - 1] = new.through
    return replace(
        panel,
        ids=panel.ids[subject],
        starts=starts,
        weight=np.ones(len(new)),
        cluster=None,
        strata=None,
        bootstrap_strata=None,
        healthy_at=None if panel.healthy_at is None else panel.healthy_at[subject],
        time=ending_with(panel.time, panel.time[new.after] + new.length),
        line=panel.line[rows],
        recorded=ending_with(panel.recorded, new.recorded),
        allowed=allowed,
        possible=possible,
        jump=ending_with(panel.jump, new.jump),
        continuous=ending_with(panel.continuous, new.continuous),
        unwatched=ending_with(panel.unwatched, new.unwatched),
        missed=ending_with(panel.missed, False),
        prompted=None if panel.prompted is None else ending_with(panel.prompted, False),
        lies_ahead=ending_with(np.zeros(len(panel.time), bool), True),
        certain=ending_with(panel.certain, new.certain),
        columns={name: column[rows] for name, column in panel.columns.items()},
        outcomes={name: ending_with(column, np.nan) for name, column in panel.outcomes.items()},
        calendar=replace(panel.calendar, origins=panel.calendar.origins[subject]) if panel.calendar else None,
        is_copy=None,
        later_sets=(),
    )


def _last_units(model: Model, panel: Panel) -> Units:
    """For each subject, the one factor of the likelihood that holds their last row; with copies, all factors."""
    everyone = slice(0, panel.n_subjects)
    onsets = onset_method(model.spec).onsets(model, panel)
    if onsets is None:
        return plain_units(panel, _telling_chains(model, panel, panel_stages(model, panel, everyone)))
    known, tails = onsets.split(everyone, onsets.first_entry_or_nan)
    before_entry = onsets.before_entry(among(onsets.unknown_first, everyone))
    factors = [Factor([before_entry, tails])]
    if model.heterogeneity:  # the chance of the first state is a constant only within a copy
        factors.append(Factor([before_entry], power=-1))
    return units_with_tails(onsets, _telling_chains(model, panel, known), factors)


def _telling_chains(model: Model, panel: Panel, stages: Stages) -> Stages:
    if model.heterogeneity:
        return stages
    last_chains = stages.chain[np.isin(stages.record, panel.last_rows)]
    return stages.take(np.isin(stages.chain, last_chains)).renumbered()
