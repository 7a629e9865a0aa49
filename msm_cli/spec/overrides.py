"""`--set key.path=value`: changes to the tree of a spec, made before it is checked. No value removes the key."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args, get_origin

from msm_cli.spec.document import Entry, KeyPath, Place
from msm_cli.spec.fields import Block
from msm_cli.spec.labels import standard_label
from msm_cli.spec.model_checks import KEYS_OF_CHOICE
from msm_cli.spec.reader import check_nesting, read_value
from msm_cli.spec.shorthand import written_out
from msm_cli.spec.source_text import check_size
from msm_cli.spec.top_level import WrittenSpec
from msm_cli.wording import shown, suggestion

# Dots and equals signs in quotes or round brackets belong to a name: dx(>=1.5).
_NAME = r"""(?:"[^"]*+"|\([^()]*+\)|[^.=])++"""
_OVERRIDE = re.compile(rf"(?P<path>{_NAME}(?:\.{_NAME})*+)=(?P<value>.*)", re.DOTALL)
_INDEX_IN_BRACKETS = re.compile(r"\[([0-9]+)\](?=$|\.|\[)")  # constraints[0] means constraints.0
_INDEX = re.compile("[0-9]{1,9}")
_KEYS_OF_LISTS = ("constraints", "priors", "covariates", "add_covariates", "starts", "records", "probabilities")
# Under these keys come names that the user chose, with single values: all the rest of a path is one name.
_FLAT = (
    ("states",),
    ("constants",),
    ("derive",),
    ("profiles", "*"),
    ("labels", "*", "levels"),
    *(("data", name) for name in ("censored", "categorical", "events", "na", "wide")),
    *(("defaults", name) for name in ("start", "values")),
    *(("transitions", "*", name) for name in ("start", "values")),
    *((block, "values", "*") for block in ("initial_state", "missing", "misclassification", "prompted_visits")),
    *(("outcomes", "*", name, "*") for name in ("start", "values")),
    *((block, name, "*") for block in ("frailty", "classes") for name in ("start", "values")),
    ("fit", "starts", "*", "*"),
)


def apply_overrides(root: Entry, overrides: Sequence[str]) -> Entry:
    for override in overrides:
        root = written_out(_overridden(root, override))
    return _without_stale_keys(root)


def _overridden(root: Entry, override: str) -> Entry:
    check_size(len(override), "--set")
    place = Place("--set", None, 0, override)
    parts = _OVERRIDE.fullmatch(override)
    if not parts:
        raise place.error("Expected key.path=value, as in time.grid=visits.")
    dotted_path = _INDEX_IN_BRACKETS.sub(r".\1", parts["path"])
    steps = [step.strip().strip('"') for step in re.findall(_NAME, dotted_path)]
    check_nesting(len(steps), place)
    value = read_value(parts["value"], place._replace(column=parts.start("value")))
    change = _Override(root, replace(value, key_place=place), place)
    return change.applied(root, steps, path=())


