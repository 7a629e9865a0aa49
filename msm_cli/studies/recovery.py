"""How well fits to simulated data recover the truth.

The measures and their Monte Carlo errors are the usual ones: each is a mean over replicates, or a function of one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from msm_cli.estimate.uncertainty.intervals import Scale, intervals
from msm_cli.model.fitted import Fitted
from msm_cli.predict import quantities
from msm_cli.predict.request import MARGINAL, Request
from msm_cli.spec.schema import Spec

KEYS = ["part", "target", "term", "profile"]
MEASURES = ["estimate", "std_error", "lower", "upper"]
PREDICTED = ("probability", "expectancy")


def _predictions(wanted: Spec, fitted: Fitted, request: Request) -> Iterator[pd.DataFrame]:
    for times in wanted.study.probabilities if wanted.study else ():
        found = quantities.probabilities(fitted, request, times.start, times.to).table
        terms = [f"{times.start:g} to {end:g}" for end in found["to_time"]]
        yield found.assign(part="probability", target=found["from_state"] + " -> " + found["to_state"], term=terms)
    if life := wanted.life_expectancy:
        found = quantities.expectancies(fitted, request, life.at, life.until).table
        terms = [f"{start:g} to {life.until:g}" for start in found["time"]]
        yield found.assign(part="expectancy", target=found["from_state"] + " -> " + found["in_state"], term=terms)


def _kinds_of_interval(fitted: Fitted) -> Iterator[tuple[str, str, Fitted]]:
    """Each kind's name, its method, and the fit that gives it. Any bootstrap gives percentiles too."""
    yield "simulation", "simulation", fitted
    if boot := fitted.bootstrap:
        for kind in dict.fromkeys([replace(boot, kind="percentile").kind, boot.kind]):
            yield kind, "bootstrap", replace(fitted, bootstrap=replace(boot, kind=kind))
    if fitted.metropolis is not None:
        yield "metropolis", "metropolis", fitted


def measured(wanted: Spec, fitted: Fitted, estimates: pd.DataFrame) -> pd.DataFrame:
    """One fit's coefficients, and the predictions that `wanted` asks for, under each kind of interval that it has."""
    parameters, parts = fitted.model.parameters, []
    shown = ~parameters.is_fixed & np.array([not c.penalised for c in parameters.coefficients])
    for kind, method, version in _kinds_of_interval(fitted):
        table = estimates.assign(profile="", interval="normal")
        if method != "simulation":
            found = intervals(version, parameters.expand, Scale.LINEAR, method, None)
            table = table.assign(interval=kind, std_error=found.std_error, lower=found.lower, upper=found.upper)
        parts += [
            table[shown],
            *(each.assign(interval=kind) for each in _predictions(wanted, version, Request(method=method))),
        ]
    return pd.concat([part[[*KEYS, "interval", *MEASURES]] for part in parts])


def true_values(truth: Fitted, fit: Spec) -> dict[tuple[str, ...], float]:
    """By `KEYS`, for what means the same in the fitted spec."""
    spec, design = truth.spec, truth.spec.simulate
    other: set[tuple[str, ...]] = set()
    for hazard in truth.model.hazards.own:
        own, theirs = spec.transitions[hazard.label], fit.transitions.get(hazard.label)
        same = theirs and (own.hazard, own.clock) == (theirs.hazard, theirs.clock)
        if not same or (spec.time.origin != fit.time.origin and not hazard.form.stepwise):
            other |= {("hazard", hazard.label, term) for term in hazard.form.terms}
    unused = {"initial_state"} if design and (design.first_state or design.healthy_at) else set()
    unused |= {"observed"} if spec.missing.link != fit.missing.link else set()
    values: dict[tuple[str, ...], float] = {
        (c.part, c.target, c.term, ""): value
        for c, value in zip(truth.model.parameters.coefficients, truth.values, strict=True)
        if (c.part, c.target, c.term) not in other and c.part not in unused
    }
    for table in _predictions(spec, truth, Request()):
        table = table[table["from_state"] != MARGINAL] if "initial_state" in unused else table
        values |= zip(table[KEYS].itertuples(index=False, name=None), table["estimate"], strict=True)
    return values


def _mean(values: pd.Series) -> tuple[float, float]:
    return values.mean(), values.sem()


def _measures(rows: pd.DataFrame, truth: float) -> dict[str, float]:
    errors, bounded = rows["estimate"] - truth, rows.dropna(subset=["lower", "upper"])
    (bias, bias_error), (square, square_error), spread = _mean(errors), _mean(errors**2), rows["estimate"].std()
    covered = ((bounded["lower"] <= truth) & (truth <= bounded["upper"])).mean() if np.isfinite(truth) else np.nan
    size, rmse = truth or np.nan, np.sqrt(square)
    pairs = {
        "bias": (bias, bias_error),
        "relative_bias": (bias / size, bias_error / abs(size)),
        "empirical_sd": (spread, spread / np.sqrt(2 * max(len(rows) - 1, 1))),
        "mean_std_error": _mean(rows["std_error"]),
        "rmse": (rmse, square_error / (2 * rmse) if rmse else 0.0),
        "coverage": (covered, np.sqrt(covered * (1 - covered) / max(len(bounded), 1))),
    }
    found = {name + suffix: x for name, pair in pairs.items() for suffix, x in zip(("", "_mcse"), pair, strict=True)}
    return {
        "truth": truth,
        "mean": rows["estimate"].mean(),
        **found,
        "replicates": len(rows),
        "intervals": len(bounded),
    }


def performance(
    estimates: pd.DataFrame, truths: Mapping[str, Mapping[tuple[str, ...], float]], failed: Mapping[str, int]
) -> pd.DataFrame:
    """A row for each fit, quantity and kind of interval, from a row for each of those and replicate."""
    estimates, rows = estimates.astype(dict.fromkeys(MEASURES, float)), []
    for fit, truth in truths.items():
        for (*key, interval), group in estimates[estimates["fit"] == fit].groupby([*KEYS, "interval"], sort=False):
            certain = key[0] in PREDICTED and group["estimate"].isin([0.0, 1.0]).all()  # such as dead -> dead
            if not certain:
                labels = dict(zip(["fit", *KEYS, "interval"], [fit, *key, interval], strict=True))
                rows.append(labels | _measures(group, truth.get(tuple(key), np.nan)) | {"failed": failed.get(fit, 0)})
    columns = ["fit", *KEYS, "interval", *_measures(estimates[:0], np.nan), "failed"]
    return pd.DataFrame(rows, columns=columns)
