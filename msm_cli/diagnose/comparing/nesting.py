"""Whether one model is a special case of another, and if it is not, why.

The reasons are for a note beside the larger model, which they call "this". The smaller one is "that".
"""

from collections.abc import Iterator

from msm_cli.arrays import Floats
from msm_cli.diagnose.comparing import mixtures
from msm_cli.diagnose.comparing.definitions import meaning
from msm_cli.diagnose.comparing.explaining import explain_miss
from msm_cli.diagnose.comparing.imitation import Imitation, imitate, move_labels
from msm_cli.model.model import Model
from msm_cli.spec.schema import Spec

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
        return explain_miss(small, large, names, imitation.missed)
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
    if small.spec.semi_markov:
        if not large.spec.semi_markov:
            yield "only that is semi-Markov"
        elif _onset_assumptions(small) != _onset_assumptions(large):
            yield "they assume different things about the time before the first row (`onset`)"
    unrecorded = mixtures.why_not_within(small, large)
    if unrecorded:
        yield unrecorded
    for observation in reversed(small.observations):
        reason = observation.why_not_within(large.observation(type(observation)), meaning)
        if reason:
            yield reason
    has_breaks_alone = any(small.hazards.breaks.values()) and not any(large.hazards.breaks.values())
    if has_breaks_alone and large.spec.time.grid != "exact":
        yield "only that changes at its breaks, since this is held constant on its grid"


def _onset_assumptions(model: Model) -> tuple[object, ...]:
    """Equal for two models that assume the same."""
    onset = model.spec.onset
    if onset.healthy_at is None:
        return onset.first_row_is_entry, onset.stationary
    # `healthy_at` is a time, so the same number means another moment on another scale.
    return onset.first_row_is_entry, meaning(model.spec, onset.healthy_at), model.facts.time_range


def _heavier_penalty(small: Model, large: Model, names: list[str], imitation: Imitation) -> str | None:
    """A spline that is held stiff cannot in effect take a shape that its basis allows."""
    for small_label, large_label in zip(move_labels(large, names), large.graph.labels, strict=True):
        if small_label not in small.spec.transitions:
            continue
        allowed = _penalty(small, imitation.small_free, small_label)
        if _penalty(large, imitation.large_free, large_label) > allowed + SAME_PENALTY * (1 + allowed):
            return f"this penalises its hazard of {small_label} more than that does"
    return None


def _penalty(model: Model, free: Floats, label: str) -> float:
    """Σ λ a'Sa over this transition's splines, with the least λ that the spec lists; 0 for one that is automatic."""
    values = model.parameters.expand(free)
    total = 0.0
    for term in model.hazards.splines:
        if term.target == label and not isinstance(term.smoothing, str):
            least_lambda = min(term.smoothing) if isinstance(term.smoothing, tuple) else term.smoothing
            total += least_lambda * float(values[term.span] @ term.spline.penalty @ values[term.span])
    return total
