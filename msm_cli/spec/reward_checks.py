"""Checks of `rewards` against the rest of the spec."""

from collections.abc import Iterator

from msm_cli.expressions.expression import Expression
from msm_cli.expressions.tree import COMPARISONS, Operation, walk
from msm_cli.spec.document import Problem
from msm_cli.spec.names import BUILT_IN
from msm_cli.spec.reward_blocks import ICER, NET_BENEFIT, SCENARIO, Payment
from msm_cli.spec.schema import TIME_IN_STATE, Spec
from msm_cli.wording import shown, suggestion


def reward_problems(spec: Spec) -> Iterator[Problem]:
    paid = {payment.reward for payment in spec.payments}
    for name in spec.rewards:
        if name in (ICER, NET_BENEFIT):
            yield Problem(("rewards", name), f"{shown(name)} is a row that a contrast adds. Choose another name.")
        elif name not in paid:
            yield Problem(("rewards", name), "This reward is empty. Give it per_time, per_move or at_start.")
    yield from _place_problems(spec)
    for payment in spec.payments:
        for message in (*_name_faults(spec, payment), *_scenario_faults(spec, payment), *_jump_faults(spec, payment)):
            yield Problem(payment.path, message)


def _place_problems(spec: Spec) -> Iterator[Problem]:
    """A key must name some state or move. Two that name the same one could mean their sum, or one of them."""
    graph = spec.graph
    first_key: dict[tuple[str, str], str] = {}  # by reward, and by state or transition
    for payment in spec.payments:
        if payment.kind == "at_start":
            continue
        if payment.kind == "per_time":
            places = payment.states(graph)
            unknown = f"There is no state {shown(payment.on)}. {suggestion(payment.on, graph.states)}"
        else:
            places = payment.transitions(graph)
            unknown = f"There is no transition {shown(payment.on)}. {suggestion(payment.on, graph.labels)}"
        if not places:
            yield Problem(payment.path, unknown)
        for place in places:
            earlier = first_key.setdefault((payment.reward, place), payment.on)
            if earlier != payment.on:
                yield Problem(payment.path, f"{shown(earlier)} already covers {shown(place)}. Give each one amount.")


def _name_faults(spec: Spec, payment: Payment) -> Iterator[str]:
    amount = payment.amount
    for call in [*amount.aggregates, *(Expression.of(date).text for date in amount.dates)]:
        yield f"{shown(call)} needs a name of its own. Give it one under 'derive', and use that here."
    sources = frozenset().union(*map(spec.sources, amount.names))
    for name in sorted(sources & BUILT_IN.keys() - {TIME_IN_STATE}):
        yield f"{name} belongs to the rows of the data, so a reward cannot use it."
    if payment.kind == "at_start" and TIME_IN_STATE in sources:
        yield f"at_start is the same from every state, so it cannot use {TIME_IN_STATE}."
    for name in sorted(sources & spec.derive.keys() - {spec.data.time}):
        if spec.data.dates and spec.derive[name].dates and spec.depends_on_time(name):
            yield f"{shown(name)} moves with time, so its date() needs a name of its own under 'derive'."


def _scenario_faults(spec: Spec, payment: Payment) -> Iterator[str]:
    """A misspelt name would only fail its comparison, and leave a treatment free of charge."""
    if not spec.scenario_is_built_in:
        return
    known = [*spec.profiles, *spec.scenarios]
    for name, text in payment.amount.compared_texts():
        if name == SCENARIO and text not in known:
            yield f"There is no profile or scenario {shown(text)}. {suggestion(text, known)}"


def _jump_faults(spec: Spec, payment: Payment) -> Iterator[str]:
    """All draws share one mesh, which is cut where a reward jumps. So that time must be the same in all."""
    for node in walk(payment.amount.tree):
        if not (isinstance(node, Operation) and node.operator in (*COMPARISONS, "in")):
            continue
        comparison = Expression.of(node)
        uncertain = [name for name in sorted(comparison.names & spec.inputs.keys()) if spec.inputs[name].fixed is None]
        if uncertain and any(map(spec.depends_on_time, comparison.names)):
            yield (
                f"The time at which {shown(comparison.text)} switches depends on the input {shown(uncertain[0])}, "
                "and so on the draw. Make it a constant, or let the reward fade smoothly, as exp(-time / mean) does."
            )
