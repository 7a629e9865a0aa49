"""The blocks for time, the records, the fit and its intervals. `model_checks` has the rules across keys."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from msm_cli import limits
from msm_cli.spec import fields
from msm_cli.spec.fields import (
    AsList,
    AsWhole,
    Block,
    ColumnName,
    CovariateNames,
    Distinct,
    Flag,
    Increasing,
    Number,
    NumericFormula,
    Or,
    OrOneItem,
    Positive,
    Shares,
    SomeTexts,
    Terms,
    Text,
    Texts,
    key,
)
from msm_cli.spec.grouping import By, read_by
from msm_cli.spec.unions import either

_VALUES = "Known coefficients, complete, as {target: {term: number}}."
GridBreaks = Annotated[
    tuple[Number, ...], Field(min_length=1, max_length=limits.MAX_GRID_BREAKS), AsList, Increasing, OrOneItem
]
Times = Annotated[tuple[Number, ...], Field(min_length=1, max_length=limits.MAX_TIMES), AsList, Distinct, OrOneItem]


class Time(Block):
    origin: Number = key("Subtracted from time in the baseline hazards.", 0.0)
    unit: Text | None = key("The name of the unit of time, for labels.", None)
    grid: Literal["exact", "visits", "fixed"] = key(
        "Continuous time, or hazards held constant between visits or in the cells of one grid.", "exact"
    )
    step: Positive | None = key("The length of a piece (visits) or cell (fixed).", None)
    breaks: GridBreaks | None = key("The edges of a fixed grid's cells, instead of step.", None)
    evaluate: Literal["left", "midpoint"] | None = key("Where in a piece or cell the hazards are taken.", None)


_StartCount = Annotated[int, Field(ge=0, le=limits.MAX_STARTS), AsWhole]
_StartList = Annotated[tuple[dict[str, Terms], ...], Field(max_length=limits.MAX_STARTS), AsList, OrOneItem]


class FitOptions(Block):
    method: Literal["auto", "scoring", "bfgs"] = key("The optimiser.", "auto")
    starts: Annotated[_StartCount | _StartList, either(str | int, _StartCount, _StartList)] = key(
        "Further starting points: a number of random ones, or a list of {target: {term: number}}.", 0
    )
    tolerance: Positive = key("Stop when the predicted remaining gain in log L is below this.", 1e-8)
    max_iterations: Annotated[int, Field(ge=0, le=limits.MAX_ITERATIONS), AsWhole] = key(
        "The most steps to take. 0 evaluates the likelihood at values.", 500
    )
    covariance: Literal["observed", "scoring", "sandwich"] | None = key(
        "Source of standard errors. Default: observed, or sandwich with weights or clusters.", None
    )
    smoothing: Literal["ubre", "reml"] = key("The criterion by which lambda: auto is chosen.", "ubre")


class InitialState(Block):
    covariates: CovariateNames = key("Names and interactions, taken on the first row.", ())
    states: SomeTexts | None = key("The possible first states; if one, all start there. Default: those seen.", None)
    shares: Shares | None = key("state: the share who start there, if that is known and not to be estimated.", None)
    reference: Text | None = key("The state that the others are compared with. Default: the earliest.", None)
    values: dict[str, Terms] | None = key(_VALUES, None)

    @property
    def possible(self) -> tuple[str, ...] | None:
        """The first states, unless they are left to the data."""
        if self.shares is None:
            return self.states
        return tuple(state for state, share in self.shares.items() if share > 0)

    @property
    def known_shares(self) -> dict[str, float] | None:
        """Of the possible first states. None if they are to be estimated."""
        if self.shares is not None:
            return {state: share for state, share in self.shares.items() if share > 0}
        if self.states and len(set(self.states)) == 1:
            return {self.states[0]: 1.0}
        return None


class StateCovariates(Block):
    covariates: CovariateNames = key("This state's covariates, instead of missing.covariates.", ())


class Missing(Block):
    codes: Texts = key("Codes that mean no state was recorded, besides blanks.", ())
    model: Literal["ignore", "at_random", "selection"] = key(
        "Drop such rows, take them as alive in an unknown state, or model being observed.", "ignore"
    )
    link: Literal["logit", "probit", "cloglog"] = key("The link of a selection model.", "logit")
    covariates: CovariateNames = key("What being observed depends on, in a selection model.", ())
    states: dict[str, StateCovariates] = key("state: {covariates: [...]}, where states differ.", {})
    values: dict[str, Terms] | None = key(_VALUES, None)


class Onset(Block):
    healthy_at: NumericFormula | None = key("A time or expression at which all were in the healthy state.", None)
    first_row_is_entry: Flag = key("Every subject entered their first state at their first row.", False)
    stationary: Flag = key("Subjects were met in mid-stay, at a moment unrelated to when it began.", False)
    method: Literal["integrate", "em", "unconditional", "impute", "midpoint"] = key(
        "How the unknown time of entry to a state is dealt with.", "integrate"
    )
    imputations: Annotated[int, Field(ge=2, le=limits.MAX_IMPUTATIONS), AsWhole] = key(
        "The number of completed data sets, for impute.", 100
    )
    covariates: CovariateNames = key("Predictors of the time of onset, for impute.", ())
    unseen: Literal["ignore", "impute"] = key("Whether impute lets those never seen ill have fallen ill.", "impute")


class Misclassification(Block):
    states: Annotated[dict[str, SomeTexts], Field(min_length=1)] = key("true state: what else it may be recorded as.")
    first_state: Literal["certain", "uncertain"] = key("Whether first rows are known to be right.")
    certain: NumericFormula | None = key("Expression: other rows that are known to be right.", None)
    covariates: CovariateNames = key("What misclassification depends on.", ())
    values: dict[str, Terms] | None = key(_VALUES, None)


class LifeExpectancy(Block):
    at: Times = key("The times from which life expectancies are counted.")
    until: Number = key("The time up to which they are counted.")
    by: Texts = key("NAME, or 'NAME=a,b,c': a result for each level or value. Several are crossed.", ())
    standardise: Flag = key("Whether to average over the fitted subjects, in place of the profiles.", False)

    @property
    def groups(self) -> By:
        return read_by(self.by, "life_expectancy.by")

    @field_validator("by")
    @classmethod
    def _can_be_read(cls, by: tuple[str, ...]) -> tuple[str, ...]:
        read_by(by, "This key")
        return by


class Bootstrap(Block):
    replicates: Annotated[int, Field(ge=0, le=limits.MAX_REPLICATES), AsWhole] = key(
        "The number of resamples of subjects; 0 for none.", 0
    )
    type: Literal["percentile", "bca", "studentised"] = key("The kind of interval.", "percentile")
    strata: ColumnName | None = key("first_state, or a column to resample within. Default: data.strata.", None)


class Intervals(Block):
    method: Literal["simulation", "bootstrap", "metropolis"] | None = key(
        "Source of intervals for predictions. Default: bootstrap if there is one, else simulation.", None
    )
    draws: Annotated[int, Field(ge=0, le=limits.MAX_DRAWS), AsWhole] = key("Parameter draws; 0 for no intervals.", 1000)
    coefficients: Literal["wald", "profile"] = key("profile adds intervals by profile likelihood to Wald's.", "wald")


# A state's codes in the data: none if it is never recorded.
Codes = Annotated[Texts, BeforeValidator(lambda codes: () if codes is None else codes), Or(fields.NOTHING)]
