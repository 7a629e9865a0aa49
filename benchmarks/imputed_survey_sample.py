"""Makes data_samples/survey_imputed.csv: a simulated ageing survey, wide, in which education has been imputed.

It uses nothing of msm, so that a fit of specs/survey_imputed.yaml can be checked against `HAZARDS`.

    python benchmarks/imputed_survey_sample.py
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

SEED = 2010
PEOPLE = 1500
IMPUTATIONS = 5
STRATA = 25
CLUSTERS_IN_STRATUM = 4
YEARS_TO_WAVE = {1: 0, 2: 2, 3: 4, 4: 6, 5: 8}
YEARS_TRACED = 10
CENTRAL_AGE = 75

SHARE_MISSING_A_WAVE = 0.06
SHARE_WITHOUT_EDUCATION = {"healthy": 0.15, "disabled": 0.3}  # by the first state, so it is missing at random
NEWTON_STEPS = 10  # ample for a logistic regression with this many people


class Person(NamedTuple):
    female: bool
    educated: bool
    smoker: bool


class Line(NamedTuple):
    """A log-hazard, or log odds."""

    intercept: float  # for a man of low education who does not smoke, at the central age
    age: float
    female: float
    educated: float
    smoker: float

    def at(self, age: float, person: Person) -> float:
        effects = self.female * person.female + self.educated * person.educated + self.smoker * person.smoker
        return self.intercept + self.age * (age - CENTRAL_AGE) + effects


HAZARDS = {
    ("healthy", "disabled"): Line(intercept=-2.7, age=0.08, female=0.2, educated=-0.5, smoker=0.3),
    ("healthy", "dead"): Line(intercept=-3.5, age=0.09, female=-0.5, educated=-0.25, smoker=0.6),
    ("disabled", "healthy"): Line(intercept=-1.7, age=-0.04, female=-0.1, educated=0.3, smoker=-0.2),
    ("disabled", "dead"): Line(intercept=-2.1, age=0.07, female=-0.4, educated=-0.1, smoker=0.4),
}
DISABLED_AT_ENTRY = Line(intercept=-1.5, age=0.09, female=0.3, educated=-0.6, smoker=0.3)


class Move(NamedTuple):
    age: float
    state: str


def history(rng: np.random.Generator, entry: float, person: Person) -> list[Move]:
    """From entry to death."""
    is_disabled = rng.random() < expit(DISABLED_AT_ENTRY.at(entry, person))
    moves = [Move(entry, "disabled" if is_disabled else "healthy")]
    while moves[-1].state != "dead":
        age, state = moves[-1]
        rivals = [
            Move(age + gompertz_wait(rng, math.exp(line.at(age, person)), line.age), target)
            for (source, target), line in HAZARDS.items()
            if source == state
        ]
        moves.append(min(rivals))
    return moves


def gompertz_wait(rng: np.random.Generator, hazard: float, slope: float) -> float:
    """Solves hazard * (exp(slope * t) - 1) / slope = E, a unit exponential. A falling hazard may never reach it."""
    growth = 1 + slope * rng.exponential() / hazard
    return math.log(growth) / slope if growth > 0 else math.inf


def respondent(rng: np.random.Generator, number: int) -> dict[str, object]:
    """A line of the file as it was collected. `adl` counts the activities of daily living that are difficult."""
    entry = round(rng.triangular(60, 64, 95), 1)
    educated = rng.random() < 0.45
    smoker = rng.random() < (0.12 if educated else 0.35)  # so a crude gap overstates what education itself does
    person = Person(female=rng.random() < 0.55, educated=educated, smoker=smoker)
    moves = history(rng, entry, person)
    died = math.ceil(100 * moves[-1].age) / 100  # rounded up, so that it follows every interview
    traced_to = round(entry + YEARS_TRACED, 1)
    stratum = int(rng.integers(1, STRATA + 1))

    line: dict[str, object] = {"id": number, "stratum": stratum, "psu": int(rng.integers(1, CLUSTERS_IN_STRATUM + 1))}
    line["weight"] = round((150 + 8 * stratum) * rng.lognormal(0, 0.25))
    line["sex"] = "female" if person.female else "male"
    line["smoker"] = int(smoker)
    line["education"] = "high" if person.educated else "low"
    if rng.random() < SHARE_WITHOUT_EDUCATION[moves[0].state]:
        line["education"] = None

    for wave, years in YEARS_TO_WAVE.items():
        age = entry if wave == 1 else round(entry + years + rng.uniform(-0.3, 0.3), 1)
        state = max(move for move in moves if move.age <= age).state
        responds = state != "dead" and (wave == 1 or rng.random() >= SHARE_MISSING_A_WAVE)
        difficulties = 0 if state == "healthy" else min(rng.geometric(0.5), 5)
        line[f"r{wave}age"] = age if responds else math.nan
        line[f"r{wave}adl"] = difficulties if responds else math.nan
    line["age_died"] = died if died < traced_to else math.nan
    line["traced_to"] = traced_to
    return line


def predictors_of_education(survey: pd.DataFrame) -> np.ndarray:
    """X[person, predictor]. It holds the outcomes, since imputing without them would weaken education's effects."""
    difficulties = survey[[f"r{wave}adl" for wave in YEARS_TO_WAVE]]
    columns = [
        np.ones(len(survey)),
        survey["sex"] == "female",
        survey["smoker"],
        survey["r1age"] - CENTRAL_AGE,
        survey["r1adl"] > 0,
        (difficulties > 0).sum(axis=1) / difficulties.notna().sum(axis=1),
        survey["age_died"].notna(),
        survey["age_died"].fillna(survey["traced_to"]) - survey["r1age"],
    ]
    return np.column_stack(columns).astype(float)


def completed(rng: np.random.Generator, survey: pd.DataFrame) -> pd.DataFrame:
    """One proper imputation: fit a logistic regression, draw its coefficients, then draw each missing education."""
    is_known = survey["education"].notna().to_numpy()
    predictors = predictors_of_education(survey)
    known = predictors[is_known]
    is_high = (survey["education"] == "high").to_numpy()[is_known]

    coefficients = np.zeros(known.shape[1])
    for _ in range(NEWTON_STEPS):
        chances = expit(known @ coefficients)
        covariance = np.linalg.inv((known.T * chances * (1 - chances)) @ known)
        coefficients += covariance @ known.T @ (is_high - chances)

    drawn = rng.multivariate_normal(coefficients, covariance, method="cholesky")
    guesses = np.where(rng.random(len(survey)) < expit(predictors @ drawn), "high", "low")
    return survey.assign(education=survey["education"].where(is_known, guesses))


def stacked_imputations(seed: int = SEED, people: int = PEOPLE) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    survey = pd.DataFrame([respondent(rng, number) for number in range(1, people + 1)])
    sets = {number: completed(rng, survey) for number in range(1, IMPUTATIONS + 1)}
    return pd.concat(sets, names=[".imp"]).reset_index(level=".imp")


if __name__ == "__main__":
    file = Path(__file__).parents[1] / "data_samples" / "survey_imputed.csv"
    stacked_imputations().to_csv(file, index=False, float_format="%g", lineterminator="\n")
