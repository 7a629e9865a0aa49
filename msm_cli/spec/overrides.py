"""`--set key.path=value`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, get_args

from msm_cli.spec.document import Entry, KeyPath, Place
from msm_cli.spec.fields import Block
from msm_cli.spec.labels import tidy
from msm_cli.spec.model_checks import KEYS_OF_CHOICE
from msm_cli.spec.reader import check_nesting, check_size, read_value
from msm_cli.spec.schema import WrittenSpec
from msm_cli.spec.shorthand import written_out
from msm_cli.wording import shown, suggestion

# Dots and equals signs in quotes or round brackets belong to a name: dx(>=1.5).
_NAME = r"""(?:"[^"]*+"|\([^()]*+\)|[^.=])++"""
_OVERRIDE = re.compile(rf"({_NAME}(?:\.{_NAME})*+)=(.*)", re.DOTALL)
# Under these keys come names that the user chose, with single values: all the rest of a path is one name.
_FLAT = (
    *(("states",), ("constants",), ("derive",), ("profiles", "*")),
    *(("data", name) for name in ("censored", "categorical", "events", "na")),
    *((*owner, name) for owner in (("defaults",), ("transitions", "*")) for name in ("start", "values")),
    *((owner, "values", "*") for owner in ("initial_state", "missing", "misclassification")),
    ("fit", "starts", "*", "*"),
)


def apply_overrides(root: Entry, overrides: Sequence[str]) -> Entry:
    for override in overrides:
        check_size(len(override), "--set")
        place = Place("--set", None, 0, override)
        if not (match := _OVERRIDE.fullmatch(override)):
            raise place.error("Expected key.path=value, as in time.grid=visits.")
        steps = re.findall(_NAME, re.sub(r"\[([0-9]+)\](?=$|\.|\[)", r".\1", match[1]))
        check_nesting(len(steps), place)
        value = read_value(match[2], place._replace(column=match.start(2)))
        change = _Change(root, replace(value, key_place=place), place)
        root = written_out(change.applied(root, [step.strip().strip('"') for step in steps], ()))
    return _without_stale_keys(root)


class _Change:
    def __init__(self, root: Entry, value: Entry, place: Place) -> None:
        self.root, self.value, self.place = root, value, place
        self.removes = value.value is None

    def applied(self, entry: Entry, steps: list[str], path: KeyPath) -> Entry:
        """A changed copy of the entry, since an alias may share it."""
        content = entry.value
        if isinstance(content, str) and path[-1:] == ("hazard",):
            content = {"form": entry}
        elif content is not None and not isinstance(content, list) and _is_short_list(content, steps[0], path):
            content = [entry]
        if isinstance(content, list) or (content is None and _is_short_list({}, steps[0], path)):
            return replace(entry, value=self.in_list(list(content or ()), steps, path))
        if isinstance(content, str):
            raise self.place.error(f"This is the single value {shown(content)}, with no keys under it.", path)
        return replace(entry, value=self.in_mapping(dict(content or {}), steps, path))

    def in_list(self, items: list[Entry], steps: list[str], path: KeyPath) -> list[Entry]:
        may_append = not self.removes
        if not re.fullmatch("[0-9]{1,9}", steps[0]) or (index := int(steps[0])) >= len(items) + may_append:
            raise self.place.error(f"This list of {len(items)}, numbered from 0, has no {shown(steps[0])}.", path)
        if steps[1:]:
            item = items[index] if index < len(items) else Entry(None, self.place)
            items[index : index + 1] = [self.applied(item, steps[1:], (*path, index))]
        else:
            items[index : index + 1] = [] if self.removes else [self.value]
        return items

    def in_mapping(self, entries: dict[str, Entry], steps: list[str], path: KeyPath) -> dict[str, Entry]:
        name, rest = _next_key(entries, steps, path)
        child = entries.get(name) or (self.inherited(path, name) if rest else None)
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
        return defaults.child(name) if defaults and len(path) == 2 and path[0] == "transitions" else None

    def check_removable(self, path: KeyPath) -> None:
        """Removing a key that is not there is harmless, as long as it is not a misspelling of one that is."""
        if len(path) == 3 and self.inherited(path[:2], str(path[2])):
            raise self.place.error("This comes from 'defaults'. Remove it there, or set another value here.", path)
        if path[0] == "transitions":
            path = (path[0], *path[2:])
        block: type[Block] | None = WrittenSpec
        for step in (step for step in path if isinstance(step, str)):
            if block is None:
                raise self.place.error("There is no such key to remove.", path)
            if step not in block.known_keys():
                raise self.place.error(f"Unknown key {shown(step)}. {suggestion(step, block.known_keys())}", path)
            block = _block_in(list(block.model_fields.values())[block.known_keys().index(step)].annotation)


def _block_in(annotation: Any) -> type[Block] | None:
    if isinstance(annotation, type) and issubclass(annotation, Block):
        return annotation
    return next(filter(None, map(_block_in, get_args(annotation))), None)


def _is_short_list(content: str | dict[str, Entry], step: str, path: KeyPath) -> bool:
    """Whether the step is an index into a list that was left out, or written as its only item."""
    lists = ("constraints", "covariates", "add_covariates", "starts")
    return step.isdigit() and (bool(path) and path[-1] in lists or isinstance(content, str))


def _next_key(entries: dict[str, Entry], steps: list[str], path: KeyPath) -> tuple[str, list[str]]:
    """The key that the first steps spell, which may have dots in it, and the steps that are left."""
    if any(_matches(pattern, path) for pattern in _FLAT):
        return ".".join(steps), []
    spell = tidy if path == ("transitions",) else str
    counts = (count for count in range(len(steps), 0, -1) if spell(".".join(steps[:count])) in entries)
    count = next(counts, 1)
    return spell(".".join(steps[:count])), steps[count:]


def _matches(pattern: tuple[str, ...], path: KeyPath) -> bool:
    return len(pattern) == len(path) and all(want in ("*", step) for want, step in zip(pattern, path, strict=True))


def _without_stale_keys(root: Entry) -> Entry:
    """When an override picks another method, the file's settings for the old one go with it: sweeps need that."""
    blocks = dict(root.value) if isinstance(root.value, dict) else {}
    for name, switch, choices, keys in KEYS_OF_CHOICE:
        block = blocks.get(name)
        chosen = block.child(switch) if block else None
        switched = chosen and chosen.place.line is None and chosen.value not in choices
        if switched and block and isinstance(block.value, dict):
            kept = {key: entry for key, entry in block.value.items() if key not in keys or entry.place.line is None}
            blocks[name] = replace(block, value=kept)
    return replace(root, value=blocks)
