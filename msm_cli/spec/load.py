"""A file, text or mapping to a validated Spec. `spec_from_document` has the steps in order."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from msm_cli.errors import InputError
from msm_cli.spec.document import Document, Problem
from msm_cli.spec.fields import READING
from msm_cli.spec.layout_checks import layout_problems
from msm_cli.spec.messages import problems_in
from msm_cli.spec.model_checks import block_problems, model_problems
from msm_cli.spec.names import definition_problems, use_problems
from msm_cli.spec.overrides import apply_overrides
from msm_cli.spec.presentation import presentation_problems, unknown_labels
from msm_cli.spec.reader import read_yaml
from msm_cli.spec.resolve import resolved
from msm_cli.spec.reward_checks import reward_problems
from msm_cli.spec.schema import Spec
from msm_cli.spec.shorthand import written_out
from msm_cli.spec.source_text import check_size, clean, read_text
from msm_cli.spec.states import state_problems
from msm_cli.spec.top_level import WrittenSpec
from msm_cli.spec.writer import write_yaml

_DATA_SUFFIXES = (
    ".csv",
    ".tsv",
    ".gz",
    ".xlsx",
    ".xls",
    ".parquet",
    ".dta",
    ".sav",
    ".sas7bdat",
    ".xpt",
    ".rds",
    ".rdata",
    ".rda",
)


def load_spec(source: str | Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Spec:
    """The spec in this file or mapping, changed by overrides of the form `key.path=value`."""
    if isinstance(source, Mapping):
        return spec_from_text(write_yaml(source), overrides=overrides)
    path = Path(source)
    if path.suffix.lower() in _DATA_SUFFIXES:
        raise InputError(f"{path} looks like a data file, where a spec is wanted. The spec comes first: SPEC DATA.")
    document = _parsed(read_text(path), name=path.stem, source=str(path))
    return spec_from_document(replace(document, folder=path.absolute().parent), overrides)


def spec_from_text(text: str, name: str = "spec", overrides: Sequence[str] = ()) -> Spec:
    check_size(len(text), name)
    document = _parsed(text, name=name, source=name)
    return spec_from_document(document, overrides)


def spec_from_document(document: Document, overrides: Sequence[str] = ()) -> Spec:
    """Each step relies on those before it, and reports all the problems that it finds at once."""
    changed = _overridden(document, overrides)
    spec = _resolved(changed)
    stale = _stale_labels(spec, document) if overrides else []
    if stale:
        changed = _overridden(changed, [f'labels."{name}"=null' for name in stale])
        spec = _resolved(changed)
    _check_whole_model(spec, changed)
    return spec


def _resolved(document: Document) -> Spec:
    written = _with_typed_values(document)
    _check_keys_against_each_other(written, document)
    return resolved(written, document)


def _stale_labels(spec: Spec, original: Document) -> list[str]:
    """The labels of what overrides took away, such as a covariate. They go with it."""
    unknown = unknown_labels(spec)
    if not unknown:
        return []
    try:
        before = _resolved(original)
    except InputError:
        return []
    return [name for name in unknown if name in before.labels and name not in unknown_labels(before)]


def _parsed(text: str, name: str, source: str) -> Document:
    """`name` is what the spec is called in results, and `source` what it is called in errors."""
    text = clean(text)
    root = read_yaml(text, source)
    return Document(name, text, written_out(root))


def _overridden(document: Document, overrides: Sequence[str]) -> Document:
    """The text is written anew, so that the spec which is saved with results holds the overrides."""
    if not overrides:
        return document
    root = apply_overrides(document.root, overrides)
    return replace(document, text=write_yaml(root.plain()), root=root)


def _with_typed_values(document: Document) -> WrittenSpec:
    """Checks each key by itself: that it is known, and that its value has the right type and range."""
    try:
        return WrittenSpec.model_validate(document.root.plain(), context=READING)
    except ValidationError as error:
        raise document.error(problems_in(error)) from None


def _check_keys_against_each_other(written: WrittenSpec, document: Document) -> None:
    problems = chain(
        state_problems(written),
        definition_problems(written),
        layout_problems(written),
        block_problems(written, document),
    )
    _refuse_any(problems, document)


def _check_whole_model(spec: Spec, document: Document) -> None:
    """The checks that need the graph of states, the derived names, and defaults worked in."""
    problems = chain(
        use_problems(spec, document), model_problems(spec), reward_problems(spec), presentation_problems(spec)
    )
    _refuse_any(problems, document)


def _refuse_any(problems: Iterator[Problem], document: Document) -> None:
    first = next(problems, None)
    if first is not None:
        raise document.error(chain([first], problems))
