"""The coefficients that an entry of a list, such as a constraint, picks by `part`, `targets` and a term's name."""

from collections.abc import Sequence

from msm_cli.model.coefficients import Coefficient
from msm_cli.spec.constraint_block import CoefficientChoice
from msm_cli.spec.document import KeyPath
from msm_cli.spec.schema import Spec
from msm_cli.wording import listed, shown


def chosen_coefficients(
    spec: Spec, path: KeyPath, choice: CoefficientChoice, name: str, coefficients: Sequence[Coefficient]
) -> dict[int, Coefficient]:
    """By their index; never none. `path` leads to the key that gives the name, whose neighbours are the choice's."""
    entry = path[:-1]
    in_part = {index: coefficient for index, coefficient in enumerate(coefficients) if coefficient.part == choice.part}
    if not in_part:
        parts = listed(list(dict.fromkeys(coefficient.part for coefficient in coefficients))) or "none"
        message = f"The model has no coefficients in the part {shown(choice.part)}. Parts that have some: {parts}."
        raise spec.error((*entry, "part"), message)

    targets = list(dict.fromkeys(coefficient.target for coefficient in in_part.values()))
    wanted = choice.listed or targets
    for target in wanted:
        if target not in targets:
            message = f"{shown(target)} is no target of the part {choice.part}. It has: {listed(targets)}."
            raise spec.error(entry, message)

    candidates = {index: coefficient for index, coefficient in in_part.items() if coefficient.target in wanted}
    chosen = {index: coefficient for index, coefficient in candidates.items() if coefficient.answers_to(name)}
    if not chosen:
        stems = ", ".join(dict.fromkeys(coefficient.stem for coefficient in candidates.values()))
        kind = "transitions" if choice.is_of_hazards else "targets"
        message = f"None of these {kind} has the term {name}. They have: {stems}."
        elsewhere = [each.part for each in coefficients if each.part != choice.part and each.answers_to(name)]
        if elsewhere:
            message += f" Did you mean `part: {elsewhere[0]}`?"
        raise spec.error(path, message)

    if not choice.is_of_hazards:  # a pattern such as `any -> dead` may match transitions that lack the term
        with_term = {coefficient.target for coefficient in chosen.values()}
        for target in choice.listed:
            if target not in with_term:
                raise spec.error(entry, f"{shown(target)} has no term {name}. Take it out of the list.")
    return chosen
