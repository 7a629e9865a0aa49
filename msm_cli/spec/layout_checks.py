"""The rules that tie `data.wide`, `data.spells` and `data.records` to the rest of a spec."""

from collections.abc import Iterator

from msm_cli.spec.data_block import Data
from msm_cli.spec.document import KeyPath, Problem
from msm_cli.spec.labels import ALIVE
from msm_cli.spec.layout_blocks import LAYOUTS, WAVE, RecordRule, Spells, layout_key
from msm_cli.spec.resolve import living_states
from msm_cli.spec.top_level import WrittenSpec
from msm_cli.spelling import fold
from msm_cli.wording import shown, suggestion


def layout_problems(spec: WrittenSpec) -> Iterator[Problem]:
    data = spec.data
    given = [name for name in LAYOUTS if getattr(data, name)]
    if len(given) > 1:
        first, second, *_ = given
        yield Problem(("data", second), f"A file has one layout, but data.{first} is given too. Remove one of them.")
        return
    if data.wide:
        yield from _wide_problems(spec, data.wide)
    if data.spells:
        yield from _spells_problems(data, data.spells)
    if data.spells and spec.missing.model == "selection":
        message = "With data.spells, stays are watched throughout, so there are no visits to miss. Remove this key."
        yield Problem(("missing", "model"), message)
    for index, rule in enumerate(data.records or ()):
        yield from _rule_problems(spec, rule, ("data", "records", index))
    if data.spells or data.records:
        for role, name in (("time", data.time), ("state", data.state)):
            if name in spec.derive:
                yield Problem(
                    ("derive", name),
                    f"{shown(name)} is the {role} of the rows that data.{layout_key(data)} makes, so it cannot be "
                    f"derived as well. Give this another name, and use that in data.{layout_key(data)}.",
                )


def _wide_problems(spec: WrittenSpec, wide: dict[str, str | tuple[str | None, ...]]) -> Iterator[Problem]:
    for name in wide:
        if name.casefold() == WAVE:
            yield Problem(("data", "wide", name), "data.wide adds the column wave by itself. Choose another name.")
    if spec.data.imputation in (*wide, WAVE):
        yield Problem(("data", "imputation"), "This must be a column of the file, with one value for a line.")
    for block in ("derive", "constants"):
        for name in getattr(spec, block):
            if name in wide or name == WAVE:
                yield Problem((block, name), f"{shown(name)} is also a column that data.wide makes. Rename this one.")
    lists = {name: columns for name, columns in wide.items() if isinstance(columns, tuple)}
    first_name = next(iter(lists), "")
    for name, columns in lists.items():
        path = ("data", "wide", name)
        if len(columns) != len(lists[first_name]):
            yield Problem(
                path,
                f"{name} lists {len(columns)} waves, but {first_name} lists {len(lists[first_name])}. Give each list "
                "an entry for every wave, with null where a wave lacks the column.",
            )


def _spells_problems(data: Data, spells: Spells) -> Iterator[Problem]:
    path = ("data", "spells")
    if spells.stop and spells.length:
        yield Problem((*path, "length"), "Give 'stop' or 'length', not both.")
    elif not spells.length and not (spells.start and spells.stop):
        yield Problem(path, "Give 'start' and 'stop', or 'length'.")
    elif data.dates and not spells.start:
        yield Problem((*path, "length"), "Lengths alone give no dates. Add 'start', or remove data.dates.")
    if spells.source == spells.target:
        yield Problem((*path, "to"), "'from' and 'to' must be different columns.")
    for name in data.given("continuous", "undated"):
        yield Problem(
            ("data", name),
            "With data.spells, stays are watched throughout and the gaps between them are not. Remove this key.",
        )


def _rule_problems(spec: WrittenSpec, rule: RecordRule, path: KeyPath) -> Iterator[Problem]:
    if (rule.state is None) == (rule.code is None):
        yield Problem(path, "Give either 'state', such as a state's name, or 'code', an expression for a code.")
    elif rule.state is not None:
        known = [*spec.states, *spec.data.censored, ALIVE]
        if rule.state not in known:
            hint = suggestion(rule.state, known)
            message = f"{shown(rule.state)} is not a state, a censored code or alive. For a column, write 'code'."
            yield Problem((*path, "state"), f"{message} {hint}")
        elif spec.states.get(rule.state) == ():
            yield Problem((*path, "state"), f"{shown(rule.state)} has no code, so it is never recorded. Give it one.")
        elif rule.state == ALIVE:
            yield from _alive_as_a_code(spec, (*path, "state"))


def _alive_as_a_code(spec: WrittenSpec, path: KeyPath) -> Iterator[Problem]:
    """A rule's `alive` is read as a code is, so a state that has that code would be given the rule's rows."""
    for state, codes in spec.states.items():
        if ALIVE in map(fold, codes) and living_states(spec) != [state]:
            yield Problem(
                path,
                f"{ALIVE} is also the code of {shown(state)}, so this could mean either. Write that state's name; or, "
                f"for any living state, a censored code, as in data.censored: {{99: {ALIVE}}}.",
            )
