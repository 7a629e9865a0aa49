"""The rules that tie `frailty` and `classes` to the rest of a spec."""

from collections.abc import Iterable, Iterator

from msm_cli.spec.document import KeyPath, Problem
from msm_cli.spec.heterogeneity_blocks import ESTIMATE, ClassSettings, FrailtySettings, HeterogeneitySettings
from msm_cli.spec.schema import Spec
from msm_cli.wording import shown, suggestion


def heterogeneity_problems(spec: Spec) -> Iterator[Problem]:
    if spec.frailty and spec.classes:
        yield Problem(("classes",), "A model has either 'frailty' or 'classes'. Fit each, and compare the two.")
    elif spec.frailty:
        yield from _shared_problems(spec, "frailty", spec.frailty, own_name="frailty")
        yield from _frailty_problems(spec, spec.frailty)
    elif spec.classes:
        yield from _shared_problems(spec, "classes", spec.classes, own_name="class")
        yield from _class_problems(spec, spec.classes)


def _shared_problems(spec: Spec, block: str, settings: HeterogeneitySettings, own_name: str) -> Iterator[Problem]:
    if own_name in spec.model_names:
        message = f"Beside the block '{block}', the name {own_name} means what is not recorded. Derive another name."
        yield Problem(spec.covariate_path(own_name), message)
    if settings.first_state == "shift" and "first_state" in spec.first_row_names:
        message = "Beside 'first_state: shift', the name first_state is taken. Derive another name."
        yield Problem(spec.covariate_path("first_state"), message)
    for target in settings.start.keys() & (settings.values or {}).keys():
        yield Problem((block, "start", target), "This has no effect beside 'values', where the fit starts. Remove it.")
    if spec.semi_markov and spec.onset.method != "integrate":
        message = f"This method finds times of entry as if all subjects were alike. With '{block}', use integrate."
        yield Problem(("onset", "method"), message)
    if spec.semi_markov and settings.healthy_at is not None:
        message = "In a semi-Markov model the chance of the first state is not worked out. Use 'first_state: shift'."
        yield Problem((block, "first_state"), message)


def _frailty_problems(spec: Spec, settings: FrailtySettings) -> Iterator[Problem]:
    path = ("frailty", "transitions")
    yield from _shifted_problems(spec, path, settings.transitions)
    if not isinstance(settings.transitions, dict):
        return
    if not any(loading not in (ESTIMATE, 0.0) for loading in settings.transitions.values()):
        yield Problem(path, "One loading must be a number other than 0, to give the frailty its scale. Make one 1.")


def _class_problems(spec: Spec, settings: ClassSettings) -> Iterator[Problem]:
    if (settings.number is None) == (settings.stayers is None):
        yield Problem(("classes",), "Give either 'number: 2' or 'stayers: [from -> to]', and not both.")
    elif settings.stayers is None:
        yield from _shifted_problems(spec, ("classes", "transitions"), settings.transitions)
    else:
        yield from _unknown_transitions(spec, ("classes", "stayers"), settings.stayers)
        if settings.transitions:
            message = "This has no effect beside 'stayers', whose other hazards are everyone's. Remove it."
            yield Problem(("classes", "transitions"), message)


def _shifted_problems(spec: Spec, path: KeyPath, labels: Iterable[str] | None) -> Iterator[Problem]:
    """Only a hazard with coefficients of its own is shifted. One that `equals` defines follows those that define it."""
    if labels is None:
        if not any(transition.has_coefficients for transition in spec.transitions.values()):
            yield Problem(path[:1], "No transition has coefficients of its own for this to act on.")
        return
    yield from _unknown_transitions(spec, path, labels)
    for label in labels:
        transition = spec.transitions.get(label)
        if transition is None or transition.has_coefficients:
            continue
        if transition.equals:
            yield Problem(path, f"{shown(label)} follows the hazards in its 'equals'. List those instead.")
        else:
            yield Problem(path, f"{shown(label)} has the life table's hazard alone. Use 'life_table: multiply'.")


def _unknown_transitions(spec: Spec, path: KeyPath, labels: Iterable[str]) -> Iterator[Problem]:
    for label in labels:
        if label not in spec.transitions:
            yield Problem(path, f"{shown(label)} is not a transition. {suggestion(label, spec.transitions)}")
