"""Which semi-Markov models are fitted by cohorts, and what those ask of a spec.

The quadrature of `onsets/` is quicker, and is used wherever it applies: where each subject has at most one unseen entry
to a state whose duration matters, and no record after the first can be wrong or informative.
"""

import numpy as np

from msm_cli.data.panel import Panel
from msm_cli.likelihood.likelihood import subject_batches
from msm_cli.likelihood.onsets.routes import BeyondQuadratureError, Onsets
from msm_cli.likelihood.panel_facts import duration_states
from msm_cli.model.model import Model
from msm_cli.spec.schema import Spec


def has_unseen_past(spec: Spec) -> bool:
    """Whether, whatever the data, even someone first seen in the graph's origin entered it at an unknown time."""
    graph = spec.graph
    origin = 1 << graph.origin
    can_return = bool(graph.predecessors(origin) and origin & duration_states(spec) & ~spec.exact_entry)
    return spec.onset.stationary or (can_return and bool(spec.onset.healthy_at) and not spec.data.continuous)


def needs_cohorts(model: Model, panel: Panel) -> bool:
    spec = model.spec
    if not spec.semi_markov:
        return False
    if has_unseen_past(spec):
        return True
    has_later_observations = not all(observation.first_rows_only for observation in model.observations)
    try:
        onsets = Onsets(model, panel)
        for subjects in subject_batches(panel.n_subjects):
            _, tails = onsets.split(subjects, onsets.first_entry_or_nan)
            if has_later_observations and len(tails):
                return True
    except BeyondQuadratureError:
        return True
    return has_later_observations and bool(onsets.unknown_first.any())


def check_for_cohorts(model: Model, panel: Panel) -> None:
    spec = model.spec
    onset = spec.onset
    if spec.time.grid != "exact":
        message = "With unknown times of entry on this graph, hazards are integrated exactly. Use `grid: exact`."
        raise spec.error(("time", "grid"), message)
    if spec.heterogeneity:
        block = "frailty" if spec.frailty else "classes"
        message = (
            "This needs each subject to have at most one unseen entry to a state whose hazards depend on "
            "`time_in_state`, and no model of later records. Leave out this or `time_in_state`."
        )
        raise spec.error((block,), message)
    timed_first = panel.possible[panel.first_rows] & duration_states(spec)
    if timed_first.any() and not (onset.first_row_is_entry or onset.healthy_at or onset.stationary):
        subject = np.argmax(timed_first != 0)
        name = model.graph.names(int(timed_first[subject]))[0]
        raise spec.error(
            ("onset",),
            f"{panel.place(panel.starts[subject])} may be in {name} at their first row, and its hazards depend on how "
            "long that has lasted. The estimates rest on this, so choose one under `onset`: `first_row_is_entry: true` "
            "if everyone had just entered their first state; `healthy_at: TIME` if all were in "
            f"{model.graph.origin_name} at a known time; or `stationary: true` if they were met in mid-stay.",
        )
