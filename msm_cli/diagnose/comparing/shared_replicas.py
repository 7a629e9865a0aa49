"""One simulated cohort, as each of several models reads it.

Fits that can be compared have the same rows, but each has its own panel: its covariates, its order of states, its
origin of time and its idea of which true states a record allows.
"""

from dataclasses import replace

import numpy as np

from msm_cli.arrays import Ints
from msm_cli.data.panel import Panel
from msm_cli.diagnose.comparing.definitions import meaning
from msm_cli.diagnose.comparing.fingerprinting import label_meanings
from msm_cli.errors import InputError
from msm_cli.model.model import Model
from msm_cli.simulate.conditions import certain_condition
from msm_cli.simulate.observing import ObservedLives
from msm_cli.simulate.replicas import Replicas
from msm_cli.spec.schema import Spec

UNKNOWN_RECORD = -1


def why_not_simulated(small: Model, large: Model) -> str | None:
    """Why cohorts drawn from `small` would not show how the two models' fits differ by chance."""
    if small.hazards.random:
        return "that has random effects, which a simulated cohort would not draw afresh"
    if _rests_on_history(small.spec) or _rests_on_history(large.spec):
        return "a covariate rests on the recorded states or on previous(), and would not follow a simulated history"
    if set(small.spec.outcomes) != set(large.spec.outcomes):
        return "their outcomes have different names"
    if certain_condition(large.spec) and not _agree_on_certain_rows(small.spec, large.spec):
        return "that does not say which simulated rows meet this one's `misclassification.certain`"
    return None


def _rests_on_history(spec: Spec) -> bool:
    drawn = {spec.data.state, *spec.outcomes}
    is_derived_from_drawn = any(spec.sources(name) & drawn for name in spec.model_names)
    return is_derived_from_drawn or spec.rests_on_function(spec.model_names, "previous")


def _agree_on_certain_rows(one: Spec, other: Spec) -> bool:
    return meaning(one, certain_condition(one)) == meaning(other, certain_condition(other))


def has_rows_in_same_order(one: Panel, other: Panel) -> bool:
    return np.array_equal(one.ids, other.ids) and np.array_equal(one.starts, other.starts)


class Reader:
    """Makes a panel for the model of `target` from the histories that `source` draws."""

    def __init__(self, source: Replicas, target: Replicas) -> None:
        self.source = source
        self.target = target
        self.record_of = _matching_records(source, target)
        first_rows = source.panel.first_rows
        self.shift = target.panel.time[first_rows] - source.panel.time[first_rows]  # [subject]: as from years to age

    def panel(self, histories: ObservedLives) -> Panel:
        rows = histories.rows
        record = self.record_of[rows.record]
        if (record == UNKNOWN_RECORD).any():
            label = self.source.records.labels[rows.record[np.argmin(record)]]
            raise InputError(f"The larger model has no code for the simulated record {label}.")
        certain = rows.certain
        if certain_condition(self.target.fitted.spec) is None:
            certain = np.zeros_like(certain)
        translated = replace(rows, record=record, time=rows.time + self.shift[rows.subject], certain=certain)
        panel = self.target.as_panel(translated, self.source.undated_rows(histories))
        return replace(panel, outcomes=histories.outcomes)


def _matching_records(source: Replicas, target: Replicas) -> Ints:
    """[record of `source`]: the same record in `target`. The real rows show it, or else the codes in the two specs."""
    meanings = label_meanings(target.fitted.model, target.panel)
    wanted = label_meanings(source.fitted.model, source.panel)
    records = np.array([meanings.index(codes) if codes in meanings else UNKNOWN_RECORD for codes in wanted])
    records[source.panel.recorded] = target.panel.recorded
    return records
