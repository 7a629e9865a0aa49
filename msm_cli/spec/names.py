"""Checks of the names in expressions and covariates: their order, spelling, and where built-in ones may stand."""

from collections.abc import Iterable, Iterator

from msm_cli.expressions.expression import Expression
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.expressions.tree import TRUTHS
from msm_cli.spec.document import Document, KeyPath, Problem
from msm_cli.spec.schema import TIME_IN_STATE, Spec, WrittenSpec, covariate_names
from msm_cli.wording import shown

# Each built-in name: the keys under which it may be used, and how to say so.
BUILT_IN: dict[str, tuple[tuple[str, ...], str]] = {
    TIME_IN_STATE: (("transitions",), "the covariates of transitions"),
    "time_since_previous": (("continuous", "missing"), "'data.continuous' and the covariates of 'missing'"),
    "previous_missing": (("missing",), "the covariates of 'missing'"),
}


def definition_problems(spec: WrittenSpec) -> Iterator[Problem]:
    for block, names in (("constants", spec.constants), ("derive", spec.derive)):
        for name in names:
            if name in BUILT_IN or name in TRUTHS or AGGREGATE_NAME.fullmatch(name):
                yield Problem((block, name), f"{shown(name)} has a built-in meaning. Choose another name.")
            elif ":" in name or "`" in name:
                yield Problem((block, name), "A name cannot hold a colon or a backtick.")
    undefined = set(spec.derive)
    for name, definition in spec.derive.items():
        path = ("derive", name)
        if name in spec.constants:
            yield Problem(path, f"{shown(name)} is also a constant. Rename one of them.")
        for used in sorted(definition.all_names & undefined):
            if used == name:
                yield Problem(path, f"{shown(name)} is defined from itself. Give the result a new name.")
            else:
                yield Problem(path, f"{shown(used)} is used before it is derived. Move it above {shown(name)}.")
        undefined.remove(name)


def use_problems(spec: Spec, document: Document) -> Iterator[Problem]:
    for path, expression in _expressions(spec):
        for call, (_, argument) in expression.aggregates.items():
            for name in sorted(spec.behind(argument.all_names) & BUILT_IN.keys()):
                yield Problem(path, f"{shown(call)} rests on {name}, which first() and last() cannot take.")
        if path[0] != "derive":
            yield from _misplaced(path, sorted(expression.all_names), spec)
    for path, names in _columns(spec):
        yield from _misplaced(path, names, spec)
        for name in names:
            if name in spec.constants and path[-1] != "follow_up_end":
                yield Problem(path, f"{shown(name)} is a constant, where a column or a derived name is needed.")
    yield from _role_problems(spec)
    yield from _spelling_problems(spec)
    yield from _idle_constants(spec, document)


def _expressions(spec: Spec) -> Iterator[tuple[KeyPath, Expression]]:
    for name, definition in spec.derive.items():
        yield ("derive", name), definition
    for block in ("data", "onset", "misclassification"):
        for key, value in getattr(spec, block) or ():
            if isinstance(value, Expression):
                yield (block, key), value


def _covariates(spec: Spec) -> Iterator[tuple[KeyPath, tuple[str, ...]]]:
    """Each distinct covariate of each block, at its first use."""
    seen = set()
    for path, terms in spec.covariate_lists():
        for index, term in enumerate(terms):
            if (path[0], term) not in seen:
                seen.add((path[0], term))
                yield (*path, index), covariate_names([term])


def _columns(spec: Spec) -> Iterator[tuple[KeyPath, tuple[str, ...]]]:
    yield from _covariates(spec)
    for key in ("subject", "time", "state", "follow_up_end", "weight", "cluster", "strata"):
        if name := getattr(spec.data, key):
            yield ("data", key), (name,)
    for name in spec.data.categorical:
        yield ("data", "categorical", name), (name,) if name in spec.constants else ()
    for event, name in spec.data.events.items():
        yield ("data", "events", event), (name,)
    if spec.data.dates:
        yield ("data", "dates", "since"), (spec.data.dates.since,)
    if spec.bootstrap.strata:
        yield ("bootstrap", "strata"), (spec.bootstrap.strata,)


def _misplaced(path: KeyPath, names: Iterable[str], spec: Spec) -> Iterator[Problem]:
    key = path[1] if path[0] == "data" else path[0]
    for name in names:
        for built_in, (keys, places) in BUILT_IN.items():
            if built_in in spec.behind([name]) and key not in keys:
                subject = built_in if name == built_in else f"{shown(name)} is derived from {built_in}, which"
                yield Problem(path, f"{subject} can be used only in {places}.")


def _role_problems(spec: Spec) -> Iterator[Problem]:
    roles: dict[str, str] = {}
    for role in ("subject", "time", "state"):
        name = getattr(spec.data, role)
        if (other := roles.setdefault(name, role)) != role:
            yield Problem(("data", role), f"{shown(name)} cannot be both the {other} and the {role}.")
    if any(spec.derive[name].aggregates for name in spec.behind([spec.data.subject]) if name in spec.derive):
        yield Problem(("data", "subject"), "The subject cannot be derived with first() or last(), which need it.")
    if spec.data.time in spec.data.categorical:
        yield Problem(("data", "categorical", spec.data.time), "Time cannot be categorical. Derive bands from it.")


def _spelling_problems(spec: Spec) -> Iterator[Problem]:
    """Columns match whatever their case, so `Age` may be the time column `age` and yet not be seen to move."""
    spellings = {spec.data.time.casefold(): spec.data.time}
    seen: set[str] = set()
    for path, names in _covariates(spec):
        fresh = set().union(*map(spec.sources, names)) - seen
        seen |= fresh
        for name in sorted(fresh):
            if name in spec.derive or name in spec.constants or AGGREGATE_NAME.fullmatch(name):
                continue
            if (other := spellings.setdefault(name.casefold(), name)) != name:
                user = next((key for key, definition in spec.derive.items() if name in definition.names), "")
                role = " (the time column)" if other == spec.data.time else ""
                yield Problem(
                    path if name in names else ("derive", user),
                    f"{shown(name)} and {shown(other)}{role} differ only in case. Spell them alike, "
                    "or if they are different columns, rename one in the data.",
                )


def _idle_constants(spec: Spec, document: Document) -> Iterator[Problem]:
    """A misspelt `--set constants.K=2` would add a constant, and leave the intended one as it was."""
    expressions = [expression for _, expression in _expressions(spec)]
    expressions += [transition.equals for transition in spec.transitions.values() if transition.equals]
    expressions += [expression for _, expression in (spec.simulate.expressions() if spec.simulate else ())]
    used = {spec.data.follow_up_end}.union(*(expression.all_names for expression in expressions))
    for name in spec.constants:
        if name not in used and document.is_overridden(("constants", name)):
            yield Problem(("constants", name), f"No expression uses the constant {shown(name)}, so this has no effect.")
