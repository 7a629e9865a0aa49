"""Plain lists of states and transitions, written out as the mappings that they stand for."""

from collections.abc import Iterator
from dataclasses import replace

from msm_cli.spec.document import Entry
from msm_cli.spec.labels import tidy
from msm_cli.spec.reader import add_once

_EXAMPLES = {"states": "[well, ill, dead]", "transitions": "[well -> ill, ill -> dead]"}


def written_out(root: Entry) -> Entry:
    """The spec with `states` and `transitions` as mappings, and every transition's label in its standard spelling."""
    if not isinstance(root.value, dict):
        problem = "The spec is empty." if root.value is None else "This is not a spec. Is it the data file?"
        raise root.place.error(f"{problem} A spec is YAML with the keys 'states' and 'transitions'.")
    blocks = dict(root.value)
    for key in _EXAMPLES:
        if key in blocks and blocks[key].value is not None:
            entries: dict[str, Entry] = {}
            for name, entry in _named(blocks[key], key):
                add_once(entries, tidy(name) if key == "transitions" else name.strip(), entry, (key,))
            blocks[key] = replace(blocks[key], value=entries)
    return replace(root, value=blocks)


def _named(block: Entry, key: str) -> Iterator[tuple[str, Entry]]:
    for item in block.value if isinstance(block.value, list) else [block]:
        if isinstance(item.value, dict):
            yield from item.value.items()
        elif isinstance(item.value, str) and item is not block:
            yield item.value, Entry(item.value if key == "states" else None, item.place)
        else:
            raise item.place.error(f"Expected a list such as {_EXAMPLES[key]}, or one 'name:' on each line.", (key,))
