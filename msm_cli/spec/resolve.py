"""From a spec as written to the form that the rest of the program reads: defaults worked in, wildcards expanded."""

from typing import Any, TypeVar

from msm_cli.spec.constraint_block import CoefficientChoice
from msm_cli.spec.document import Document
from msm_cli.spec.hazard_blocks import Covariate, Defaults, Smooth, Transition, WrittenTransition
from msm_cli.spec.labels import ALIVE, ANY, ends, label_of
from msm_cli.spec.schema import Spec
from msm_cli.spec.top_level import WrittenSpec

Choice = TypeVar("Choice", bound=CoefficientChoice)


def resolved(written: WrittenSpec, document: Document) -> Spec:
    content = {name: getattr(written, name) for name in Spec.model_fields}
    content["transitions"] = {
        label: _with_defaults(transition, written.defaults) for label, transition in written.transitions.items()
    }
    content["constraints"] = tuple(with_targets_in_full(constraint, written) for constraint in written.constraints)
    content["priors"] = tuple(with_targets_in_full(prior, written) for prior in written.priors)
    content["data"] = _changed(
        written.data,
        censored={code: _censored_states(names, written) for code, names in written.data.censored.items()},
        events={event_label(name, written): column for name, column in written.data.events.items()},
    )
    keys_written = written.model_fields_set - {"defaults"}
    spec = Spec.model_construct(keys_written, **content)
    spec._document = document
    return spec


def _changed(block: Any, **changes: Any) -> Any:
    """A copy that still knows which keys were written."""
    return type(block).model_construct(block.model_fields_set, **dict(block) | changes)


def _with_defaults(transition: WrittenTransition, defaults: Defaults) -> Transition:
    if transition.equals is not None:
        return Transition.model_construct(equals=transition.equals)
    if transition.life_table == "only":
        return Transition.model_construct(life_table="only")
    settings: dict[str, Any] = {"life_table": transition.life_table}
    for name in Defaults.model_fields:
        source = transition if transition.given(name) else defaults
        settings[name] = getattr(source, name)
    settings["covariates"] = _with_mean_effects(settings["covariates"] + transition.add_covariates)
    return Transition.model_construct(**settings)


def _with_mean_effects(covariates: tuple[Covariate, ...]) -> tuple[Covariate, ...]:
    """A spline is centred, so an effect that follows one needs the plain covariate too, listed or not, for its mean."""
    varying = dict.fromkeys(term.by for term in covariates if isinstance(term, Smooth) and term.by is not None)
    return (*covariates, *(name for name in varying if name not in covariates))


def with_targets_in_full(choice: Choice, written: WrittenSpec) -> Choice:
    """With each target once; and for hazards, with the labels that its patterns match."""
    in_full = {}
    for key, targets in choice.target_lists.items():
        if choice.is_of_hazards:
            targets = tuple(label for pattern in targets for label in matching(pattern, written))
        in_full[key] = tuple(dict.fromkeys(targets))
    return _changed(choice, **in_full)


def matching(pattern: str, written: WrittenSpec) -> list[str]:
    """The transitions with coefficients of their own that a pattern such as `any -> dead` stands for."""
    parts = ends(pattern)
    if len(parts) != 2:
        return []
    sources, targets = (written.states if part == ANY else [part] for part in parts)
    labels = (label_of(source, target) for source in sources for target in targets)
    return [label for label in labels if label in written.transitions and written.transitions[label].has_coefficients]


def living_states(written: WrittenSpec) -> list[str]:
    """Those that can be left."""
    sources = {source for source, *_ in map(ends, written.transitions)}
    return [state for state in written.states if state in sources]


def _censored_states(names: tuple[str, ...], written: WrittenSpec) -> tuple[str, ...]:
    """These states, each once, with `alive` written out."""
    groups = (living_states(written) if name == ALIVE else [name] for name in names)
    return tuple(dict.fromkeys(state for group in groups for state in group))


def event_label(name: str, written: WrittenSpec) -> str:
    """A key of `data.events` may give a state by its code."""
    if name in written.states or name in written.data.censored:
        return name
    return next((state for state, codes in written.states.items() if name in codes), name)
