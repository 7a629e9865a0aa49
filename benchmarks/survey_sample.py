"""Makes data_samples/survey_wide.csv: a simulated ageing survey, laid out as such surveys are issued.

It uses nothing of msm, so that a fit of specs/survey.yaml can be checked against `HAZARDS` and `DISABLED_AT_ENTRY`.
Times here are calendar years with fractions. The file gives only their months.

    python benchmarks/survey_sample.py
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SEED = 2002
PEOPLE = 2400
STRATA = 30
CLUSTERS_IN_STRATUM = 2
WAVE_YEARS = {1: 2002, 2: 2004, 3: 2006, 4: 2008, 5: 2010, 6: 2012}
REFRESHMENT_WAVE = 3  # at which a younger sample joins
CLOSING_TIME = 2014.0  # deaths are traced to the end of 2013
CENTRAL_AGE = 75

NOT_APPLICABLE = -1
DO_NOT_KNOW = -8
REFUSED = -9

SHARE_JOINING_LATE = 0.15
SHARE_MISSING_A_WAVE = 0.06
SHARE_LEAVING_AT_A_WAVE = 0.03
SHARE_NOT_ANSWERING = 0.02
SHARE_OF_DEATHS_DATED_EARLY = 0.15  # by a month, as relatives may recall them; as many are dated a month late


class Line(NamedTuple):
    """A log-hazard, or log odds."""

    intercept: float  # for a man at the central age
    age: float
    female: float

    def at(self, age: float, female: bool) -> float:
        return self.intercept + self.age * (age - CENTRAL_AGE) + self.female * female


HAZARDS = {
    ("healthy", "disabled"): Line(intercept=-2.8, age=0.08, female=0.2),
    ("healthy", "dead"): Line(intercept=-3.6, age=0.09, female=-0.5),
    ("disabled", "healthy"): Line(intercept=-1.6, age=-0.04, female=-0.1),
    ("disabled", "dead"): Line(intercept=-2.2, age=0.07, female=-0.4),
}
DISABLED_AT_ENTRY = Line(intercept=-1.7, age=0.09, female=0.3)


class Move(NamedTuple):
    time: float
    state: str


def history(rng: np.random.Generator, born: float, entry: float, female: bool) -> list[Move]:
    """From entry to death."""
    odds = math.exp(DISABLED_AT_ENTRY.at(entry - born, female))
    moves = [Move(entry, "disabled" if rng.random() < odds / (1 + odds) else "healthy")]
    while moves[-1].state != "dead":
        now, state = moves[-1]
        rivals = [
            Move(now + gompertz_wait(rng, math.exp(line.at(now - born, female)), line.age), target)
            for (source, target), line in HAZARDS.items()
            if source == state
        ]
        moves.append(min(rivals))
    return moves


def gompertz_wait(rng: np.random.Generator, hazard: float, slope: float) -> float:
    """Solves hazard * (exp(slope * t) - 1) / slope = E, a unit exponential. A falling hazard may never reach it."""
    growth = 1 + slope * rng.exponential() / hazard
    return math.log(growth) / slope if growth > 0 else math.inf


def year_and_month(time: float) -> tuple[int, int]:
    year, months = divmod(math.floor(12 * time), 12)
    return year, months + 1


def reported_death(rng: np.random.Generator, died: float) -> tuple[int, int]:
    if died >= CLOSING_TIME:
        return NOT_APPLICABLE, NOT_APPLICABLE
    slip = SHARE_OF_DEATHS_DATED_EARLY
    months_out = rng.choice([-1, 0, 1], p=[slip, 1 - 2 * slip, slip])
    recalled = died + months_out / 12
    return year_and_month(recalled if recalled < CLOSING_TIME else died)


def interview(rng: np.random.Generator, time: float, state: str, weight: float) -> dict[str, int]:
    """`adl` counts the activities of daily living that are difficult. `shlt`, self-rated health, is not used."""
    year, month = year_and_month(time)
    difficulties = 0 if state == "healthy" else min(rng.geometric(0.5), 5)
    if rng.random() < SHARE_NOT_ANSWERING:
        difficulties = rng.choice([DO_NOT_KNOW, REFUSED])
    self_rated = rng.integers(1, 5) + (state == "disabled")
    return {"iwy": year, "iwm": month, "adl": difficulties, "shlt": self_rated, "wt": round(weight)}


NO_INTERVIEW = dict.fromkeys(["iwy", "iwm", "adl", "shlt"], NOT_APPLICABLE) | {"wt": 0}


def person(rng: np.random.Generator, number: int) -> dict[str, int]:
    female = bool(rng.random() < 0.55)
    stratum = int(rng.integers(1, STRATA + 1))
    joins_late = rng.random() < SHARE_JOINING_LATE
    first_wave = REFRESHMENT_WAVE if joins_late else 1
    due = {wave: year + rng.uniform(0.2, 0.95) for wave, year in WAVE_YEARS.items()}
    born = due[first_wave] - (rng.uniform(60, 65) if joins_late else rng.triangular(60, 64, 95))
    moves = history(rng, born, due[first_wave], female)
    died = moves[-1].time

    line = {"pid": 10_000 + number, "stratum": stratum, "psu": int(rng.integers(1, CLUSTERS_IN_STRATUM + 1))}
    line["region"] = 1 + stratum % 4
    line["ragender"] = 2 if female else 1
    line["raedyrs"] = REFUSED if rng.random() < SHARE_NOT_ANSWERING else int(rng.integers(6, 18))
    line["rabyear"], line["rabmonth"] = year_and_month(born)
    line["radyear"], line["radmonth"] = reported_death(rng, died)

    weight = (1500 + 80 * stratum) * rng.lognormal(0, 0.25)
    has_left = False
    for wave, time in due.items():
        responds = wave == first_wave
        if wave > first_wave:
            has_left = has_left or rng.random() < SHARE_LEAVING_AT_A_WAVE
            responds = time < died and not has_left and rng.random() >= SHARE_MISSING_A_WAVE
            weight *= rng.lognormal(0.04, 0.05)  # those who remain stand for those who did not
        answers = NO_INTERVIEW
        if responds:
            state = max(move for move in moves if move.time <= time).state
            answers = interview(rng, time, state, weight)
        line |= {f"r{wave}{name}": value for name, value in answers.items()}
    return line


def survey(seed: int = SEED, people: int = PEOPLE) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    return pd.DataFrame([person(rng, number) for number in range(1, people + 1)])


if __name__ == "__main__":
    survey().to_csv(Path(__file__).parents[1] / "data_samples" / "survey_wide.csv", index=False, lineterminator="\n")
