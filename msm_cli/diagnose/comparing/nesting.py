"""Whether one model is a special case of another, and if it is not, why.

The reasons are for a note beside the larger model, which they call "this". The smaller one is "that".
"""

from collections.abc import Iterator

from msm_cli.arrays import Floats
from msm_cli.diagnose.comparing.imitation import Imitation, Part, imitate
from msm_cli.diagnose.comparing.probes import definition_of, definitions, time_shift
from msm_cli.expressions.expression import Expression
from msm_cli.model.model import Model
from msm_cli.spec.schema import TIME_IN_STATE, Spec, covariate_names

SAME_PENALTY = 1e-3  # in -2 log L, and as a share of the penalty


def why_not_nested(small: Model, large: Model) -> str | None:
    """None only if `large` has been shown to give all that `small` can. Both are of the same data."""
    names = _matching_states(small.spec, large.spec)
    if names is None:
        return "their states differ"
    assumption = next(_different_assumptions(small, large), None)
    if assumption:
        return assumption
    imitation = imitate(small, large, names)
    if imitation is None:
        return "its covariates could not be shown to be a special case of this one's"
    if imitation.missed:
        return _explanation(small, large, names, imitation.missed)
    return _heavier_penalty(small, large, names, imitation)


def _matching_states(small: Spec, large: Spec) -> list[str] | None:
    """The name in `small` of each state of `large`. States go by their codes, or by name if they have none."""
    by_codes = {frozenset(codes) or name: name for name, codes in small.states.items()}
    wanted = [frozenset(codes) or name for name, codes in large.states.items()]
    if set(wanted) != set(by_codes):
        return None
    return [by_codes[codes] for codes in wanted]


def _different_assumptions(small: Model, large: Model) -> Iterator[str]:
    """Settings that change the likelihood although every hazard and every log-odds is the same."""
    inner, outer = small.spec, large.spec
    if inner.semi_markov and not outer.semi_markov:
        yield "only that is semi-Markov"
    if inner.semi_markov and _onset_assumptions(small) != _onset_assumptions(large):
        yield "they assume different things about the time before the first row (`onset`)"
    if inner.misclassification and not outer.misclassification:
        yield "only that has misclassification"
    if inner.misclassification and _certain_rows(inner) != _certain_rows(outer):
        yield "they take different rows to be free of misclassification"
    has_selection_effects = small.selection and any(len(each.sets) > 1 for each in small.selection.predictors)
    if has_selection_effects and inner.missing.link != outer.missing.link:
        yield "their links differ"
    has_breaks_alone = any(small.hazards.breaks.values()) and not any(large.hazards.breaks.values())
    if has_breaks_alone and outer.time.grid != "exact":
        yield "only that changes at its breaks, since this is held constant on its grid"


def _meaning(spec: Spec, expression: Expression | None) -> int | None:
    return None if expression is None else definition_of(expression.tree, definitions(spec))


def _onset_assumptions(model: Model) -> tuple[object, ...]:
    onset = model.spec.onset
    if onset.healthy_at is None:
        return (onset.first_row_is_entry,)
    # `healthy_at` is a time, so the same number means another moment on another scale.
    return onset.first_row_is_entry, _meaning(model.spec, onset.healthy_at), model.facts.time_range


def _certain_rows(spec: Spec) -> tuple[str, int | None]:
    assert spec.misclassification
    return spec.misclassification.first_state, _meaning(spec, spec.misclassification.certain)


def _labels(model: Model, names: list[str]) -> dict[str, str]:
    """Each transition's own label, by its label under these names of the states."""
    moves = zip(model.graph.moves, model.graph.labels, strict=True)
    return {f"{names[source]} -> {names[target]}": label for (source, target), label in moves}


