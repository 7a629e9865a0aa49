"""What the spec's blocks on missed visits, the first state, misclassification and onsets ask of the rows.

The other steps ask here, and do not look at those blocks.
"""

from collections.abc import Iterable

import numpy as np

from msm_cli.arrays import Bools, Floats, Ints, is_single
from msm_cli.data.needs import Needs
from msm_cli.data.outcome_rules import has_outcome
from msm_cli.data.rows import Rows
from msm_cli.spec.schema import TIME_IN_STATE, Spec, covariate_names

# Missed visits


def missed_visits_need_times(spec: Spec) -> bool:
    """Where being observed is modelled, a missed visit is evidence about the state at its time."""
    return spec.missing.model == "selection"


def drop_ignored_missed_visits(rows: Rows) -> None:
    """With outcomes, a blank row says that the subject was alive, unless the spec asks that it be ignored."""
    missing = rows.spec.missing
    if missing.model == "ignore" and (missing.given("model") or not rows.spec.outcomes):
        rows.drop(rows.missed, "no state recorded")


def mark_previous_missing(rows: Rows, needs: Needs) -> None:
    """Store the built-in name `previous_missing`, if it is used: whether the visit before each row was missed."""
    if "previous_missing" not in rows.spec.behind([*rows.spec.model_names, *needs.optional]):
        return
    missed = rows.missed
    visit_before = np.roll(rows.latest(missed | rows.attended | rows.records.is_state[rows.record]), 1)
    has_visit_before = ~rows.first & (visit_before >= 0)
    rows.stored["previous_missing"] = (has_visit_before & missed[visit_before]).astype(float)


# The first state


def drop_uninformative(rows: Rows, to_forecast: bool = False) -> None:
    """Rows before a subject's first state; and, for a fit, subjects who add nothing to the likelihood."""
    first_state_is_modelled = rows.spec.initial_state is not None
    if not first_state_is_modelled and (rows.missed & rows.first).any():
        rows.drop(rows.latest(~rows.missed) < 0, "missed visit before the first recorded state")
    if to_forecast:
        return
    rows.drop_subjects(rows.first & rows.dead, "the first row left is in an absorbing state")
    says_nothing = rows.first & rows.last
    if first_state_is_modelled:  # then one recorded state is evidence
        says_nothing &= rows.missed
    rows.drop_subjects(says_nothing & ~has_outcome(rows), "only one row is left")


def possible_first_states(rows: Rows, allowed: Ints) -> Ints:
    """[subject]: the set of states in which each may start. `allowed` has the set that each row's record allows."""
    block = rows.spec.initial_state
    first_rows = np.flatnonzero(rows.first)
    states = allowed[first_rows]
    names = rows.records.state_names
    if block is None:
        rows.report(
            "first rows with an uncertain state",
            first_rows[np.bitwise_count(states) > 1],
            lambda row: (
                f"the subject's first row, recorded as {rows.record_text(row)}, may be {names(allowed[row])}. Add an "
                "initial_state block to model the first state, or leave the row out with data.where."
            ),
        )
        return states
    if block.possible is None:
        return states
    key = "initial_state.shares" if block.shares else "initial_state.states"
    listed = ", ".join(block.possible)
    among_listed = states & rows.spec.graph.mask(block.possible)
    rows.report(
        f"first rows outside {key}",
        first_rows[(among_listed == 0) & ~rows.dead[first_rows]],
        lambda row: f"the subject starts in {names(allowed[row])}, but {key} has only {listed}. Add the state there.",
    )
    return np.where(among_listed == 0, states, among_listed)


# Misclassification

IF_RECORDED_WITH_ERROR = "if states are recorded with error, add a misclassification block"


def certain_rows(rows: Rows) -> Bools:
    """The rows whose record cannot be a misclassification."""
    block = rows.spec.misclassification
    if block is None:
        return np.ones(len(rows), bool)
    certain = ~rows.visit
    if block.first_state == "certain":
        certain |= rows.first
    if block.certain is not None:
        certain |= rows.condition(block.certain, ("misclassification", "certain"), needed=~certain)
    return certain


def true_states(rows: Rows, record: Ints, certain: Bools) -> Ints:
    """The set of true states that may be behind each of these records."""
    if_right = rows.records.allowed
    block = rows.spec.misclassification
    if block is None:
        return if_right[record]
    graph = rows.spec.graph
    right_or_wrong = if_right.copy()
    for true_state, mistaken_for in block.states.items():
        for recorded_state in mistaken_for:
            right_or_wrong[graph.states.index(recorded_state)] |= graph.mask([true_state])
    return np.where(certain, if_right[record], right_or_wrong[record])


def report_doubtful_exact_entries(rows: Rows, dated: Bools, certain: Bools, allowed: Ints) -> None:
    """An entry has a density and a stay has a probability, so a row cannot be one or the other."""
    rows.report(
        "exact entries that may be misclassified",
        dated & ~certain & ~is_single(allowed),
        lambda row: (
            f"{rows.record_text(row)} is in data.exact_entry, but misclassification.states lets another state be "
            "recorded as it, so this row is neither an exact entry nor a stay. Remove it from one of the two, or mark "
            "its rows in misclassification.certain."
        ),
    )


# Onsets


def healthy_at(rows: Rows) -> Floats | None:
    """[subject]: `onset.healthy_at` on their first row."""
    expression = rows.spec.onset.healthy_at
    if expression is None:
        return None
    path = ("onset", "healthy_at")
    times = rows.numbers(rows.evaluate(expression, path), path)
    usable = np.isfinite(times) & (times <= rows.time)
    rows.report(
        "subjects with no usable onset.healthy_at",
        rows.first & ~usable,
        lambda row: (
            f"onset.healthy_at ({expression}) is {rows.time_text(row, times[row])}, and this first row is at "
            f"{rows.when(row)}. It must be a time no later than each subject's first row."
        ),
    )
    return times[rows.first]


# The covariates of every block


def rows_using_covariates(rows: Rows, to_forecast: bool = False) -> dict[str, Bools]:
    """For each name that the rows must supply, those on which the model uses it."""
    spec = rows.spec
    starts_interval = ~rows.dead if to_forecast else ~rows.last
    rows_by_block = {
        "transitions": starts_interval,
        "life_table": starts_interval,
        "prompted_visits": starts_interval,
        "missing": (rows.attended | rows.missed) & ~rows.first,
        "misclassification": ~certain_rows(rows),
        "initial_state": rows.first,
        "classes": rows.first,
        "onset": rows.first,
    }
    rows_by_name: dict[str, Bools] = {}
    for block, used in rows_by_block.items():
        terms = [term for path, listed in spec.covariate_lists() if path[0] == block for term in listed]
        for name in _supplied_by_rows(spec, covariate_names(terms)):
            rows_by_name[name] = rows_by_name[name] | used if name in rows_by_name else used
    for outcome, settings in spec.outcomes.items():
        for name in covariate_names(settings.covariates):
            rows_by_name[name] = rows_by_name.get(name, False) | has_outcome(rows, outcome)
    return rows_by_name


def _supplied_by_rows(spec: Spec, covariates: Iterable[str]) -> list[str]:
    """The covariates themselves. No row holds `time_in_state`, so for one that uses it, the other names in it."""
    names = []
    for covariate in covariates:
        if TIME_IN_STATE in spec.sources(covariate):
            names += sorted(spec.expanded(covariate).names.intersection(spec.panel_names))
        else:
            names.append(covariate)
    return list(dict.fromkeys(names))
