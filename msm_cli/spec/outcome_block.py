"""The keys of `outcomes`, and what each family of distributions is called and accepts."""

from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, WithJsonSchema

from msm_cli.spec import fields
from msm_cli.spec.fields import SCALAR, Block, CovariateNames, Terms, key

FamilyName = Literal["normal", "lognormal", "gamma", "poisson", "negative_binomial", "binomial", "beta", "categorical"]


class Support(Enum):
    """The values that an outcome may take, in the words of a message."""

    REAL = "a finite number"
    POSITIVE = "a finite number above 0"
    COUNT = "a whole number, 0 or more"
    SHARE = "a share strictly between 0 and 1"
    LEVEL = "one of a few levels"


@dataclass(frozen=True)
class FamilyKeys:
    support: Support
    further_term: str | None = None  # besides the intercept and the covariates


FAMILY_KEYS: dict[FamilyName, FamilyKeys] = {
    "normal": FamilyKeys(Support.REAL, "log_sd"),
    "lognormal": FamilyKeys(Support.POSITIVE, "log_sd"),
    "gamma": FamilyKeys(Support.POSITIVE, "log_shape"),
    "poisson": FamilyKeys(Support.COUNT),
    "negative_binomial": FamilyKeys(Support.COUNT, "log_size"),
    "binomial": FamilyKeys(Support.COUNT),
    "beta": FamilyKeys(Support.SHARE, "log_precision"),
    "categorical": FamilyKeys(Support.LEVEL),
}


def _trials(written: Any) -> int | str:
    trials = fields.number_or_name(written)
    if isinstance(trials, str):
        return trials
    if trials < 1 or not trials.is_integer():
        raise ValueError("The number of trials must be a whole number, 1 or more.")
    return int(trials)


Trials = Annotated[int | str, PlainValidator(_trials), WithJsonSchema(SCALAR)]


class Outcome(Block):
    family: FamilyName = key("Its distribution in each living state.")
    covariates: CovariateNames = key("Names and interactions, taken on the outcome's own row.", ())
    trials: Trials | None = key("For a binomial: the number of trials, or the column that holds it.", None)
    start: dict[str, Terms] = key("Starting guesses, as {target: {term: number}}.", {})
    values: dict[str, Terms] | None = key("Known coefficients, complete, as {target: {term: number}}.", None)

    @property
    def support(self) -> Support:
        return FAMILY_KEYS[self.family].support

    @property
    def further_term(self) -> str | None:
        return FAMILY_KEYS[self.family].further_term

    @property
    def trials_column(self) -> str | None:
        return self.trials if isinstance(self.trials, str) else None
