"""The features of a model, each as a small edit of one base spec, so that any of them can be put together.

A feature is a function that changes a `Case`. They are applied in the order in which they are written here.
To add one, write it under `@feature`: test_feature_pairs.py then crosses it with all the others.
"""

import copy
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

BASE = {
    "states": {"well": 1, "ill": 2, "dead": 3},
    "data": {"exact_entry": ["dead"]},
    "transitions": {
        "well -> ill": {"covariates": ["x"], "values": {"intercept": -1.4, "x": 0.4}},
        "well -> dead": {"values": {"intercept": -2.8}},
        "ill -> dead": {"covariates": ["x"], "values": {"intercept": -1.6, "x": 0.4}},
    },
    "simulate": {
        "subjects": 300,
        "covariates": {"x": {"shares": {0: 0.5, 1: 0.5}}},
        "visits": {"every": 1, "until": 5},
    },
}
MOST_ROWS = 6  # of a subject who has only the planned visits
FEATURES = {}


@dataclass
class Case:
    folder: Path  # for the files that the spec names
    spec: dict = field(default_factory=lambda: copy.deepcopy(BASE))
    reshapings: list = field(default_factory=list)  # functions, from the simulated rows to the user's file

    @property
    def onset(self):
        return self.spec["transitions"]["well -> ill"]

    @property
    def death_when_ill(self):
        return self.spec["transitions"]["ill -> dead"]

    def draw_column(self, name, distribution):
        self.spec["simulate"]["covariates"][name] = distribution

    def file_of(self, simulated):
        """The rows in the spec's layout. A simulated file is always long, and has columns that say so."""
        rows = simulated.drop(columns=["msm_long", "msm_watched", "msm_end"], errors="ignore")
        for reshape in self.reshapings:
            rows = reshape(rows)
        return rows


def feature(edit):
    FEATURES[edit.__name__] = edit
    return edit


def case_with(names, folder):
    case = Case(folder)
    for name in sorted(names, key=list(FEATURES).index):
        FEATURES[name](case)
    return case


# Hazards


def set_baseline(transition, hazard, values):
    transition["hazard"] = copy.deepcopy(hazard)
    transition["values"] = values | {"x": transition["values"]["x"]}


def use_family(case, hazard, values):
    """One family takes both transitions. Of two, the first keeps the onset."""
    if "hazard" not in case.onset:
        set_baseline(case.onset, hazard, values)
    set_baseline(case.death_when_ill, hazard, values)


@feature
def gengamma(case):
    """On the onset alone, since the ill have too few deaths to settle Q."""
    set_baseline(case.onset, "gengamma", {"mu": 1.2, "log_sigma": -0.1, "Q": 0.5})


@feature
def gompertz(case):
    use_family(case, "gompertz", {"intercept": -1.7, "slope": 0.12})


@feature
def piecewise(case):
    use_family(case, {"form": "piecewise", "breaks": [2.5]}, {"intercept": -1.6, "from_2.5": 0.4})


@feature
def lognormal(case):
    use_family(case, "lognormal", {"meanlog": 1.1, "log_sdlog": 0.0})


@feature
def loglogistic(case):
    use_family(case, "loglogistic", {"log_scale": 1.1, "log_shape": 0.4})


@feature
def gamma(case):
    use_family(case, "gamma", {"log_scale": 0.9, "log_shape": 0.4})


@feature
def spline(case):
    hazard = {"form": "spline", "knots": [0, 2, 5]}
    use_family(case, hazard, {"intercept": -1.5, "spline.1": 0.3, "spline.2": -0.1})


@feature
def log_spline(case):
    hazard = {"form": "spline", "axis": "log", "knots": [0.5, 2, 5]}
    use_family(case, hazard, {"intercept": -1.5, "spline.1": 0.2, "spline.2": 0.1})


def use_weibull_if_constant(transition):
    if "hazard" not in transition:
        set_baseline(transition, "weibull", {"intercept": -1.7, "log_shape": 0.25})


@feature
def effects_on_time(case):
    for transition in (case.onset, case.death_when_ill):
        use_weibull_if_constant(transition)
        transition["effects"] = "time"


@feature
def time_in_state(case):
    use_weibull_if_constant(case.death_when_ill)
    case.death_when_ill["clock"] = "time_in_state"


@feature
def timed_recovery(case):
    """Recoveries are unseen and depend on the time spent ill, so the model is fitted by cohorts."""
    recovery = {"hazard": "weibull", "clock": "time_in_state", "values": {"intercept": -1.2, "log_shape": 0.2}}
    case.spec["transitions"]["ill -> well"] = recovery


