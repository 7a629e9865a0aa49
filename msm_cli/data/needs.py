"""Which columns a spec needs, for what, and where they are in the table."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property

from msm_cli.data.dates import looks_like_date
from msm_cli.data.files.raw_table import Table, fold
from msm_cli.data.findings import Findings
from msm_cli.data.rows import KeyPath
from msm_cli.data.values import plain_number
from msm_cli.expressions.expression import Expression
from msm_cli.expressions.parser import AGGREGATE_NAME
from msm_cli.expressions.tree import Name, Operation, Text, walk
from msm_cli.spec.names import BUILT_IN
from msm_cli.spec.schema import TIME_IN_STATE, Spec
from msm_cli.wording import listed, shown, suggestion


class Needs:
    def __init__(self, spec: Spec, extra: Sequence[str]) -> None:
        self.spec, self.extra = spec, tuple(extra)

    def columns(self, names: Iterable[str]) -> list[str]:
        """The data columns that these names rest on."""
        others = {*self.spec.derive, *self.spec.constants, *BUILT_IN}
        return sorted(name for name in self.spec.behind(names) - others if not AGGREGATE_NAME.fullmatch(name))

    def fillable(self, names: Iterable[str]) -> list[str]:
        """The columns behind these names that may be carried forward: never the subject, the time or the state."""
        data, found, waiting = self.spec.data, set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found and name not in (data.subject, data.time, data.state):
                found.add(name)
                waiting += self.spec.derive[name].all_names if name in self.spec.derive else ()
        return self.columns(found.difference(self.spec.derive))

    @cached_property
    def design(self) -> dict[KeyPath, str]:
        """The names that are constant within a subject."""
        data, strata = self.spec.data, self.spec.bootstrap.strata
        names: dict[KeyPath, str | None] = {
            ("data", key): getattr(data, key) for key in ("weight", "cluster", "strata")
        }
        names["bootstrap", "strata"] = None if strata == "first_state" else strata
        return {path: name for path, name in names.items() if name}

    @cached_property
    def end_name(self) -> str | None:
        """`follow_up_end`, unless it is a time or a date."""
        end = self.spec.data.follow_up_end
        literal = end is None or plain_number(fold(end)) is not None or (end[:1].isdigit() and looks_like_date(end))
        return None if literal else end

    @cached_property
    def since(self) -> str | None:
        dates = self.spec.data.dates
        return dates.since if dates and dates.since != "first_visit" else None

    @cached_property
    def times(self) -> list[str]:
        """The names that are on the scale of time."""
        data = self.spec.data
        return [name for name in dict.fromkeys([data.time, *data.events.values(), self.end_name]) if name]

    @cached_property
    def expressions(self) -> dict[KeyPath, Expression]:
        """Those outside `derive`."""
        blocks = ("data", "onset", "misclassification")
        keys = (((block, key), value) for block in blocks for key, value in getattr(self.spec, block) or ())
        return {path: value for path, value in keys if isinstance(value, Expression)}

    def _uses(self) -> Iterator[tuple[KeyPath, Iterable[str]]]:
        data = self.spec.data
        for key in ("subject", "time", "state"):
            yield ("data", key), [getattr(data, key)]
        yield ("covariates",), self.spec.model_names
        yield from ((path, expression.all_names) for path, expression in self.expressions.items())
        yield from ((("data", "events", event), [name]) for event, name in data.events.items())
        yield ("data", "follow_up_end"), filter(None, [self.end_name])
        yield ("data", "dates", "since"), filter(None, [self.since])
        yield from ((path, [name]) for path, name in self.design.items())

    @cached_property
    def required(self) -> dict[str, str]:
        """Each column that the fit reads, and the first key that asks for it."""
        found: dict[str, str] = {}
        for path, names in self._uses():
            for name in names:
                for column in self.columns([name]):
                    found.setdefault(column, ".".join(path) if column == name else f"derive.{name}")
        return found

    @cached_property
    def computed_with(self) -> frozenset[str]:
        """The names whose values matter, and not only which of them are equal."""
        grouping = [("data", "subject"), ("data", "state"), *(path for path in self.design if path[1] != "weight")]
        names = (
            name for path, names in self._uses() for name in names if path not in grouping or name in self.spec.derive
        )
        return self.spec.behind(names)

    def only_groups(self, name: str) -> bool:
        """Whether a column is an identifier, such as a cluster, in which 007 is not 7."""
        return name in self.required and name not in self.computed_with

    def optional(self, table: Table) -> list[str]:
        """What profiles and the caller ask for besides, if the data can give it."""
        present = set(map(fold, table.headers))
        mentioned = dict.fromkeys(name for profile in self.spec.profiles.values() for name in profile)
        given = [name for name in mentioned if all(fold(column) in present for column in self.columns([name]))]
        names = [name for name in [*given, *self.extra] if name not in self.spec.constants]
        return [name for name in names if TIME_IN_STATE not in self.spec.behind([name])]

    def definitions(self, names: Iterable[str]) -> list[Expression]:
        used = self.spec.behind(names)
        return [definition for name, definition in self.spec.derive.items() if name in used]

    def _in_use(self, optional: list[str]) -> list[Expression]:
        return [*self.definitions([*optional, *self.computed_with]), *self.expressions.values()]

    def calls(self, optional: list[str]) -> list[str]:
        """The calls of first() and last() in use."""
        return list(dict.fromkeys(call for expression in self._in_use(optional) for call in expression.aggregates))

    def quoted_levels(self, optional: list[str], operators: Collection[str] = ("==", "!=")) -> dict[str, list[str]]:
        """For each name, the texts that the expressions in use compare it with."""
        found: dict[str, list[str]] = {}
        for expression in self._in_use(optional):
            for node in walk(expression.tree):
                if isinstance(node, Operation) and node.operator in (*operators, "in"):
                    texts = [operand.value for operand in node.operands if isinstance(operand, Text)]
                    for operand in node.operands:
                        if isinstance(operand, Name) and texts:
                            found.setdefault(operand.name, []).extend(texts)
        return found


def find_columns(table: Table, needs: Needs, optional: list[str], findings: Findings) -> dict[str, int]:
    """The position of each column that will be read."""
    data = needs.spec.data
    asked = dict.fromkeys(needs.columns(optional), "the command") | needs.required
    named = {name: "data.categorical" for name in data.categorical if name not in needs.spec.derive}
    named |= dict.fromkeys(data.na, "data.na") if isinstance(data.na, dict) else {}
    positions = {}
    for name, key in (named | asked).items():
        matches = [index for index, header in enumerate(table.headers) if header == name.strip()]
        matches = matches or [index for index, header in enumerate(table.headers) if fold(header) == fold(name)]
        if len(matches) != 1:
            findings.problem("columns that cannot be found", [_not_found(table, name, key, matches)])
        elif name in asked:
            positions[name] = matches[0]
    for name in data.categorical.keys() - asked.keys() - needs.spec.derive.keys():
        if twin := next((other for other in needs.spec.model_names if fold(other) == fold(name)), None):
            raise needs.spec.error(
                ("data", "categorical", name), f"The covariate is spelt {shown(twin)}. Spell them alike."
            )
    for header in table.headers:
        if fold(header) in BUILT_IN:
            message = f"{table.name} has a column {shown(header)}, which is a built-in name. Rename the column."
            findings.problem("columns with built-in names", [message])
    return positions


def _not_found(table: Table, name: str, key: str, matches: list[int]) -> str:
    if matches:
        which = " and ".join(f"{shown(table.headers[index])} (column {index + 1})" for index in matches[:5])
        return f"{table.name}: {shown(name)} ({key}) could be {which}. Rename all but one."
    headers = [header for header in table.headers if header]
    hint = suggestion(name, headers)
    hint = f"{hint} " if hint.startswith("Did") else ""
    remedy = f" Set {key} to the right one." if key in ("data.subject", "data.time", "data.state") else ""
    if key == "covariates" and ("," in name or "+" in name):
        remedy = " Several covariates are a list, as in [a, b]."
    return f"{table.name} has no column {shown(name)} (for {key}). {hint}Its columns are: {listed(headers)}.{remedy}"
