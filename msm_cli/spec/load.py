"""A file, text or mapping to a validated Spec."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from msm_cli.errors import InputError
from msm_cli.spec.document import Document, Problem
from msm_cli.spec.fields import READING
from msm_cli.spec.messages import problems_in
from msm_cli.spec.model_checks import block_problems, model_problems
from msm_cli.spec.names import definition_problems, use_problems
from msm_cli.spec.overrides import apply_overrides
from msm_cli.spec.reader import check_size, clean, read_text, read_yaml
from msm_cli.spec.resolve import resolved
from msm_cli.spec.schema import Spec, WrittenSpec
from msm_cli.spec.shorthand import written_out
from msm_cli.spec.states import state_problems
from msm_cli.spec.writer import write_yaml

_DATA_SUFFIXES = (".csv", ".tsv", ".gz", ".xlsx", ".xls", ".parquet", ".dta", ".sav", ".sas7bdat", ".xpt", ".rds")


def load_spec(source: str | Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Spec:
    """The spec in this file or mapping, changed by overrides of the form `key.path=value`."""
    if isinstance(source, Mapping):
        return spec_from_text(write_yaml(source), overrides=overrides)
    path = Path(source)
    if path.suffix.lower() in _DATA_SUFFIXES:
        raise InputError(f"{path} looks like a data file, where a spec is wanted. The spec comes first: SPEC DATA.")
    return spec_from_document(_document(read_text(path), path.stem, str(path)), overrides)


def spec_from_text(text: str, name: str = "spec", overrides: Sequence[str] = ()) -> Spec:
    check_size(len(text), name)
    return spec_from_document(_document(text, name, name), overrides)


def spec_from_document(document: Document, overrides: Sequence[str] = ()) -> Spec:
    if overrides:
        root = apply_overrides(document.root, overrides)
        document = Document(document.name, write_yaml(root.plain()), root)
    try:
        written = WrittenSpec.model_validate(document.root.plain(), context=READING)
    except ValidationError as error:
        raise document.error(problems_in(error)) from None
    _refuse(document, chain(state_problems(written), definition_problems(written), block_problems(written, document)))
    # These need the graph and the derived names, and so a spec that has passed the checks above.
    spec = resolved(written, document)
    _refuse(document, chain(use_problems(spec, document), model_problems(spec)))
    return spec


def _document(text: str, name: str, source: str) -> Document:
    text = clean(text)
    return Document(name, text, written_out(read_yaml(text, source)))


def _refuse(document: Document, problems: Iterator[Problem]) -> None:
    if first := next(problems, None):
        raise document.error(chain([first], problems))