@feature
def life_table(case):
    ages = np.arange(70, 80, 2)
    path = case.folder / "life_table.csv"
    pd.DataFrame({"age": ages, "mx": 0.03 * 1.1 ** (ages - 70)}).to_csv(path, index=False)
    case.spec["derive"] = {"age": "70.5 + 3 * x + time"}
    case.spec["life_table"] = {"file": str(path), "age": "age", "rate": "mx"}
    case.spec["transitions"]["well -> dead"] = {"life_table": "multiply", "values": {"intercept": 0.3}}
    case.death_when_ill["life_table"] = "add"


# What is recorded


@feature
def misclassification(case):
    case.spec["misclassification"] = {
        "states": {"well": ["ill"]},
        "first_state": "certain",
        "values": {"well as ill": {"intercept": -2.2}},
    }


@feature
def missed_visits(case):
    values = {"well": {"intercept": 2.0}, "ill": {"intercept": 1.0}}
    case.spec["missing"] = {"codes": [-1], "model": "selection", "values": values}


@feature
def outcomes(case):
    values = {"y in well": {"intercept": 0.0, "log_sd": 0.0}, "y in ill": {"intercept": 2.0, "log_sd": 0.2}}
    case.spec["outcomes"] = {"y": {"family": "normal", "values": values}}


@feature
def prompted_visits(case):
    values = {"well": {"intercept": -1.5}, "ill": {"intercept": -0.5}}
    case.spec["prompted_visits"] = {"rows": "prompted == 1", "values": values}


# Differences between subjects


@feature
def frailty(case):
    case.spec["frailty"] = {"values": {"subject": {"log_sd": -0.1}}}


@feature
def classes(case):
    values = {"class 2": {"intercept": -0.5}}
    case.spec["classes"] = {"number": 2, "transitions": ["well -> ill", "well -> dead"], "values": values}
    case.onset["values"]["class(2)"] = 1.5
    case.spec["transitions"]["well -> dead"]["values"]["class(2)"] = 1.5


@feature
def centres(case):
    case.draw_column("centre", {"levels": 10})
    case.onset["covariates"].append({"random": "centre"})
    case.onset["values"]["sd(centre)"] = 0.5


# Estimation


@feature
def weights(case):
    case.draw_column("w", {"uniform": [0.5, 1.5]})
    case.spec["data"]["weight"] = "w"


@feature
def clusters(case):
    case.draw_column("village", {"levels": 60})
    case.spec["data"]["cluster"] = "village"


@feature
def priors(case):
    case.spec["priors"] = [{"term": "x", "normal": [0.2, 0.5]}]


@feature
def constraints(case):
    case.spec["constraints"] = [{"equal": "x"}]


# Layouts


def line_per_subject(rows):
    """The columns time1, state1, time2, and so on, beside those that a subject has once."""
    by_row = [name for name in ("time", "state", "y", "prompted") if name in rows]
    numbered = rows.assign(wave=rows.groupby("id").cumcount() + 1)
    waves = numbered.pivot(index="id", columns="wave", values=by_row)
    waves.columns = [f"{name}{wave}" for name, wave in waves.columns]
    return rows.drop(columns=by_row).drop_duplicates("id").join(waves, on="id")


@feature
def wide(case):
    by_row = ["time", "state"]
    if "outcomes" in case.spec:
        by_row.append("y")
    if "prompted_visits" in case.spec:
        by_row.append("prompted")
    case.spec["data"]["wide"] = {name: name + "{wave}" for name in by_row}
    case.reshapings.append(line_per_subject)


@feature
def records(case):
    """A line has one value of an outcome, which belongs to its first record."""
    numbers = range(1, MOST_ROWS + 1)
    case.spec["data"]["records"] = [{"time": f"time{number}", "code": f"state{number}"} for number in numbers]
    case.reshapings.append(lambda rows: line_per_subject(rows).rename(columns={"y1": "y"}))


@feature
def spells(case):
    def line_per_stay(rows):
        following = rows.groupby("id")[["time", "state"]].shift(-1)
        stays = rows.assign(stop=following["time"], next=following["state"]).dropna(subset="stop")
        return stays.rename(columns={"time": "start", "state": "during"})

    case.spec["data"]["spells"] = {"start": "start", "stop": "stop", "from": "during", "to": "next"}
    case.reshapings.append(line_per_stay)


@feature
def count(case):
    case.spec["data"]["count"] = "n"
    case.reshapings.append(lambda rows: rows.assign(n=np.where(rows["id"] % 10 == 0, 2, 1)))


@feature
def imputation(case):
    def two_sets(rows):
        """The second has the wrong x for one subject in twenty."""
        other_x = rows["x"].where(rows["id"] % 20 != 0, 1 - rows["x"])
        return pd.concat([rows.assign(imputed=1), rows.assign(imputed=2, x=other_x)], ignore_index=True)

    case.spec["data"]["imputation"] = "imputed"
    case.reshapings.append(two_sets)
