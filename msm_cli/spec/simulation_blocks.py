"""The `simulate` and `study` blocks, and the rules that span their keys."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from msm_cli import limits
from msm_cli.expressions.expression import Expression
from msm_cli.spec.blocks import GridBreaks, Times
from msm_cli.spec.document import KeyPath, Problem
from msm_cli.spec.fields import (
    NOTHING,
    NUMBER,
    SCALAR,
    AsList,
    AsNumber,
    AsWhole,
    Block,
    Formula,
    Number,
    NumericFormula,
    Or,
    OrOneItem,
    Positive,
    Text,
    Texts,
    key,
)
from msm_cli.wording import shown, suggestion

if TYPE_CHECKING:
    from msm_cli.spec.schema import Spec

MAX_SUBJECTS = 100_000_000


def _add_up(shares: dict[str, float]) -> dict[str, float]:
    if abs(sum(shares.values()) - 1) > 1e-6:
        raise ValueError(f"The shares add up to {sum(shares.values()):.7g}. They must add up to 1.")
    return shares


Shares = Annotated[dict[str, Annotated[float, Field(ge=0, le=1), AsNumber]], AfterValidator(_add_up)]
Pair = Annotated[tuple[NumericFormula, ...], Field(min_length=2, max_length=2)]


class Distribution(Block):
    value: Formula | None = key("A number or an expression. It may be written alone, without this key.", None)
    normal: Pair | None = key("[mean, standard deviation]", None)
    uniform: Pair | None = key("[least, greatest]", None)
    shares: Shares | None = key("value: the share of subjects who have it.", None)
    min: NumericFormula | None = key("The least value of a normal distribution.", None)
    max: NumericFormula | None = key("The greatest value of a normal distribution.", None)

    @classmethod
    def in_full(cls, written: Any) -> Any:
        return {"value": written} if isinstance(written, str) else written

    @model_validator(mode="after")
    def _check(self) -> "Distribution":
        if len(self.given("value", "normal", "uniform", "shares")) != 1:
            raise ValueError("Give a number or an expression, or just one of 'normal', 'uniform' and 'shares'.")
        if self.given("min", "max") and not self.normal:
            raise ValueError("'min' and 'max' have no effect without 'normal'. Remove them.")
        return self

    @property
    def expressions(self) -> list[Expression]:
        return [each for each in (self.value, *(self.normal or self.uniform or ()), self.min, self.max) if each]


Drawn = Annotated[Distribution, Or(SCALAR)]


class Visits(Block):
    every: Positive | None = key("The time between visits.", None)
    until: Positive | None = key("With every: the time from entry to the last visit.", None)
    at: GridBreaks | None = key("The times from entry to each later visit, instead of every.", None)
    jitter: Annotated[float, Field(ge=0), AsNumber] = key("Each visit is up to this much early or late, evenly.", 0.0)

    @classmethod
    def in_full(cls, written: Any) -> Any:
        return {"at": written} if isinstance(written, list) else written

    @model_validator(mode="after")
    def _check(self) -> "Visits":
        if self.given("every", "until", "at") not in (["every", "until"], ["at"]):
            raise ValueError("Give 'every' and 'until', as in {every: 2, until: 12}; or else 'at', a list of times.")
        if self.every and self.until and not 1 - 1e-9 <= self.until / self.every <= limits.MAX_GRID_BREAKS:
            raise ValueError(f"'until' must leave room for 1 to {limits.MAX_GRID_BREAKS:,} visits after entry.")
        times = self.times
        if times[0] <= 0:
            raise ValueError("These times are counted from entry, which is always a visit. List only later ones.")
        shortest = min(later - earlier for earlier, later in zip([0.0, *times], times, strict=False))
        if 2 * self.jitter > shortest * (1 + 1e-9):
            raise ValueError(f"Visits would change places. Make 'jitter' at most {shortest / 2:g}.")
        return self

    @property
    def times(self) -> list[float]:
        if self.every and self.until:
            return [float(f"{self.every * (at + 1):.15g}") for at in range(int(self.until / self.every + 1e-9))]
        return list(self.at or ())


FirstState = Annotated[Shares, BeforeValidator(lambda one: {one: "1"} if isinstance(one, str) else one), Or(SCALAR)]


class Simulate(Block):
    subjects: Annotated[int, Field(ge=1, le=MAX_SUBJECTS), AsWhole] = key("The number who enter the study.", 1000)
    covariates: dict[str, Drawn] = key("column: its distribution over subjects.", {})
    entry: Drawn | None = key("The distribution of the time of the first row. Default: time.origin.", None)
    first_state: FirstState | None = key(
        "The state at entry, or state: share. Default: from initial_state, or else the healthy state.", None
    )
    healthy_at: NumericFormula | None = key(
        "A time at which all are in the healthy state. Only those alive at entry are kept.", None
    )
    visits: Annotated[Visits, Or({"type": "array", "items": NUMBER})] | None = key("The visits after entry.", None)
    follow_up: Drawn | None = key("The time from entry to the end of follow-up. Default: to the last visit.", None)

    def expressions(self) -> Iterator[tuple[KeyPath, Expression]]:
        """In the order in which they are worked out."""
        places: dict[KeyPath, Distribution | None] = {("covariates", name): d for name, d in self.covariates.items()}
        for path, drawn in (places | {("entry",): self.entry, ("follow_up",): self.follow_up}).items():
            yield from ((("simulate", *path), each) for each in (drawn.expressions if drawn else ()))
        if self.healthy_at:
            yield ("simulate", "healthy_at"), self.healthy_at


class StudyFit(Block):
    spec: Text | None = key("Another spec file, from this one's folder. Default: this spec.", None)
    set: Texts = key("Changes to that spec, each as key.path=value.", ())


class Probabilities(Block):
    start: Number = key("The starting time.", alias="from")
    to: Times = key("Later times.")


class Study(Block):
    replicates: Annotated[int, Field(ge=2, le=limits.MAX_REPLICATES), AsWhole] = key("The number of data sets.", 100)
    fits: dict[str, Annotated[StudyFit, Or(NOTHING)]] = key("name: what to fit. Default: this spec alone.", {})
    probabilities: Annotated[tuple[Probabilities, ...], AsList, OrOneItem] = key(
        "Transition probabilities to study besides the coefficients, as {from: time, to: [times]}.", ()
    )


def simulation_problems(spec: "Spec") -> Iterator[Problem]:
    for index, wanted in enumerate(spec.study.probabilities if spec.study else ()):
        if min(wanted.to) <= wanted.start:
            yield Problem(("study", "probabilities", index, "to"), f"These must be later than {wanted.start:g}.")
    if (design := spec.simulate) is None:
        return
    living = spec.graph.names(spec.graph.living)
    for name in design.first_state or ():
        if name not in living:
            message = f"{shown(name)} is not a living state. {suggestion(name, living)}"
            yield Problem(("simulate", "first_state", name), message)
    if design.first_state and design.healthy_at:
        yield Problem(("simulate", "first_state"), "With 'healthy_at' the hazards decide the first state. Remove one.")
    yield from _name_problems(spec, design)


def _name_problems(spec: "Spec", design: Simulate) -> Iterator[Problem]:
    drawn, data = list(design.covariates), spec.data
    taken = dict.fromkeys(spec.constants, "is a constant. Rename one of them")
    taken |= dict.fromkeys(spec.derive, "is derived. Give the columns that it is derived from instead")
    taken |= dict.fromkeys((data.subject, data.time, data.state), "is the subject, the time or the state. Remove it")
    for name in taken.keys() & drawn:
        yield Problem(("simulate", "covariates", name), f"{shown(name)} {taken[name]}.")
    for path, expression in design.expressions():
        known = [*spec.constants, *(drawn[: drawn.index(str(path[2]))] if path[1] == "covariates" else drawn)]
        for name in sorted(expression.names.difference(known)):
            message = f"{shown(name)} is neither a constant nor an earlier name in simulate.covariates."
            yield Problem(path, f"{message} {suggestion(name, known) if known else ''}".strip())
