"""The `simulate` and `study` blocks, and the rules that span their keys."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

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
    Flag,
    Formula,
    Number,
    NumericFormula,
    Or,
    OrOneItem,
    Positive,
    Shares,
    Text,
    Texts,
    key,
)
from msm_cli.wording import shown, suggestion

if TYPE_CHECKING:
    from msm_cli.spec.schema import Spec

_ROUNDING = 1e-9  # lets 0.3 / 0.1 count as three visits


Pair = Annotated[tuple[NumericFormula, ...], Field(min_length=2, max_length=2)]


class Distribution(Block):
    value: Formula | None = key("A number or an expression. It may be written alone, without this key.", None)
    normal: Pair | None = key("[mean, standard deviation]", None)
    uniform: Pair | None = key("[least, greatest]", None)
    shares: Shares | None = key("value: the share of subjects who have it.", None)
    levels: Annotated[int, Field(ge=2, le=limits.MAX_SUBJECTS), AsWhole] | None = key(
        "The whole numbers from 1 to this, all equally likely, as for centres.", None
    )
    min: NumericFormula | None = key("The least value of a normal distribution.", None)
    max: NumericFormula | None = key("The greatest value of a normal distribution.", None)

    @classmethod
    def in_full(cls, written: Any) -> Any:
        return {"value": written} if isinstance(written, str) else written

    @model_validator(mode="after")
    def _check(self) -> "Distribution":
        if len(self.given("value", "normal", "uniform", "shares", "levels")) != 1:
            raise ValueError(
                "Give a number or an expression, or just one of 'normal', 'uniform', 'shares' and 'levels'."
            )
        if self.given("min", "max") and not self.normal:
            raise ValueError("'min' and 'max' have no effect without 'normal'. Remove them.")
        return self

    @property
    def expressions(self) -> list[Expression]:
        parameters = self.normal or self.uniform or ()
        return [expression for expression in (self.value, *parameters, self.min, self.max) if expression]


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
        if self.every and self.until and not 1 - _ROUNDING <= self.until / self.every <= limits.MAX_GRID_BREAKS:
            raise ValueError(f"'until' must leave room for 1 to {limits.MAX_GRID_BREAKS:,} visits after entry.")
        times = self.times
        if times[0] <= 0:
            raise ValueError("These times are counted from entry, which is always a visit. List only later ones.")
        shortest = min(later - earlier for earlier, later in pairwise([0.0, *times]))
        if 2 * self.jitter > shortest * (1 + _ROUNDING):
            raise ValueError(f"Visits would change places. Make 'jitter' at most {shortest / 2:g}.")
        return self

    @property
    def times(self) -> list[float]:
        """From entry to each later visit, before jitter."""
        if self.every and self.until:
            count = int(self.until / self.every + _ROUNDING)
            # To 15 digits, 3 * 0.1 is 0.3.
            return [float(f"{self.every * visit:.15g}") for visit in range(1, count + 1)]
        return list(self.at or ())


def _as_shares(written: Any) -> Any:
    """A state that is named alone has everyone."""
    return {written: "1"} if isinstance(written, str) else written


FirstState = Annotated[Shares, BeforeValidator(_as_shares), Or(SCALAR)]


class Simulate(Block):
    subjects: Annotated[int, Field(ge=1, le=limits.MAX_SUBJECTS), AsWhole] = key(
        "The number who enter the study.", 1000
    )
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
        """Each with its place, in the order in which they are worked out."""
        for path, distribution in self._distributions():
            for expression in distribution.expressions:
                yield path, expression
        if self.healthy_at:
            yield ("simulate", "healthy_at"), self.healthy_at

    def _distributions(self) -> Iterator[tuple[KeyPath, Distribution]]:
        for name, distribution in self.covariates.items():
            yield ("simulate", "covariates", name), distribution
        if self.entry:
            yield ("simulate", "entry"), self.entry
        if self.follow_up:
            yield ("simulate", "follow_up"), self.follow_up


class StudyFit(Block):
    spec: Text | None = key("Another spec file, from this one's folder. Default: this spec.", None)
    set: Texts = key("Changes to that spec, each as key.path=value.", ())
    piece: Positive | None = key("In place of study.piece, for this fit.", None)


class Probabilities(Block):
    start: Number = key("The starting time.", alias="from")
    to: Times = key("Later times.")


class Study(Block):
    replicates: Annotated[int, Field(ge=2, le=limits.MAX_REPLICATES), AsWhole] = key("The number of data sets.", 100)
    fits: dict[str, Annotated[StudyFit, Or(NOTHING)]] = key("name: what to fit. Default: this spec alone.", {})
    probabilities: Annotated[tuple[Probabilities, ...], AsList, OrOneItem] = key(
        "Transition probabilities to study besides the coefficients, as {from: time, to: [times]}.", ()
    )
    hazards: Times | None = key("Times at which to study each hazard.", None)
    time_in_state: Annotated[float, Field(ge=0), AsNumber] | None = key(
        "The time already spent in the state, for hazards that depend on it. Default: 0.", None
    )
    piece: Positive | None = key("The fits predict with hazards held constant for this long. The truth does not.", None)
    tests: Flag = key("Also study how often each test of `msm test` rejects, at the level 1 - `level`.", False)

    def piece_of(self, fit: str) -> float | None:
        own = self.fits[fit].piece if fit in self.fits else None
        return own or self.piece


def simulation_problems(spec: "Spec") -> Iterator[Problem]:
    if spec.study:
        yield from _study_problems(spec.study)
    if spec.simulate:
        yield from _first_state_problems(spec, spec.simulate)
        yield from _names_already_taken(spec, spec.simulate)
        yield from _names_not_yet_drawn(spec, spec.simulate)


def _study_problems(study: Study) -> Iterator[Problem]:
    for index, wanted in enumerate(study.probabilities):
        if min(wanted.to) <= wanted.start:
            yield Problem(("study", "probabilities", index, "to"), f"These must be later than {wanted.start:g}.")


def _first_state_problems(spec: "Spec", simulate: Simulate) -> Iterator[Problem]:
    living = spec.graph.names(spec.graph.living)
    for name in simulate.first_state or ():
        if name not in living:
            message = f"{shown(name)} is not a living state. {suggestion(name, living)}"
            yield Problem(("simulate", "first_state", name), message)
    if simulate.first_state and simulate.healthy_at:
        yield Problem(("simulate", "first_state"), "With 'healthy_at' the hazards decide the first state. Remove one.")


def _names_already_taken(spec: "Spec", simulate: Simulate) -> Iterator[Problem]:
    for name in simulate.covariates:
        path = ("simulate", "covariates", name)
        if name in (spec.data.subject, spec.data.time, spec.data.state):
            yield Problem(path, f"{shown(name)} is the subject, the time or the state. Remove it.")
        elif name in spec.derive:
            yield Problem(path, f"{shown(name)} is derived. Give the columns that it is derived from instead.")
        elif name in spec.constants:
            yield Problem(path, f"{shown(name)} is a constant. Rename one of them.")


def _names_not_yet_drawn(spec: "Spec", simulate: Simulate) -> Iterator[Problem]:
    covariates = list(simulate.covariates)
    for path, expression in simulate.expressions():
        match path:
            case ("simulate", "covariates", str(covariate)):
                drawn_earlier = covariates[: covariates.index(covariate)]
            case _:
                drawn_earlier = covariates
        known = [*spec.constants, *drawn_earlier]
        for name in sorted(expression.names.difference(known)):
            message = f"{shown(name)} is neither a constant nor an earlier name in simulate.covariates."
            if known:
                message += f" {suggestion(name, known)}"
            yield Problem(path, message)
