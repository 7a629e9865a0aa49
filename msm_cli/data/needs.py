"""Which columns a spec needs, and for what."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property

from msm_cli.data.dates import are_months, looks_like_date
from msm_cli.expressions.expression import Expression
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.expressions.tree import COMPARISONS, TESTS_OF_EQUALITY
from msm_cli.spec.document import KeyPath
from msm_cli.spec.layout_blocks import WAVE, bare_name, layout_key, line_expressions
from msm_cli.spec.names import BUILT_IN
from msm_cli.spec.schema import TIME_IN_STATE, Spec
from msm_cli.spelling import fold, plain_number

WEIGHT = ("data", "weight")
CLUSTER = ("data", "cluster")
STRATA = ("data", "strata")
COUNT = ("data", "count")
IMPUTATION = ("data", "imputation")
BOOTSTRAP_STRATA = ("bootstrap", "strata")
# Keys whose column only says which rows belong together.
_GROUPING = (("data", "subject"), ("data", "state"), CLUSTER, STRATA, BOOTSTRAP_STRATA)
# Columns of a simulated file, which is long whatever layout its spec has. The first says just that.
LONG_MARK = "msm_long"
WATCHED = "msm_watched"  # for `data.spells`: no move since the row before went unseen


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

    # The layout

    @cached_property
    def is_simulated(self) -> bool:
        """Whether the file is long, though the spec has a layout."""
        return layout_key(self.spec.data) is not None and LONG_MARK in self.headers

    @cached_property
    def on_lines(self) -> dict[KeyPath, Expression]:
        """What `data.spells` or `data.records` works out on each line of the file."""
        return {} if self.is_simulated else line_expressions(self.spec.data)

    def _on_lines_for(self, *keys: str) -> dict[KeyPath, Expression]:
        return {path: expression for path, expression in self.on_lines.items() if path[-1] in keys}

    @cached_property
    def times_on_lines(self) -> dict[KeyPath, Expression]:
        return self._on_lines_for("start", "stop", "time")

    @cached_property
    def code_names(self) -> list[str]:
        """The names from which a layout takes states' codes as they stand."""
        return list(filter(None, map(bare_name, self._on_lines_for("from", "to", "code").values())))

    @cached_property
    def used_on_rows(self) -> frozenset[str]:
        """The names that keys other than the layout's compute with, not counting the roles of time and state."""
        roles = (("data", "time"), ("data", "state"))
        return self.spec.behind(name for path, name in self._uses() if path not in (*roles, *self.on_lines))

    @cached_property
    def state_texts(self) -> frozenset[str]:
        """The folded codes that the spec gives a meaning in the state column."""
        spec = self.spec
        of_states = (code for codes in spec.states.values() for code in codes)
        return frozenset(map(fold, [*of_states, *spec.data.censored, *spec.missing.codes]))

    def texts_for(self, name: str) -> frozenset[str]:
        """The folded values of a column that the spec speaks of."""
        if name == self.spec.data.state:
            return self.state_texts
        return frozenset(map(fold, [*self.quoted_levels.get(name, []), self.spec.data.categorical.get(name, "")]))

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
        names = [data.time, *data.event_times.values(), self.end_name, *map(bare_name, self.times_on_lines.values())]
        return [name for name in dict.fromkeys(names) if name and name not in self.spec.constants]

    def _uses(self) -> Iterator[tuple[KeyPath, str]]:
        """Each key that the fit needs, with each name in it."""
        data = self.spec.data
        yield ("data", "subject"), data.subject
        for path, expression in self.on_lines.items():
            for name in sorted(expression.all_names):
                yield path, name
        if data.spells and self.is_simulated:
            yield ("data", "spells"), WATCHED
        yield ("data", "time"), data.time
        if self.spec.reads_states:
            yield ("data", "state"), data.state
        for name, outcome in self.spec.outcomes.items():
            yield ("outcomes",), name
            if outcome.trials_column:
                yield ("outcomes", name, "trials"), outcome.trials_column
        for name in self.spec.model_names:
            yield ("covariates",), name
        for path, expression in self.spec.row_expressions.items():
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
                keys.setdefault(column, ".".join(map(str, path)) if column == name else f"derive.{name}")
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
        """The names that the caller asks for, and those of profiles and subgroups that the file can give."""
        wide = self.spec.data.wide
        made = [*wide, WAVE] if wide and not self.is_simulated else []
        present = set(map(fold, [*self.headers, *made]))
        in_profiles = dict.fromkeys(name for profile in self.spec.profiles.values() for name in profile)
        block = self.spec.life_expectancy
        for_predictions = [*in_profiles, *(block.groups if block and block.standardise else ())]
        given = [name for name in for_predictions if all(fold(column) in present for column in self.columns([name]))]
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
        definitions = self.definitions([*optional, *self.computed_with])
        return [*definitions, *self.spec.row_expressions.values(), *self.on_lines.values()]

    @cached_property
    def calls_on_other_rows(self) -> list[str]:
        """Those of first(), last() and previous()."""
        in_use = self._expressions_in_use(self.optional)
        return list(dict.fromkeys(call for expression in in_use for call in expression.aggregates))

    @cached_property
    def quoted_levels(self) -> dict[str, list[str]]:
        """For each name, the texts that it is tested for."""
        return self._texts_compared(self.optional, TESTS_OF_EQUALITY)

    @cached_property
    def compared_with_text(self) -> frozenset[str]:
        """The names that the fit compares in any way with a text, as a date may be."""
        return frozenset(self._texts_compared((), (*COMPARISONS, "in")))

    def _texts_compared(self, optional: Iterable[str], operators: Collection[str]) -> dict[str, list[str]]:
        texts_by_name: dict[str, list[str]] = {}
        for expression in self._expressions_in_use(optional):
            for name, text in expression.compared_texts(operators):
                texts_by_name.setdefault(self._original(name), []).append(text)
        return texts_by_name

    def _original(self, name: str) -> str:
        """The name itself; or, if it is derived as a mere copy of another, such as first(sex), that other."""
        definition = self.spec.derive.get(name)
        copied = definition.copied_name if definition and name != self.spec.data.state else None
        return self._original(copied) if copied else name
