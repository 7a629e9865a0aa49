"""The likeliest cause of an imitation that failed. It only words the note: nothing here decides whether to test.

As in nesting.py, "this" is the larger model and "that" the smaller.
"""

from msm_cli.diagnose.comparing.definitions import definitions
from msm_cli.diagnose.comparing.imitation import HAZARD, PredictorName, imitate, move_labels
from msm_cli.diagnose.comparing.probes import time_shift
from msm_cli.model.model import Model
from msm_cli.spec.hazard_blocks import Transition
from msm_cli.spec.schema import TIME_IN_STATE, Spec, covariate_names


def explain_miss(small: Model, large: Model, names: list[str], missed: PredictorName) -> str:
    """`names` are those that `small` gives to the states of `large`."""
    extra = _columns_behind(small.spec, small.spec.model_names) - _columns_behind(large.spec, large.spec.model_names)
    if extra:
        return f"only that uses {', '.join(sorted(extra))}"
    if large.spec.constraints:
        unconstrained = Model(large.spec.model_copy(update={"constraints": ()}), large.facts)
        retried = imitate(small, unconstrained, names)
        if retried is not None:
            if retried.missed is None:
                return _about_constraints(small.spec, large.spec)
            missed = retried.missed
    redefined = _first_redefined(small.spec, large.spec)
    if redefined:
        return f"they define {redefined} differently"
    if missed.quantity == HAZARD:
        return _about_move(small, large, names, missed.target)
    return f"its model of the {missed.quantity} ({missed.target}) is no special case of this one's"


def _about_constraints(small: Spec, large: Spec) -> str:
    rules = [rule for rule in large.constraints if rule not in small.constraints] or large.constraints
    terms = dict.fromkeys(rule.equal or rule.fix or "" for rule in rules)
    return f"only this constrains {', '.join(terms)} in that way"


def _first_redefined(small: Spec, large: Spec) -> str | None:
    """A covariate of both that is not the same thing in both."""
    in_small = definitions(small)
    in_large = definitions(large)
    for name in small.model_names:
        if name in large.model_names and in_small.get(name) != in_large.get(name):
            return name
    return None


def _about_move(small: Model, large: Model, names: list[str], label: str) -> str:
    large_label = dict(zip(move_labels(large, names), large.graph.labels, strict=True)).get(label)
    if large_label is None:
        return f"only that has {label}"
    if label not in small.spec.transitions:
        return f"only this has {label}, and cannot make its rate 0"
    small_move = small.spec.transitions[label]
    large_move = large.spec.transitions[large_label]
    if small_move.equals or any(move.equals for move in large.spec.transitions.values()):
        return f"its hazard of {label} is no special case of this one's, given `equals`"

    if small_move.life_table and large_move.life_table and not _have_same_rates(small, large):
        return "their life tables differ"
    if small_move.life_table != large_move.life_table:
        return f"they use the life table differently on {label}"

    small_columns = _columns_behind(small.spec, covariate_names(small_move.covariates))
    large_columns = _columns_behind(large.spec, covariate_names(large_move.covariates))
    if small_columns - large_columns:
        return f"only that has {', '.join(sorted(small_columns - large_columns))} on {label}"

    shift = time_shift(small, large)
    same_origin = small.spec.time.origin == large.spec.time.origin
    same_clock = small_move.clock == large_move.clock
    same_baseline = small_move.hazard == large_move.hazard and same_clock and same_origin and shift == 0
    if same_baseline and small_move.covariates and small_move.effects != large_move.effects:
        return f"only {'that' if small_move.has_time_ratios else 'this'} has effects on time for {label}"
    if small_move.covariates and (small_move.hazard.family.is_constant or same_baseline):
        return f"its covariates on {label} are no special case of this one's"

    reason = f"its {small_move.hazard.form} hazard of {label} is no special case of this one's"
    if not same_clock or shift is None:
        return f"{reason}, which runs on another clock"
    difference = _difference_within_family(small_move, large_move, same_origin)
    return f"{reason}, which has {difference}" if difference else reason


def _have_same_rates(small: Model, large: Model) -> bool:
    assert small.facts.life_table and large.facts.life_table
    return small.facts.life_table.schedules == large.facts.life_table.schedules


def _difference_within_family(small: Transition, large: Transition, same_origin: bool) -> str | None:
    if small.hazard.form != large.hazard.form:
        return None
    difference = small.hazard.family.difference_from(large.hazard.family)
    if difference is None and not same_origin:
        return "another `time.origin`"
    return difference


def _columns_behind(spec: Spec, covariates: tuple[str, ...]) -> set[str]:
    """The columns of the data that these covariates rest on, besides the time."""
    names = spec.behind(covariates) - spec.behind([spec.data.time])
    return {name.casefold() for name in names.difference(spec.derive, spec.constants, [TIME_IN_STATE])}
