"""Which columns a spec needs, and for what."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property

from msm_cli.data.dates import are_months, looks_like_date
from msm_cli.data.files.raw_table import fold
from msm_cli.data.values import plain_number
from msm_cli.expressions import tree
from msm_cli.expressions.expression import Expression
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.spec.names import BUILT_IN
from msm_cli.spec.schema import TIME_IN_STATE, Spec

KeyPath = tuple[str, ...]

WEIGHT = ("data", "weight")
CLUSTER = ("data", "cluster")
STRATA = ("data", "strata")
COUNT = ("data", "count")
IMPUTATION = ("data", "imputation")
BOOTSTRAP_STRATA = ("bootstrap", "strata")
# Keys whose column only says which rows belong together.
_GROUPING = (("data", "subject"), ("data", "state"), CLUSTER, STRATA, BOOTSTRAP_STRATA)
_BLOCKS_WITH_EXPRESSIONS = ("data", "onset", "misclassification")


class Needs:
    """A *column* is in the file. A *name* may also be derived, constant or built in.

    `extra` are names that the caller wants besides the spec's, and `headers` are those of the file, once it is open.
    """

    def __init__(self, spec: Spec, extra: Sequence[str] = (), headers: Sequence[str] = ()) -> None:
        self.spec = spec
        self.extra = tuple(extra)
        self.headers = headers

    def columns(self, names: Iterable[str]) -> list[str]:
        """The columns that these names rest on."""
        not_columns = {*self.spec.derive, *self.spec.constants, *BUILT_IN}
        return sorted(name for name in self.spec.behind(names) - not_columns if not AGGREGATE_NAME.fullmatch(name))

    def fillable(self, names: Iterable[str]) -> list[str]:
        """The columns behind these names that may be carried forward: never the subject, the time or the state."""
        data = self.spec.data
        reached = set()
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name in reached or name in (data.subject, data.time, data.state):
                continue
            reached.add(name)
            if name in self.spec.derive:
                waiting += self.spec.derive[name].all_names
        return self.columns(reached.difference(self.spec.derive))

    # What the spec's keys name

    @cached_property
    def survey(self) -> dict[KeyPath, str]:
        """The names that are constant within a subject, by the key that gives each."""
        data = self.spec.data
        names: dict[KeyPath, str | None] = {WEIGHT: data.weight, CLUSTER: data.cluster, STRATA: data.strata}
        names[COUNT] = data.count
        if self.spec.bootstrap.strata != "first_state":
            names[BOOTSTRAP_STRATA] = self.spec.bootstrap.strata
        return {path: name for path, name in names.items() if name}

    @cached_property
    def end_name(self) -> str | None:
        """`follow_up_end`, unless it is a time or a date."""
        end = self.spec.data.follow_up_end
        if end is None:
            return None
        is_time = plain_number(fold(end)) is not None
        is_date = end[:1].isdigit() and looks_like_date(end)
        dates = self.spec.data.dates
        is_month = dates is not None and are_months([end], dates.format).all()
        return None if is_time or is_date or is_month else end

    @cached_property
    def since(self) -> str | None:
        """The name of the dates from which time is counted, if there is one."""
        dates = self.spec.data.dates
        return dates.since if dates and dates.since != "first_visit" else None

    @cached_property
    def times(self) -> list[str]:
        """The names that are on the scale of time."""
        data = self.spec.data
        return [name for name in dict.fromkeys([data.time, *data.event_times.values(), self.end_name]) if name]

    @cached_property
    def expressions(self) -> dict[KeyPath, Expression]:
        """Those outside `derive`."""
        expressions: dict[KeyPath, Expression] = {}
        for block in _BLOCKS_WITH_EXPRESSIONS:
            for key, value in getattr(self.spec, block) or ():
                if isinstance(value, Expression):
                    expressions[block, key] = value
        for event, condition in self.spec.data.event_conditions.items():
            expressions["data", "events", event, "if"] = condition
        return expressions

    def _uses(self) -> Iterator[tuple[KeyPath, str]]:
        """Each key that the fit needs, with each name in it."""
        data = self.spec.data
        yield ("data", "subject"), data.subject
        yield ("data", "time"), data.time
        yield ("data", "state"), data.state
        for name in self.spec.model_names:
            yield ("covariates",), name
        for path, expression in self.expressions.items():
            for name in expression.all_names:
                yield path, name
        for event, name in data.event_times.items():
            yield ("data", "events", event), name
        if self.end_name:
            yield ("data", "follow_up_end"), self.end_name
        if self.since:
            yield ("data", "dates", "since"), self.since
        if data.imputation:
            yield IMPUTATION, data.imputation
        yield from self.survey.items()

    # What is read, and what is kept

    @cached_property
    def required(self) -> dict[str, str]:
        """Each column that the fit reads, and the first key that asks for it."""
        keys: dict[str, str] = {}
        for path, name in self._uses():
            for column in self.columns([name]):
                keys.setdefault(column, ".".join(path) if column == name else f"derive.{name}")
        return keys

    @cached_property
    def described(self) -> dict[str, str]:
        """Each column that the spec says how to read, and the key that does. It must exist even if it is not used."""
        data = self.spec.data
        keys = {name: "data.categorical" for name in data.categorical if name not in self.spec.derive}
        if isinstance(data.na, dict):
            keys |= dict.fromkeys(data.na, "data.na")
        return keys

    @cached_property
    def optional(self) -> list[str]:
        """The names that the caller asks for, and those of profiles that the file can give."""
        present = set(map(fold, self.headers))
        in_profiles = dict.fromkeys(name for profile in self.spec.profiles.values() for name in profile)
        given = [name for name in in_profiles if all(fold(column) in present for column in self.columns([name]))]
        names = [name for name in [*given, *self.extra] if name not in self.spec.constants]
        return [name for name in names if TIME_IN_STATE not in self.spec.behind([name])]

    @cached_property
    def computed_with(self) -> frozenset[str]:
        """The names whose values matter, and not only which of them are equal."""
        return self.spec.behind(
            name for path, name in self._uses() if path not in _GROUPING or name in self.spec.derive
        )

    def only_groups(self, name: str) -> bool:
        """Whether a column is an identifier, such as a cluster, in which 007 is not 7."""
        return name in self.required and name not in self.computed_with

    @cached_property
    def kept(self) -> frozenset[str]:
        """The names whose values some step looks at. The subject and the state are stored only if they are here."""
        return self.computed_with | self.spec.behind([*self.survey.values(), *self.optional])

    @cached_property
    def in_panel(self) -> list[str]:
        """The names in `Panel.columns`."""
        spec = self.spec
        names = [*spec.panel_names, spec.data.time, *self.optional]
        for name in self.optional:
            names += sorted(spec.sources(name).difference(spec.constants))
        return list(dict.fromkeys(names))

    # What the expressions hold

    def definitions(self, names: Iterable[str]) -> list[Expression]:
        """Those in `derive` that these names rest on."""
        used = self.spec.behind(names)
        return [definition for name, definition in self.spec.derive.items() if name in used]

    def _expressions_in_use(self, optional: Iterable[str]) -> list[Expression]:
        return [*self.definitions([*optional, *self.computed_with]), *self.expressions.values()]

    @cached_property
    def calls_on_other_rows(self) -> list[str]:
        """Those of first(), last() and previous()."""
        in_use = self._expressions_in_use(self.optional)
        return list(dict.fromkeys(call for expression in in_use for call in expression.aggregates))

    @cached_property
    def quoted_levels(self) -> dict[str, list[str]]:
        """For each name, the texts that it is tested for."""
        return _texts_compared(self._expressions_in_use(self.optional), ("==", "!=", "in"))

    @cached_property
    def compared_with_text(self) -> frozenset[str]:
        """The names that the fit compares in any way with a text, as a date may be."""
        return frozenset(_texts_compared(self._expressions_in_use(()), (*tree.COMPARISONS, "in")))


def _texts_compared(expressions: list[Expression], operators: Collection[str]) -> dict[str, list[str]]:
    texts_by_name: dict[str, list[str]] = {}
    for expression in expressions:
        for node in tree.walk(expression.tree):
            if not isinstance(node, tree.Operation) or node.operator not in operators:
                continue
            texts = [operand.value for operand in node.operands if isinstance(operand, tree.Text)]
            for operand in node.operands:
                if isinstance(operand, tree.Name) and texts:
                    texts_by_name.setdefault(operand.name, []).extend(texts)
    return texts_by_name
