"""The top-level keys of a spec, as it is written. `schema.Spec` is what they become once they are checked."""

from typing import Annotated, Any, Literal

from pydantic import Field

from msm_cli import limits
from msm_cli.spec.blocks import (
    Bootstrap,
    Codes,
    FitOptions,
    InitialState,
    Intervals,
    LifeExpectancy,
    Misclassification,
    Missing,
    Onset,
    Time,
)
from msm_cli.spec.constraint_block import Constraint
from msm_cli.spec.data_block import Data
from msm_cli.spec.fields import (
    NOTHING,
    SCALAR,
    AnyText,
    AsList,
    AsNumber,
    AsWhole,
    Block,
    ColumnName,
    Formula,
    Number,
    Or,
    OrOneItem,
    Text,
    Texts,
    key,
)
from msm_cli.spec.hazard_blocks import (
    Defaults,
    WrittenTransition,
)
from msm_cli.spec.heterogeneity_blocks import ClassSettings, FrailtySettings
from msm_cli.spec.input_blocks import Inputs
from msm_cli.spec.life_table_block import LifeTableSettings
from msm_cli.spec.outcome_block import Outcome
from msm_cli.spec.presentation import Label
from msm_cli.spec.prior_block import Prior
from msm_cli.spec.prompted_block import PromptedVisits
from msm_cli.spec.reward_blocks import Reward
from msm_cli.spec.scenario_blocks import Scenario
from msm_cli.spec.simulation_blocks import Simulate, Study


class SharedKeys(Block):
    """The top-level keys that a written spec and a validated one share. A new block is one more line here."""

    version: Annotated[Literal[1], AsWhole] = key("The version of the spec's format.", 1)
    title: AnyText | None = key("A heading for reports.", None)
    seed: Annotated[int, Field(ge=0, le=limits.MAX_SEED), AsWhole] = key("The seed of every random draw.", 1)
    level: Annotated[float, Field(gt=0, lt=1), AsNumber] = key("The confidence level of intervals.", 0.95)
    constants: dict[str, Number] = key("name: a number, for use in expressions.", {})
    states: Annotated[
        dict[str, Codes], Field(min_length=2, max_length=limits.MAX_STATES), Or({"type": "array", "items": SCALAR})
    ] = key("name: its code or codes in the data, or nothing if never recorded. In a plain list, names are codes.")
    data: Data = key("How to read the data file.", default_factory=Data)
    derive: Annotated[dict[str, Formula], Field(max_length=limits.MAX_DERIVED)] = key(
        "name: an expression of columns, constants and earlier derived names.", {}
    )
    constraints: Annotated[tuple[Constraint, ...], Field(max_length=limits.MAX_CONSTRAINTS), AsList, OrOneItem] = key(
        "Coefficients that are shared or fixed.", ()
    )
    priors: Annotated[tuple[Prior, ...], Field(max_length=limits.MAX_CONSTRAINTS), AsList, OrOneItem] = key(
        "Normal priors on coefficients.", ()
    )
    time: Time = key("The origin of time, and how hazards that change with it are integrated.", default_factory=Time)
    life_table: LifeTableSettings | None = key("A table of death rates by age, for transitions to use.", None)
    fit: FitOptions = key("The optimiser and the standard errors.", default_factory=FitOptions)
    initial_state: InitialState | None = key("A multinomial logit model for the first state.", None)
    missing: Missing = key("Rows with no state.", default_factory=Missing)
    onset: Onset = key("The unknown time of entry to a state, in a semi-Markov model.", default_factory=Onset)
    misclassification: Misclassification | None = key("States that may be recorded as others.", None)
    outcomes: dict[ColumnName, Outcome] = key("column: the distribution of a measurement in each living state.", {})
    prompted_visits: PromptedVisits | None = key("Visits that the state brings about, at a rate of its own.", None)
    frailty: FrailtySettings | None = key("A normal effect for each subject, on the log-hazards.", None)
    classes: ClassSettings | None = key("Latent classes of subjects, or movers and stayers.", None)
    profiles: dict[str, dict[str, Text]] = key("name: {covariate: value or mean}, for predictions.", {})
    labels: dict[str, Annotated[Label, Or(SCALAR)]] = key("name: what tables and plots show in its place.", {})
    quiet: Texts = key("The codes of warnings to keep off the terminal. They stay in the results folder.", ())
    inputs: Inputs = key("name: the distribution of a number that comes from outside the data.", {})
    scenarios: dict[str, Scenario] = key("name: a profile whose hazards are multiplied, or wane.", {})
    rewards: dict[str, Reward] = key("name: amounts, such as QALYs or costs, for `msm rewards` to add up.", {})
    life_expectancy: LifeExpectancy | None = key("Life expectancies to compute after a fit.", None)
    bootstrap: Bootstrap = key("Bootstrap intervals.", default_factory=Bootstrap)
    intervals: Intervals = key("Intervals for predictions and for coefficients.", default_factory=Intervals)
    simulate: Simulate | None = key("The design of a simulated study.", None)
    study: Study | None = key("What `msm study` fits to each simulated data set, and what it measures.", None)


def _or_list(mapping: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "minItems": 1, "items": {"anyOf": [{"type": "string"}, mapping]}}


class WrittenSpec(SharedKeys):
    """A spec whose keys each have a valid value, before they are checked against each other."""

    may_be_empty = (
        "constants",
        "data",
        "derive",
        "defaults",
        "constraints",
        "priors",
        "time",
        "fit",
        "missing",
        "onset",
        "outcomes",
        "profiles",
        "inputs",
        "rewards",
        "scenarios",
        "labels",
        "quiet",
        "bootstrap",
        "intervals",
    )

    defaults: Defaults = key("Settings for every transition that does not give its own.", default_factory=Defaults)
    transitions: Annotated[dict[str, Annotated[WrittenTransition, Or(NOTHING)]], Field(min_length=1), Or(_or_list)] = (
        key("from -> to: its settings. A plain list if none has settings of its own.")
    )
