"""Python values to YAML that the reader takes back unchanged."""

import datetime
import numbers
import re
from collections.abc import Mapping
from typing import Any

import yaml

from msm_cli import limits
from msm_cli.errors import InputError
from msm_cli.spec.reader import NULLS

# Text that the reader would clean, refuse or take for nothing if it stood bare.
_NEEDS_ESCAPES = re.compile("[^ -~\xa1-\u2017\u2030-\ud7ff]")


def write_yaml(content: Mapping[Any, Any]) -> str:
    node = _Writer().node(content, ())
    node.flow_style = False
    # The base dumper guesses no types, so it puts no quotes round numbers.
    return yaml.serialize(node, Dumper=yaml.BaseDumper, allow_unicode=True, width=120)


class _Writer:
    """Builds YAML's nodes within the limits, so that a mapping that is enormous, or holds itself, is refused."""

    def __init__(self) -> None:
        self.values = 0
        self.characters = 0

    def node(self, value: Any, path: tuple[str, ...]) -> Any:
        self.count(value, depth=len(path))
        if hasattr(value, "tolist"):  # NumPy's arrays and scalars
            value = value.tolist()
        if isinstance(value, Mapping):
            pairs = [(self.node(key, (*path, "?")), self.node(item, (*path, str(key)))) for key, item in value.items()]
            return yaml.MappingNode(yaml.BaseDumper.DEFAULT_MAPPING_TAG, pairs, flow_style=False)
        if isinstance(value, list | tuple | range):
            items = [self.node(item, (*path, str(index))) for index, item in enumerate(value)]
            in_brackets = all(isinstance(item, yaml.ScalarNode) and item.value for item in items)
            return yaml.SequenceNode(yaml.BaseDumper.DEFAULT_SEQUENCE_TAG, items, flow_style=in_brackets)
        text = _text(value, path)
        quoted = value is not None and (text in NULLS or _NEEDS_ESCAPES.search(text))
        return yaml.ScalarNode(yaml.BaseDumper.DEFAULT_SCALAR_TAG, text, style='"' if quoted else None)

    def count(self, value: Any, depth: int) -> None:
        self.values += 1
        if isinstance(value, str):
            self.characters += len(value)
        if self.values > limits.MAX_SPEC_VALUES or self.characters > limits.MAX_SPEC_BYTES:
            raise InputError(
                f"The spec is too big: it may have at most {limits.MAX_SPEC_VALUES:,} keys and values, "
                f"of {limits.MAX_SPEC_BYTES:,} characters in all."
            )
        if depth > limits.MAX_NESTING:
            raise InputError(f"The spec's lists and blocks may be nested at most {limits.MAX_NESTING} deep.")


def _text(value: Any, path: tuple[str, ...]) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | numbers.Real | datetime.date):
        return str(value)
    raise InputError(f"spec: {'.'.join(path)}: Expected text, a number, a list or a dict, not {type(value).__name__}.")
