"""What subjects bring to their first row: their first state, and under `healthy_at` the time that led to it."""

from dataclasses import dataclass

import numpy as np

from msm_cli.arrays import Floats, Ints, is_single
from msm_cli.data.panel import Panel
from msm_cli.errors import InputError
from msm_cli.likelihood.chains import PlainUnits, Stages, Units, stages_to_first_rows
from msm_cli.model.covariates import CovariateTable, points_at
from msm_cli.model.design import first_not_finite
from msm_cli.model.heterogeneity.copies import Heterogeneity
from msm_cli.model.model import Model


@dataclass(frozen=True)
class SelectedUnits(PlainUnits):
    """The subjects' own chains, and then one for each subject from `healthy_at` to their first row."""

    n_own: int


def first_states_of(part: Heterogeneity, panel: Panel, subjects: Ints) -> Ints:
    """[subject]. An uncertain one is refused if the first state matters, and is otherwise the earliest possible."""
    rows = panel.first_rows[subjects]
    possible = panel.possible[rows]
    states = np.bitwise_count(possible ^ (possible - 1)).astype(np.int64) - 1
    uses_them = bool(part.first_states) or part.healthy_at is not None
    is_uncertain = ~is_single(possible)
    if uses_them and is_uncertain.any():
        raise InputError(
            f"{panel.place(rows[np.argmax(is_uncertain)])}: this first state is uncertain, and `{part.block}."
            "first_state` needs it to be known. Use `first_state: independent`."
        )
    is_new = ~np.isin(states, part.first_states)
    if part.first_states and is_new.any():
        name = part.spec.graph.states[states[np.argmax(is_new)]]
        raise InputError(
            f"{panel.place(rows[np.argmax(is_new)])}: this subject starts in {name}, for which `first_state: shift` "
            "has no coefficient. Leave such subjects out."
        )
    return states


def membership_of(part: Heterogeneity, panel: Panel, subjects: Ints) -> Floats:
    """[term, subject]: what their prior weights depend on."""
    rows = panel.first_rows[subjects]
    points = points_at(part.spec, rows, panel.time[rows])
    columns = part.membership(CovariateTable(part.spec, panel.columns), points, first_states_of(part, panel, subjects))
    fault = first_not_finite(part.sets, columns)
    if fault:
        message = f"{fault.term} is not a finite number here, and `{part.block}.covariates` needs it. Mend the row."
        raise InputError(f"{panel.place(rows[fault.point])}: {message}")
    return columns


def with_selection(model: Model, panel: Panel, units: Units) -> Units:
    """These units, and under `healthy_at` those that give P(first state | healthy then)."""
    part = model.heterogeneity
    if part is None or part.healthy_at is None:
        return units
    assert isinstance(units, PlainUnits)  # semi-Markov models are refused with the spec
    subjects = np.unique(units.subject)
    stages = units.stages.followed_by(_before_first_rows(model, panel, panel.first_rows[subjects], part.healthy_at))
    return SelectedUnits(stages, np.concatenate([units.subject, subjects]), n_own=len(units.subject))


def _before_first_rows(model: Model, panel: Panel, rows: Ints, healthy_at: float) -> Stages:
    """The covariates of the first row are taken to have held since then, unless they move with time."""
    graph = model.graph
    healthy = 1 << graph.origin
    length = panel.time[rows] - healthy_at
    reachable = np.where(length > 0, graph.reachable(healthy, graph.everything), healthy)
    is_impossible = (length < 0) | (panel.possible[rows] & reachable == 0)
    if is_impossible.any():
        row = rows[np.argmax(is_impossible)]
        raise InputError(
            f"{panel.place(row)}: this first row, at {panel.time_text(row, panel.time[row])}, cannot follow from being "
            f"in {graph.origin_name} at `healthy_at: {healthy_at:g}`. Give an earlier time, or use `shift`."
        )
    return stages_to_first_rows(model, panel, rows, np.full(len(rows), healthy_at))
