"""Seeded random graphs, hazards, grids and observation schemes, with likelihoods from scipy's expm and ODE solver."""

import numpy as np
import pandas as pd
import reference

BREAK, SWITCH = 2.5, 1.7


def random_values(rng, form):
    if form in ("loglogistic", "gamma"):
        return {"log_scale": rng.normal(1, 0.4), "log_shape": rng.normal(0, 0.4)} | random_effects(rng)
    if form == "gengamma":
        return {"mu": rng.normal(1, 0.4), "log_sigma": rng.normal(0, 0.2), "Q": rng.normal()} | random_effects(rng)
    terms = {
        "exponential": {},
        "gompertz": {"slope": rng.normal(0, 0.2)},
        "weibull": {"log_shape": rng.uniform(-1.8, 0.6)},
        "piecewise": {f"from_{BREAK}": rng.normal()},
    }
    level = {"intercept": rng.normal(-1.3, 0.6)}
    own = (
        {"meanlog": rng.normal(1, 0.4), "log_sdlog": rng.normal(0, 0.2)} if form == "lognormal" else level | terms[form]
    )
    return own | random_effects(rng)


def random_effects(rng):
    return {"x": rng.normal(0, 0.4), "late": rng.normal(0, 0.4)}


class Scenario:
    def __init__(self, seed, grid):
        rng = self.rng = np.random.default_rng(seed)
        self.size, self.grid = int(rng.integers(3, 6)), grid
        self.dead = self.size - 1
        pairs = [(a, b) for a in range(self.dead) for b in range(self.size) if a != b]
        self.moves = [(a, b) for a, b in pairs if b == a + 1 or rng.random() < 0.4]
        forms = ["exponential", "gompertz", "weibull", "lognormal", "piecewise"]
        self.forms = [str(rng.choice(forms if seed % 4 else ["exponential", "piecewise"])) for _ in self.moves]
        self.values = [random_values(rng, form) for form in self.forms]
        self.exact = [state for state in (1, self.dead) if rng.random() < (0.25 if state == 1 else 0.7)]
        self.start = 0.3 if grid.get("evaluate") == "left" else 0.0
        self.data = pd.DataFrame([row for subject in range(4) for row in self.history(subject)])

    def history(self, subject):
        """Steps along the graph, so that every history is possible."""
        rng, time, state, rows, known = self.rng, self.start + 0.4 * (subject % 2), 0, [], True
        for visit in range(5):
            code, watched = state, visit > 0 and known and rng.random() < 0.2
            if visit and not watched and state != self.dead and state not in self.exact and rng.random() < 0.3:
                code = 99
            rows.append({"id": subject, "time": time, "state": code, "x": rng.normal(), "watched": int(watched)})
            if state == self.dead:
                break
            time, known = time + rng.uniform(0.3, 1.8), code != 99
            if rng.random() < 0.6:
                state = int(rng.choice([b for a, b in self.moves if a == state]))
        return rows

    @property
    def spec(self):
        hazards = [{"form": form} | ({"breaks": [BREAK]} if form == "piecewise" else {}) for form in self.forms]
        return {
            "states": {f"s{state}": state for state in range(self.size)},
            "data": {"exact_entry": [f"s{s}" for s in self.exact], "censored": {99: "alive"}, "continuous": "watched"},
            "derive": {"late": f"x * (time > {SWITCH})" + " * time / 3" * ("gompertz" in self.forms)},
            "defaults": {"covariates": ["x", "late"]},
            "transitions": {
                f"s{a} -> s{b}": {"hazard": hazard, "values": values}
                for (a, b), hazard, values in zip(self.moves, hazards, self.values, strict=True)
            },
            "time": self.grid,
        }

    def rates(self, t, x):
        rates, late = np.zeros((self.size, self.size)), x * (t > SWITCH) * (t / 3 if "gompertz" in self.forms else 1)
        for move, form, values in zip(self.moves, self.forms, self.values, strict=True):
            rates[move] = reference.baseline(form, values, t) * np.exp(values["x"] * x + values["late"] * late)
        return rates

    def interval(self, before, row):
        """The matrix of the unseen moves, and the time at which an exact entry takes its hazard."""
        unseen = np.ones((self.size, self.size))
        unseen[:, [state for state in self.exact if state != self.dead]] = 0
        unseen = np.maximum(unseen * (not row.watched), np.eye(self.size))

        def matrix(t):
            return reference.generator(self.rates(t, before.x)) * unseen

        breaks = [BREAK] * ("piecewise" in self.forms)
        if self.grid["grid"] == "exact":
            return reference.solved(matrix, before.time, row.time, [BREAK, SWITCH]), row.time
        if self.grid["grid"] == "visits":
            cuts = [*np.arange(before.time, row.time, self.grid.get("step", 99)), *breaks, row.time]
            edges = sorted(cut for cut in cuts if before.time <= cut <= row.time)
            return reference.stepped(matrix, edges, self.grid["evaluate"])
        cells, result = sorted({*np.arange(0, 12, self.grid["step"]), *breaks}), np.eye(self.size)
        for low, high in zip(cells, cells[1:], strict=False):
            if (overlap := min(high, row.time) - max(low, before.time)) > 0:
                at = (low + high) / 2
                result = result @ reference.linalg.expm(matrix(at) * overlap)
        return result, at

    def loglik(self):
        total = 0.0
        for _, rows in self.data.groupby("id"):
            rows, vector = list(rows.itertuples()), np.eye(self.size)[0]
            for before, row in zip(rows, rows[1:], strict=False):
                matrix, at = self.interval(before, row)
                moved = row.state != 99 and vector[row.state] == 0 and (row.watched or row.state in self.exact)
                vector = vector @ matrix @ (self.rates(at, before.x) if moved else np.eye(self.size))
                vector = vector * (
                    np.arange(self.size) != self.dead if row.state == 99 else np.eye(self.size)[row.state]
                )
            total += np.log(vector.sum())
        return total


class TimedScenario(Scenario):
    """Every form that has a scale of time, with effects on time for two transitions in three."""

    FORMS = ["gengamma", "loglogistic", "gamma", "weibull", "gompertz", "lognormal", "exponential"]

    def __init__(self, seed, grid):
        super().__init__(seed, grid)
        self.data["x"] = self.data.groupby("id")["x"].transform("first")  # an effect on time cannot change
        self.forms = [self.FORMS[(seed + move) % len(self.FORMS)] for move in range(len(self.moves))]
        self.values = [random_values(self.rng, form) for form in self.forms]
        self.on_time = [move % 3 < 2 for move in range(len(self.moves))]

    @property
    def spec(self):
        spec = super().spec
        for transition, on_time in zip(spec["transitions"].values(), self.on_time, strict=True):
            if on_time:
                values = {term: value for term, value in transition["values"].items() if term != "late"}
                transition.update(effects="time", covariates=["x"], values=values)
        return spec

    def rates(self, t, x):
        rates = super().rates(t, x)
        for move, form, values, on_time in zip(self.moves, self.forms, self.values, self.on_time, strict=True):
            if on_time:
                speed = np.exp(-values["x"] * x)
                rates[move] = speed * reference.baseline(form, values, speed * t)
        return rates


GRIDS = [
    {"grid": "exact"},
    {"grid": "visits", "evaluate": "left"},
    {"grid": "visits", "evaluate": "midpoint", "step": 0.7},
    {"grid": "fixed", "evaluate": "midpoint", "step": 0.9},
]
