"""Checks of the names in expressions and covariates: their order, spelling, and where built-in ones may stand."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from msm_cli.expressions.expression import Expression
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.expressions.tree import TRUTHS
from msm_cli.spec.document import Document, KeyPath, Problem
from msm_cli.spec.layout_blocks import line_expressions
from msm_cli.spec.scenario_blocks import names_in_multipliers, scenario_problems
from msm_cli.spec.schema import TIME_IN_STATE, Spec, covariate_names
from msm_cli.spec.top_level import WrittenSpec
from msm_cli.wording import shown


class Allowed(NamedTuple):
    """Where a built-in name may be used."""

    keys: tuple[str, ...]  # blocks, or keys of `data`
    in_words: str


BUILT_IN = {
    TIME_IN_STATE: Allowed(("transitions",), "the covariates of transitions"),
    "time_since_previous": Allowed(("continuous", "missing"), "'data.continuous' and the covariates of 'missing'"),
    "previous_missing": Allowed(("missing",), "the covariates of 'missing'"),
}


def definition_problems(spec: WrittenSpec) -> Iterator[Problem]:
    """Those of the names that `constants` and `derive` define."""
    yield from _unusable_names("constants", spec.constants)
    yield from _unusable_names("derive", spec.derive)
    yield from _unusable_names("inputs", spec.inputs)
    yield from _derivation_problems(spec)


def use_problems(spec: Spec, document: Document) -> Iterator[Problem]:
    """Those of names in the places where they are used."""
    yield from _expression_problems(spec)
    yield from _column_problems(spec)
    yield from _role_problems(spec)
    yield from _moving_date_problems(spec)
    yield from _spelling_problems(spec)
    yield from _idle_numbers(spec, document)
    yield from _input_clashes(spec)
    yield from scenario_problems(spec)


def _unusable_names(block: str, names: Iterable[str]) -> Iterator[Problem]:
    for name in names:
        if name in BUILT_IN or name in TRUTHS or AGGREGATE_NAME.fullmatch(name):
            yield Problem((block, name), f"{shown(name)} has a built-in meaning. Choose another name.")
        elif ":" in name or "`" in name:
            yield Problem((block, name), "A name cannot hold a colon or a backtick.")


def _derivation_problems(spec: WrittenSpec) -> Iterator[Problem]:
    not_yet_derived = set(spec.derive)
    for name, definition in spec.derive.items():
        path = ("derive", name)
        if name in spec.constants:
            yield Problem(path, f"{shown(name)} is also a constant. Rename one of them.")
        for used in sorted(definition.all_names & not_yet_derived):
            if used == name:
                yield Problem(path, f"{shown(name)} is defined from itself. Give the result a new name.")
            else:
                yield Problem(path, f"{shown(used)} is used before it is derived. Move it above {shown(name)}.")
        not_yet_derived.remove(name)


def _expression_problems(spec: Spec) -> Iterator[Problem]:
    for path, expression in _expressions(spec):
        for call, aggregate in expression.aggregates.items():
            for name in sorted(spec.behind(aggregate.argument.all_names) & BUILT_IN.keys()):
                functions = "previous()" if aggregate.function == "previous" else "first() and last()"
                yield Problem(path, f"{shown(call)} rests on {name}, which {functions} cannot take.")
        block, *_ = path
        if block != "derive":  # a derived name is judged where it is used
            yield from _misplaced(path, sorted(expression.all_names), spec)


def _column_problems(spec: Spec) -> Iterator[Problem]:
    for path, names in _columns(spec):
        yield from _misplaced(path, names, spec)
        *_, key = path
        for name in names:
            if name in spec.constants and key != "follow_up_end":
                yield Problem(path, f"{shown(name)} is a constant, where a column or a derived name is needed.")


def _expressions(spec: Spec) -> Iterator[tuple[KeyPath, Expression]]:
    """Those that are worked out on the rows of the data."""
    for name, definition in spec.derive.items():
        yield ("derive", name), definition
    yield from line_expressions(spec.data).items()
    yield from spec.row_expressions.items()


def _covariates(spec: Spec) -> Iterator[tuple[KeyPath, tuple[str, ...]]]:
    """The names in each distinct covariate of each block, at its first use."""
    seen = set()
    for path, terms in spec.covariate_lists():
        block, *_ = path
        for index, term in enumerate(terms):
            if (block, term) not in seen:
                seen.add((block, term))
                yield (*path, index), covariate_names([term])


def _columns(spec: Spec) -> Iterator[tuple[KeyPath, tuple[str, ...]]]:
    """Each key that names columns or derived names, with those names."""
    yield from _covariates(spec)
    for key in ("subject", "time", "state", "follow_up_end", "weight", "cluster", "strata", "count", "imputation"):
        name = getattr(spec.data, key)
        if name:
            yield ("data", key), (name,)
    for name in spec.data.categorical:
        if name in spec.constants:  # any other name may be given a reference level, whatever it rests on
            yield ("data", "categorical", name), (name,)
    for event, name in spec.data.event_times.items():
        yield ("data", "events", event), (name,)
    for name, outcome in spec.outcomes.items():
        yield ("outcomes", name), (name,)
        if outcome.trials_column:
            yield ("outcomes", name, "trials"), (outcome.trials_column,)
    if spec.data.dates:
        yield ("data", "dates", "since"), (spec.data.dates.since,)
    if spec.bootstrap.strata:
        yield ("bootstrap", "strata"), (spec.bootstrap.strata,)


def _misplaced(path: KeyPath, names: Iterable[str], spec: Spec) -> Iterator[Problem]:
    """Built-in names, or names derived from them, that cannot stand at this place."""
    block, key_in_block, *_ = path
    key = key_in_block if block == "data" else block
    for name in names:
        for built_in, allowed in BUILT_IN.items():
            if built_in in spec.behind([name]) and key not in allowed.keys:
                culprit = built_in if name == built_in else f"{shown(name)} is derived from {built_in}, which"
                yield Problem(path, f"{culprit} can be used only in {allowed.in_words}.")


def _role_problems(spec: Spec) -> Iterator[Problem]:
    role_of: dict[str, str] = {}
    for role in ("subject", "time", "state", "count", "imputation"):
        name = getattr(spec.data, role)
        if name is None:
            continue
        first_role = role_of.setdefault(name, role)
        if first_role != role:
            yield Problem(("data", role), f"{shown(name)} cannot be both the {first_role} and the {role}.")
    for role in ("subject", "time"):
        if spec.rests_on_function([getattr(spec.data, role)], "previous"):
            yield Problem(("data", role), f"The {role} cannot be derived with previous(), which needs it.")
    if any(spec.rests_on_function([spec.data.subject], function) for function in ("first", "last")):
        yield Problem(("data", "subject"), "The subject cannot be derived with first() or last(), which need it.")
    if spec.data.imputation in spec.derive:
        yield Problem(("data", "imputation"), "This must be a column, since the file is split by it before all else.")
    if spec.data.time in spec.data.categorical:
        yield Problem(("data", "categorical", spec.data.time), "Time cannot be categorical. Derive bands from it.")


def _moving_date_problems(spec: Spec) -> Iterator[Problem]:
    """A date falls at another time for each subject, which the model can know only if the rows hold it by name."""
    if spec.data.dates is None:
        return
    in_covariates = set().union(*map(spec.sources, spec.model_names)) - {spec.data.time}
    for name, definition in spec.derive.items():
        if name in in_covariates and definition.dates and spec.depends_on_time(name):
            date = Expression.of(definition.dates[0])
            yield Problem(
                ("derive", name),
                f"{shown(name)} moves with time, so {date} needs a name of its own. Derive it above, and use that.",
            )


def _spelling_problems(spec: Spec) -> Iterator[Problem]:
    """Columns match whatever their case, so `Age` may be the time column `age` and yet not be seen to change."""
    spellings = {spec.data.time.casefold(): spec.data.time}
    seen: set[str] = set()
    for path, names in _covariates(spec):
        new_sources = set().union(*map(spec.sources, names)) - seen
        seen |= new_sources
        for name in sorted(new_sources):
            if name in spec.derive or name in spec.constants or AGGREGATE_NAME.fullmatch(name):
                continue
            first_spelling = spellings.setdefault(name.casefold(), name)
            if first_spelling != name:
                role = " (the time column)" if first_spelling == spec.data.time else ""
                yield Problem(
                    path if name in names else _first_derivation_with(name, spec),
                    f"{shown(name)} and {shown(first_spelling)}{role} differ only in case. Spell them alike, "
                    "or if they are different columns, rename one in the data.",
                )


def _first_derivation_with(column: str, spec: Spec) -> KeyPath:
    derived = (name for name, definition in spec.derive.items() if column in definition.names)
    return ("derive", next(derived, ""))


def _input_clashes(spec: Spec) -> Iterator[Problem]:
    """In a reward an input stands beside these names. The fitted model cannot use one, as it changes by the draw."""
    of_model = {spec.data.time, *spec.behind(spec.model_names)}
    of_model.update(*(expression.all_names for _, expression in _expressions(spec)))
    of_model.update(*spec.profiles.values())
    meanings = {name.casefold(): "a covariate or a column of the data" for name in of_model}
    meanings |= {name.casefold(): "a derived name" for name in spec.derive}
    meanings |= {name.casefold(): "a constant" for name in spec.constants}
    meanings["scenario"] = "the name by which a reward knows its scenario"
    for name in spec.inputs:
        if name.casefold() in meanings:
            yield Problem(("inputs", name), f"{shown(name)} is also {meanings[name.casefold()]}. Rename the input.")


def _idle_numbers(spec: Spec, document: Document) -> Iterator[Problem]:
    """A misspelt `--set constants.K=2` would add a constant, and leave the intended one. So too for an input."""
    expressions = [expression for _, expression in _expressions(spec)]
    expressions += [transition.equals for transition in spec.transitions.values() if transition.equals]
    expressions += [payment.amount for payment in spec.payments]
    if spec.simulate:
        expressions += [expression for _, expression in spec.simulate.expressions()]
    used = {spec.data.follow_up_end}.union(*(expression.all_names for expression in expressions))
    used |= names_in_multipliers(spec)
    for name in spec.constants:
        if name not in used and document.is_overridden(("constants", name)):
            yield Problem(("constants", name), f"No expression uses the constant {shown(name)}, so this has no effect.")
    for name, given in spec.inputs.items():
        if given.fixed is not None and name not in used and document.is_overridden(("inputs", name)):
            yield Problem(("inputs", name), f"No scenario or reward uses {shown(name)}, so this has no effect.")