@dataclass(frozen=True)
class _Override:
    """Goes down the tree: `path` leads to the entry in hand, and `steps` from there to the key that is set."""

    root: Entry
    value: Entry
    place: Place

    @property
    def removes(self) -> bool:
        return self.value.value is None

    def applied(self, entry: Entry, steps: list[str], path: KeyPath) -> Entry:
        """A changed copy of the entry, since an alias may share it."""
        content = _in_full(entry, steps[0], path)
        if isinstance(content, str):
            raise self.place.error(f"This is the single value {shown(content)}, with no keys under it.", path)
        if isinstance(content, list):
            return replace(entry, value=self.in_list(list(content), steps, path))
        return replace(entry, value=self.in_mapping(dict(content), steps, path))

    def in_list(self, items: list[Entry], steps: list[str], path: KeyPath) -> list[Entry]:
        step, *rest = steps
        # One past the end appends an item.
        highest = len(items) - 1 if self.removes else len(items)
        if not _INDEX.fullmatch(step) or int(step) > highest:
            raise self.place.error(f"This list of {len(items)}, numbered from 0, has no {shown(step)}.", path)
        index = int(step)
        if index == len(items):
            items.append(Entry(None, self.place))
        if rest:
            items[index] = self.applied(items[index], rest, (*path, index))
        elif self.removes:
            del items[index]
        else:
            items[index] = self.value
        return items

    def in_mapping(self, entries: dict[str, Entry], steps: list[str], path: KeyPath) -> dict[str, Entry]:
        name, rest = _next_key(entries, steps, path)
        child = entries.get(name)
        if child is None and rest:
            child = self.inherited(path, name)
        if child is None and path == ("transitions",) and (rest or self.removes):
            raise self.place.error(f"{shown(name)} is not one of the transitions. {suggestion(name, entries)}", path)
        if child is None and self.removes:
            self.check_removable((*path, name, *rest))
        elif rest:
            entries[name] = self.applied(child or Entry(None, self.place, self.place), rest, (*path, name))
        elif self.removes:
            del entries[name]
        else:
            entries[name] = self.value
        return entries

    def inherited(self, path: KeyPath, name: str) -> Entry | None:
        """Changing part of a transition's setting starts from what `defaults` gives it."""
        defaults = self.root.child("defaults")
        if defaults and _matches(("transitions", "*"), path):
            return defaults.child(name)
        return None

    def check_removable(self, path: KeyPath) -> None:
        """Removing a key that is not there is harmless, as long as it is not a misspelling of one that is."""
        match path:
            case ("transitions", label, str(key)) if self.inherited(("transitions", label), key):
                raise self.place.error("This comes from 'defaults'. Remove it there, or set another value here.", path)
        block: type[Block] | None = WrittenSpec
        entry: Entry | None = self.root
        is_name = False  # the step is a name that the user chose, such as a scenario's, and no key of `block`
        for step in path:
            entry = entry.child(step) if entry else None
            if isinstance(step, int):
                continue
            if block is None or (is_name and entry is None):
                raise self.place.error("There is no such key to remove.", path)
            if is_name:
                is_name = False
                continue
            fields = dict(zip(block.known_keys(), block.model_fields.values(), strict=True))
            if step not in fields:
                raise self.place.error(f"Unknown key {shown(step)}. {suggestion(step, fields)}", path)
            block = _block_in(fields[step].annotation)
            is_name = get_origin(fields[step].annotation) is dict


def _block_in(annotation: Any) -> type[Block] | None:
    """The first kind of block that a type mentions, as in `tuple[Constraint, ...]`."""
    if isinstance(annotation, type) and issubclass(annotation, Block):
        return annotation
    for argument in get_args(annotation):
        block = _block_in(argument)
        if block is not None:
            return block
    return None


def _in_full(entry: Entry, next_step: str, path: KeyPath) -> str | list[Entry] | dict[str, Entry]:
    """The entry's value, as the list or mapping that it is short for if the next step calls for one."""
    content = entry.value
    key = path[-1] if path else None
    if isinstance(content, list):
        return content
    if isinstance(content, str) and key == "hazard":
        return {"form": entry}
    if isinstance(content, str) and _matches(("labels", "*"), path):
        return {"name": entry}
    # A list may have been left out, or written as its only item.
    if next_step.isdigit() and (key in _KEYS_OF_LISTS or isinstance(content, str)):
        return [] if content is None else [entry]
    return {} if content is None else content


def _next_key(entries: dict[str, Entry], steps: list[str], path: KeyPath) -> tuple[str, list[str]]:
    """The key that the first steps spell, which may have dots in it, and the steps that are left."""
    event = entries.get(".".join(steps[:-1])) if path == ("data", "events") else None
    if event is not None and isinstance(event.value, dict):  # one with `time` and `if`
        return ".".join(steps[:-1]), steps[-1:]
    if any(_matches(pattern, path) for pattern in _FLAT):
        return ".".join(steps), []
    # The longest key that is there, however its arrow is spelt, or else the first step alone.
    as_written = {standard_label(key): key for key in entries}
    for count in range(len(steps), 0, -1):
        name = standard_label(".".join(steps[:count]))
        if name in as_written:
            return as_written[name], steps[count:]
    return steps[0], steps[1:]


def _matches(pattern: tuple[str, ...], path: KeyPath) -> bool:
    if len(pattern) != len(path):
        return False
    return all(wanted in ("*", step) for wanted, step in zip(pattern, path, strict=True))


def _without_stale_keys(root: Entry) -> Entry:
    """When an override picks another method, the file's settings for the old one go with it: sweeps need that."""
    blocks = dict(root.value) if isinstance(root.value, dict) else {}
    for rule in KEYS_OF_CHOICE:
        block = blocks.get(rule.block)
        if block is None or not isinstance(block.value, dict):
            continue
        choice = block.child(rule.switch)
        if choice and choice.place.is_override and choice.value not in rule.choices:
            kept = {key: entry for key, entry in block.value.items() if key not in rule.keys or entry.place.is_override}
            blocks[rule.block] = replace(block, value=kept)
    return replace(root, value=blocks)
