"""`labels` and `quiet`: the keys that change how results are shown, and never what they are."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from msm_cli.notice_codes import CODES
from msm_cli.spec.document import KeyPath, Problem
from msm_cli.spec.fields import Block, Text, key
from msm_cli.wording import shown, suggestion

if TYPE_CHECKING:
    from msm_cli.spec.schema import Spec

NAMED_BLOCKS = ("states", "profiles", "scenarios", "rewards")  # those whose keys may have labels


class Label(Block):
    name: Text | None = key("What to show in place of the plain name.", None)
    levels: dict[str, Text] = key("level: what to show in its place. Only for a covariate.", {})

    @classmethod
    def in_full(cls, written: Any) -> Any:
        return {"name": written} if isinstance(written, str) else super().in_full(written)


def covariates_to_label(spec: "Spec") -> list[str]:
    """Every column and derived name that the spec gives a part in the model, or groups its results by."""
    groups = spec.life_expectancy.groups if spec.life_expectancy else ()
    behind_the_model = sorted(spec.behind(spec.model_names))
    return list(dict.fromkeys([*behind_the_model, *spec.derive, *spec.data.categorical, *groups, spec.data.time]))


def unknown_labels(spec: "Spec") -> list[str]:
    known = _names_to_label(spec)
    return [name for name in spec.labels if name not in known]


def presentation_problems(spec: "Spec") -> Iterator[Problem]:
    yield from _label_problems(spec)
    for index, code in enumerate(spec.quiet):
        if code not in CODES:
            hint = suggestion(code, sorted(CODES))
            message = f"No warning has the code {shown(code)}. A code is in brackets at the end of its warning. {hint}"
            yield Problem(("quiet", index), message)


def _names_to_label(spec: "Spec") -> list[str]:
    return [*(name for block in NAMED_BLOCKS for name in getattr(spec, block)), *covariates_to_label(spec)]


def _label_problems(spec: "Spec") -> Iterator[Problem]:
    unknown = unknown_labels(spec)
    covariates = covariates_to_label(spec)
    for name, label in spec.labels.items():
        path = ("labels", name)
        if name in unknown:
            hint = suggestion(name, _names_to_label(spec))
            yield Problem(path, f"{shown(name)} is no state, profile, scenario, reward or covariate here. {hint}")
        elif not (label.name or label.levels):
            yield Problem(path, "This label is empty. Give its text, or its 'name' and 'levels'.")
        elif label.levels and name not in covariates:
            yield Problem((*path, "levels"), f"{shown(name)} is not a covariate, so it has no levels.")
        yield from _shown_alike((*path, "levels"), label.levels)

    texts = {name: label.name for name, label in spec.labels.items() if label.name and not label.levels}
    for block in NAMED_BLOCKS:
        yield from _shown_alike(("labels",), {name: texts.get(name, name) for name in getattr(spec, block)})


def _shown_alike(path: KeyPath, texts: Mapping[str, str]) -> Iterator[Problem]:
    """Two rows of a table, or two curves, could not then be told apart."""
    first_with: dict[str, str] = {}
    for name, text in texts.items():
        first = first_with.setdefault(text, name)
        if first != name:
            message = f"{shown(first)} and {shown(name)} would both be shown as {shown(text)}. Give each its own label."
            yield Problem((*path, name), message)
