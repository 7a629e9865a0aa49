"""One warning for all the ways in which a prediction goes beyond what the data show."""

from collections.abc import Iterator, Sequence

from msm_cli.model.facts import AtRisk
from msm_cli.model.model import Model
from msm_cli.notices import Notice
from msm_cli.predict.population import Population
from msm_cli.predict.reach import Reach
from msm_cli.spec.schema import TIME_IN_STATE

TRIFLING = 0.05  # an overshoot of this share of the data's range, as from rounding 19.5 years up to 20, is let pass

Range = tuple[float, float]
Numbers = Sequence[tuple[str, float]]  # covariates, with values that are asked for


def extrapolation(model: Model, populations: Sequence[Population], reach: Reach) -> Iterator[Notice]:
    numbers = [
        (name, value)
        for population in populations
        for name, value in population.extreme_values()
        if isinstance(value, float)
    ]
    sentences = [
        *_beyond_times(model, reach.first, reach.last),
        *_beyond_stays(model, reach.time_in_state),
        *_beyond_covariates(model, numbers),
    ]
    # Knots that lie within the data are a choice of model. Without data, they are the only guide to its reach.
    if sentences or model.facts.time_range is None:
        sentences += _beyond_knots(model, numbers, reach)
    if sentences:
        yield Notice("extrapolation", " ".join(["This extrapolates.", *dict.fromkeys(sentences)]))


def _overshoots(asked: Sequence[float], known: Range, width: float | None = None) -> bool:
    """`width` is that of the whole data, if `known` is only a part of them."""
    low, high = known
    margin = TRIFLING * (high - low if width is None else width)
    return min(asked) < low - margin or max(asked) > high + margin


def _at_risk(model: Model) -> dict[str, AtRisk]:
    """For each state that can be left. Where the fit saved nothing of a state, the whole data stand in."""
    facts = model.facts
    if facts.time_range is None:
        return {}
    everyone = AtRisk(times=facts.time_range, longest_stay=facts.longest_stay)
    return {state: facts.at_risk.get(state, everyone) for state in model.graph.names(model.graph.living)}


def _by_state(covered: dict[str, str]) -> str:
    """As in "0 to 12 for moves from well, ill; 2 to 9 for moves from frail"."""
    sharing: dict[str, list[str]] = {}
    for state, text in covered.items():
        sharing.setdefault(text, []).append(state)
    return "; ".join(f"{text} for moves from {', '.join(states)}" for text, states in sharing.items())


def _beyond_times(model: Model, first: float, last: float) -> Iterator[str]:
    if model.facts.time_range is None:
        return
    earliest, latest = model.facts.time_range
    covered = {
        state: f"{seen.times[0]:.4g} to {seen.times[1]:.4g}"
        for state, seen in _at_risk(model).items()
        if _overshoots((first, last), seen.times, width=latest - earliest)
    }
    if covered:
        asked = f"Times from {first:g} to {last:g} go" if last > first else f"Time {first:g} is"
        yield f"{asked} beyond the data ({_by_state(covered)})."


def _beyond_stays(model: Model, duration: float) -> Iterator[str]:
    graph = model.graph
    timed = {
        graph.states[source]
        for (source, _), label in zip(graph.moves, graph.labels, strict=True)
        if model.spec.uses_time_in_state(label)
    }
    covered = {
        state: f"about {seen.longest_stay:.4g}"
        for state, seen in _at_risk(model).items()
        if state in timed and seen.longest_stay is not None and _overshoots((0, duration), (0, seen.longest_stay))
    }
    if covered:
        yield f"A time in state of {duration:g} is beyond the data ({_by_state(covered)})."


def _beyond_covariates(model: Model, numbers: Numbers) -> Iterator[str]:
    for name, value in numbers:
        known = model.facts.ranges.get(name) or model.facts.moving_ranges.get(name)
        if known and _overshoots([value], known):
            low, high = known
            yield f"{name} = {value:g} is outside the data ({low:.6g} to {high:.6g})."


def _beyond_knots(model: Model, numbers: Numbers, reach: Reach) -> Iterator[str]:
    times = [reach.first, reach.last]
    clocks = {"time": times, model.spec.data.time: times, TIME_IN_STATE: [reach.time_in_state]}
    straight = []
    for term in model.hazards.splines:
        asked = clocks.get(term.axis) or [value for name, value in numbers if name == term.axis]
        if asked and _overshoots(asked, (term.spline.knots[0], term.spline.knots[-1])):
            straight.append(term.target)
    if straight:
        yield f"It goes beyond the knots of a spline ({', '.join(dict.fromkeys(straight))}), where that is straight."
