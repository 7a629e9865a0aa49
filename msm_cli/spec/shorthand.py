"""Plain lists of states and transitions, written out as the mappings that they stand for."""

from collections.abc import Iterator
from dataclasses import replace

from msm_cli.spec.document import Entry
from msm_cli.spec.labels import standard_label
from msm_cli.spec.reader import add_once

_EXAMPLES = {"states": "[well, ill, dead]", "transitions": "[well -> ill, ill -> dead]"}


def written_out(root: Entry) -> Entry:
    """The spec with `states` and `transitions` as mappings, and every transition's label in its standard spelling."""
    if not isinstance(root.value, dict):
        problem = "The spec is empty." if root.value is None else "This is not a spec. Is it the data file?"
        raise root.place.error(f"{problem} A spec is YAML with the keys 'states' and 'transitions'.")
    blocks = dict(root.value)
    for key in ("states", "transitions"):
        if key in blocks and blocks[key].value is not None:
            blocks[key] = _as_mapping(blocks[key], key)
    return replace(root, value=blocks)


def _as_mapping(block: Entry, key: str) -> Entry:
    entries: dict[str, Entry] = {}
    for name, entry in _named_entries(block, key):
        standard_name = standard_label(name) if key == "transitions" else name.strip()
        add_once(entries, standard_name, entry, (key,))
    return replace(block, value=entries)


def _named_entries(block: Entry, key: str) -> Iterator[tuple[str, Entry]]:
    items = block.value if isinstance(block.value, list) else [block]
    for item in items:
        if isinstance(item.value, dict):
            yield from item.value.items()
        elif isinstance(item.value, str) and isinstance(block.value, list):
            # A state that is only named is its own code. A transition that is only named has no settings.
            value = item.value if key == "states" else None
            yield item.value, Entry(value, item.place)
        else:
            raise item.place.error(f"Expected a list such as {_EXAMPLES[key]}, or one 'name:' on each line.", (key,))
