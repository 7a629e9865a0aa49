"""The keys of a spec, as validated and frozen records."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from msm_cli.spec.expression import Expression

Terms = dict[str, float]
Smoothing = Literal["auto"] | float | tuple[float, ...]


class Block(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)


class SplineSettings(Block):
    basis: Literal["cubic", "pspline"] = "cubic"
    size: int = 10  # with `knots`, their number
    knots: tuple[float, ...] | None = None  # cubic only
    penalty_order: int = 2  # pspline only
    smoothing: Smoothing = Field("auto", alias="lambda")


class Hazard(SplineSettings):
    form: Literal["exponential", "gompertz", "weibull", "lognormal", "piecewise", "spline"] = "exponential"
    breaks: tuple[float, ...] = ()


class Smooth(SplineSettings):
    smooth: str


Covariate = str | Smooth  # a name, an interaction "a:b", or a smooth effect


class Transition(Block):
    """As `Spec.transitions` holds it: with `defaults` and `add_covariates` already worked in."""

    hazard: Hazard = Hazard()
    clock: Literal["time", "time_in_state"] = "time"
    covariates: tuple[Covariate, ...] = ()
    start: Terms = {}
    values: Terms | None = None
    equals: Expression | None = None


class Constraint(Block):
    equal: str | None = None
    fix: str | None = None
    value: float | None = None
    transitions: tuple[str, ...] | None = None  # as labels, with `any` already expanded


class Dates(Block):
    since: str
    unit: Literal["years", "months", "weeks", "days"] = "years"
    format: str | None = None


class Data(Block):
    subject: str = "id"
    time: str = "time"
    state: str = "state"
    exact_entry: tuple[str, ...] = ()
    undated: Expression | None = None
    censored: dict[str, tuple[str, ...]] = {}  # with `alive` already expanded
    continuous: Expression | None = None
    where: Expression | None = None
    follow_up_end: str | None = None
    impossible: Literal["error", "keep_previous"] = "error"
    na: tuple[str, ...] | dict[str, tuple[str, ...]] | None = None
    missing_covariates: Literal["carry_forward", "drop_rows", "error"] = "carry_forward"
    categorical: dict[str, str] = {}
    weight: str | None = None
    cluster: str | None = None
    strata: str | None = None
    dates: Dates | None = None
    events: dict[str, str] = {}


class Time(Block):
    origin: float = 0.0
    unit: str | None = None
    grid: Literal["exact", "visits", "fixed"] = "exact"
    step: float | None = None
    breaks: tuple[float, ...] | None = None
    evaluate: Literal["left", "midpoint"] | None = None


class FitOptions(Block):
    method: Literal["auto", "scoring", "bfgs"] = "auto"
    starts: int | tuple[dict[str, Terms], ...] = 0  # that many random ones, or a list of {target: {term: number}}
    tolerance: float = 1e-8
    max_iterations: int = 500
    covariance: Literal["observed", "scoring", "sandwich"] | None = None
    smoothing: Literal["ubre", "reml"] = "ubre"


class InitialState(Block):
    covariates: tuple[str, ...] = ()
    states: tuple[str, ...] | None = None
    reference: str | None = None
    values: dict[str, Terms] | None = None


class StateCovariates(Block):
    covariates: tuple[str, ...] = ()


class Missing(Block):
    codes: tuple[str, ...] = ()
    model: Literal["ignore", "at_random", "selection"] = "ignore"
    link: Literal["logit", "probit", "cloglog"] = "logit"
    covariates: tuple[str, ...] = ()
    states: dict[str, StateCovariates] = {}
    values: dict[str, Terms] | None = None


class Onset(Block):
    healthy_at: Expression | None = None
    first_row_is_entry: bool = False  # every subject entered their first state at their first row
    method: Literal["integrate", "em", "unconditional", "impute", "midpoint"] = "integrate"
    imputations: int = 100
    covariates: tuple[str, ...] = ()
    unseen: Literal["ignore", "impute"] = "impute"


class Misclassification(Block):
    states: dict[str, tuple[str, ...]]
    first_state: Literal["certain", "uncertain"]
    certain: Expression | None = None
    covariates: tuple[str, ...] = ()
    values: dict[str, Terms] | None = None


class LifeExpectancy(Block):
    at: tuple[float, ...]
    until: float


class Bootstrap(Block):
    replicates: int = 0
    type: Literal["percentile", "bca", "studentised"] = "percentile"
    strata: str | None = None


class Intervals(Block):
    method: Literal["simulation", "bootstrap", "metropolis"] | None = None
    draws: int = 1000


class Spec(Block):
    version: Literal[1] = 1
    title: str | None = None
    seed: int = 1
    level: float = 0.95
    constants: dict[str, float] = {}
    states: dict[str, tuple[str, ...]]  # name: its codes, as text
    data: Data = Data()
    derive: dict[str, Expression] = {}
    transitions: dict[str, Transition]  # by label, "well -> ill"
    constraints: tuple[Constraint, ...] = ()
    time: Time = Time()
    fit: FitOptions = FitOptions()
    initial_state: InitialState | None = None
    missing: Missing = Missing()
    onset: Onset = Onset()
    misclassification: Misclassification | None = None
    profiles: dict[str, dict[str, str]] = {}  # values as typed
    life_expectancy: LifeExpectancy | None = None
    bootstrap: Bootstrap = Bootstrap()
    intervals: Intervals = Intervals()
    simulate: Any = None