def _heavier_penalty(small: Model, large: Model, names: list[str], imitation: Imitation) -> str | None:
    """A spline that is held stiff cannot in effect take a shape that its basis allows."""
    for label, own_label in _labels(large, names).items():
        if label not in small.spec.transitions:
            continue
        allowed = _penalty(small, imitation.small_free, label)
        if _penalty(large, imitation.large_free, own_label) > allowed + SAME_PENALTY * (1 + allowed):
            return f"this penalises its hazard of {label} more than that does"
    return None


def _penalty(model: Model, free: Floats, label: str) -> float:
    """The sum of λ a'Sa over this transition's splines, for those whose λ is fixed in the spec."""
    values = model.parameters.expand(free)
    total = 0.0
    for term in model.hazards.splines:
        if term.target == label and not isinstance(term.smoothing, str):
            weight = min(term.smoothing) if isinstance(term.smoothing, tuple) else term.smoothing
            total += weight * float(values[term.span] @ term.spline.penalty @ values[term.span])
    return total


def _explanation(small: Model, large: Model, names: list[str], missed: Part) -> str:
    """The likeliest cause of an imitation that failed."""
    inner, outer = small.spec, large.spec
    extra = _columns(inner, inner.model_names) - _columns(outer, outer.model_names)
    if extra:
        return f"only that uses {', '.join(sorted(extra))}"
    if outer.constraints:
        unconstrained = Model(outer.model_copy(update={"constraints": ()}), large.facts)
        freed = imitate(small, unconstrained, names)
        if freed and freed.missed is None:
            rules = [rule for rule in outer.constraints if rule not in inner.constraints] or outer.constraints
            terms = dict.fromkeys(rule.equal or rule.fix or "" for rule in rules)
            return f"only this constrains {', '.join(terms)} in that way"
        if freed:
            missed = freed.missed or missed
    inner_definitions, outer_definitions = definitions(inner), definitions(outer)
    for name in inner.model_names:
        if name in outer.model_names and inner_definitions.get(name) != outer_definitions.get(name):
            return f"they define {name} differently"
    if missed.kind != "hazard":
        return f"its model of the {missed.kind} ({missed.target}) is no special case of this one's"
    return _about_hazard(small, large, names, missed.target)


def _about_hazard(small: Model, large: Model, names: list[str], label: str) -> str:
    inner, outer = small.spec, large.spec
    labels = _labels(large, names)
    if label not in labels:
        return f"only that has {label}"
    if label not in inner.transitions:
        return f"only this has {label}, and cannot make its rate 0"
    own, other = inner.transitions[label], outer.transitions[labels[label]]
    if own.equals or any(move.equals for move in outer.transitions.values()):
        return f"its hazard of {label} is no special case of this one's, given `equals`"
    extra = _columns(inner, covariate_names(own.covariates)) - _columns(outer, covariate_names(other.covariates))
    if extra:
        return f"only that has {', '.join(sorted(extra))} on {label}"
    reason = f"its {own.hazard.form} hazard of {label} is no special case of this one's"
    same_baseline = (own.hazard, own.clock, inner.time.origin) == (other.hazard, other.clock, outer.time.origin)
    same_times = time_shift(small, large) == 0
    if own.covariates and (own.hazard.form == "exponential" or (same_baseline and same_times)):
        return f"its covariates on {label} are no special case of this one's"
    if own.clock != other.clock or time_shift(small, large) is None:
        return f"{reason}, which runs on another clock"
    if own.hazard.form != other.hazard.form:
        return reason
    if own.hazard.breaks != other.hazard.breaks:
        return f"{reason}, which has other breaks"
    if own.hazard.form == "spline" and own.hazard != other.hazard:
        return f"{reason}, which has another basis or other knots"
    if inner.time.origin != outer.time.origin:
        return f"{reason}, which has another `time.origin`"
    return reason


def _columns(spec: Spec, covariates: tuple[str, ...]) -> set[str]:
    """The columns of the data that these covariates rest on, besides the time."""
    names = spec.behind(covariates) - spec.behind([spec.data.time])
    return {name.casefold() for name in names.difference(spec.derive, spec.constants, [TIME_IN_STATE])}
