"""From a spec as written to the form that the rest of the program reads: defaults worked in, wildcards expanded."""

from typing import Any

from msm_cli.spec.blocks import Constraint, Defaults, Transition, WrittenTransition
from msm_cli.spec.document import Document
from msm_cli.spec.labels import ends
from msm_cli.spec.schema import Spec, WrittenSpec


def resolved(written: WrittenSpec, document: Document) -> Spec:
    content = {name: getattr(written, name) for name in Spec.model_fields}
    content["transitions"] = {label: _transition(own, written.defaults) for label, own in written.transitions.items()}
    content["constraints"] = tuple(_constraint(constraint, written) for constraint in written.constraints)
    censored = {code: censored_states(names, written) for code, names in written.data.censored.items()}
    events = {event_label(name, written): column for name, column in written.data.events.items()}
    content["data"] = _changed(written.data, censored=censored, events=events)
    spec = Spec.model_construct(written.model_fields_set - {"defaults"}, **content)
    spec._document = document
    return spec


def _changed(block: Any, **changes: Any) -> Any:
    """A copy that still knows which keys were written."""
    return type(block).model_construct(block.model_fields_set, **dict(block) | changes)


def _transition(own: WrittenTransition, defaults: Defaults) -> Transition:
    if own.equals is not None:
        return Transition.model_construct(equals=own.equals)
    settings = {name: getattr(own if own.given(name) else defaults, name) for name in Defaults.model_fields}
    settings["covariates"] += own.add_covariates
    return Transition.model_construct(**settings)


def _constraint(constraint: Constraint, written: WrittenSpec) -> Constraint:
    if constraint.transitions is None:
        return constraint
    labels = (label for pattern in constraint.transitions for label in matching(pattern, written))
    return _changed(constraint, transitions=tuple(dict.fromkeys(labels)))


def matching(pattern: str, written: WrittenSpec) -> list[str]:
    """The transitions with coefficients of their own that a pattern such as `any -> dead` stands for."""
    if len(parts := ends(pattern)) != 2:
        return []
    sources, targets = (written.states if part == "any" else [part] for part in parts)
    labels = (f"{source} -> {target}" for source in sources for target in targets)
    return [label for label in labels if label in written.transitions and written.transitions[label].equals is None]


def living_states(written: WrittenSpec) -> list[str]:
    sources = {label.partition(" -> ")[0] for label in written.transitions}
    return [state for state in written.states if state in sources]


def censored_states(names: tuple[str, ...], written: WrittenSpec) -> tuple[str, ...]:
    groups = (living_states(written) if name == "alive" else [name] for name in names)
    return tuple(dict.fromkeys(state for group in groups for state in group))


def event_label(name: str, written: WrittenSpec) -> str:
    """A key of `data.events` may give a state by its code."""
    if name in written.states or name in written.data.censored:
        return name
    return next((state for state, codes in written.states.items() if name in codes), name)
