"""Fits side by side: AIC, BIC and the likelihood-ratio test, where these mean something."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.errors import InputError
from msm_cli.spec.schema import TIME_IN_STATE, Spec, covariate_names

SAME_SIZE = 0.05  # degrees of freedom
# The forms that have each form as a special case, besides itself.
WIDER_FORMS = {"exponential": ("gompertz", "weibull", "piecewise", "spline"), "gompertz": ("spline",)}


@dataclass(frozen=True)
class Candidate:
    name: str
    summary: Mapping[str, Any]
    spec: Spec

    @property
    def edf(self) -> float:
        return self.summary["edf"]

    @property
    def deviance(self) -> float:
        return self.summary["minus2loglik"]


def why_not_ranked(fit: Candidate) -> str | None:
    """Why this fit's -2 log L cannot be compared with any other's."""
    spec, summary = fit.spec, fit.summary
    if spec.data.weight or spec.data.cluster:
        return (
            f"{fit.name} has survey {'weights' if spec.data.weight else 'clusters'}, under which AIC, BIC and the "
            "likelihood-ratio test do not hold. Use the p-values and intervals in estimates.csv."
        )
    if spec.onset.method in ("impute", "em"):
        return f"{fit.name} uses `onset.method: {spec.onset.method}`, which maximises no likelihood. Use `integrate`."
    if not summary["fitted"]:
        return f"{fit.name} was evaluated at its `values`, not fitted. Remove `fit.max_iterations: 0`."
    if not summary["converged"]:
        return f"{fit.name} did not converge, so its -2 log L is no maximum. See its warnings, and fit it again."
    if "likelihood" not in summary:
        return f"The summary of {fit.name} does not say what its likelihood is of. Fit it again."
    return None


def why_not_comparable(one: Candidate, other: Candidate) -> str | None:
    reason = next(_differences(one, other), None)
    return reason and f"{one.name} and {other.name} cannot be compared: {reason}"


def _differences(one: Candidate, other: Candidate) -> Iterator[str]:
    a, b = one.summary["likelihood"], other.summary["likelihood"]
    sizes = [f"{fit.summary['n_rows']:,} rows of {fit.summary['n_subjects']:,} subjects" for fit in (one, other)]
    if sizes[0] != sizes[1]:
        yield (
            f"they were fitted to different rows ({sizes[0]}, and {sizes[1]}). A covariate with blanks, `data.where` "
            "or `missing.model` may drop rows from one. Give both the same, as with `where: not missing(x)`."
        )
    if a["records"] != b["records"]:
        yield "their rows hold different states. Give both the same data, codes, `data.censored` and `data.impossible`."
    if not np.allclose(a["intervals"], b["intervals"], rtol=1e-9, atol=0):
        yield "their times differ, in unit or otherwise, and -2 log L depends on the unit. Give both the same times."
    if (a["exact_times"], a["all_entries_seen"]) != (b["exact_times"], b["all_entries_seen"]):
        yield "they take different times as exact. Give both the same `exact_entry`, `undated` and `continuous`."
    if a["first_state"] != b["first_state"]:
        yield "only one has the probability of the first states in its likelihood. Give both `initial_state`."
    if a["selection"] != b["selection"]:
        yield "only one has the probability of being observed in its likelihood. Give both `missing.model: selection`."
    if a["onset"] != b["onset"]:
        yield "their onset methods give likelihoods of different things. Use `integrate`, which a Markov fit matches."
    if not np.isclose(a["healthy_at"] or 0.0, b["healthy_at"] or 0.0, rtol=1e-9, atol=0):
        yield f"`onset.method: {a['onset']}` takes `healthy_at` as data, and theirs differ. Give both the same."
    if a["grid"] and b["grid"] and a["grid"] != b["grid"]:
        yield f"their grids differ ({a['grid']}; and {b['grid']}), which alone moves -2 log L. Give both the same."


def comparison(fits: Sequence[Candidate]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each fit, tested against the largest of the others that may be a special case of it; and cautions."""
    for reason in filter(None, map(why_not_ranked, fits)):
        raise InputError(reason)
    for reason in filter(None, (why_not_comparable(*pair) for pair in combinations(fits, 2))):
        raise InputError(reason)
    table = pd.DataFrame({"fit": [fit.name for fit in fits]})
    for key in ("n_parameters", "edf", "minus2loglik", "aic"):
        table[key] = [fit.summary[key] for fit in fits]
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["bic"] = table["minus2loglik"] + table["edf"] * math.log(fits[0].summary["n_subjects"])
    table["delta_bic"] = table["bic"] - table["bic"].min()
    tests = pd.DataFrame([_test(fit, fits) for fit in fits], columns=["against", "chi_square", "df", "p_value", "note"])
    cautions = []
    if tests["p_value"].notna().any():
        cautions.append("A likelihood-ratio test holds only if the smaller model is a special case of the larger one.")
    if (tests["p_value"].isna() & (tests["note"] != "")).any():
        cautions.append("Where there is no test, compare by AIC or BIC: the lower is better.")
    return pd.concat([table, tests], axis=1), cautions


def _test(large: Candidate, fits: Sequence[Candidate]) -> tuple[str, float, float, float, str]:
    others = sorted((fit for fit in fits if fit is not large), key=lambda fit: (-fit.edf, fit.deviance))
    smaller = [fit for fit in others if fit.edf < large.edf - SAME_SIZE]
    obstacles = [next(_not_nested(fit, large), None) for fit in smaller]
    if None not in obstacles:
        note = f"no test against {smaller[0].name}: {obstacles[0]}" if smaller else ""
        if not smaller and others[-1].edf <= large.edf + SAME_SIZE:
            note = f"no test against {others[-1].name}: it is the same size"
        return "", np.nan, np.nan, np.nan, note
    from scipy.special import chdtrc

    small = smaller[obstacles.index(None)]
    statistic, df = max(small.deviance - large.deviance, 0.0), large.edf - small.edf
    return small.name, statistic, df, float(chdtrc(df, statistic)), "; ".join(_reservations(small, large))


def _inputs(spec: Spec, covariates: Sequence[str] | None = None) -> set[str]:
    """The columns of the data that these covariates, or else all of its own, rest on."""
    names = set(spec.model_names if covariates is None else covariates)
    for name in reversed(spec.derive):
        if name in names and name != spec.data.time:
            names = names - {name} | spec.derive[name].all_names
    return {name.casefold() for name in names - {*spec.constants, spec.data.time, TIME_IN_STATE} if "(" not in name}


def _not_nested(small: Candidate, large: Candidate) -> Iterator[str]:
    """What shows that one is no special case of the other. Finding nothing does not prove that it is."""
    inner, outer = small.spec, large.spec
    if extra := sorted(_inputs(inner) - _inputs(outer)):
        yield f"only that uses {', '.join(extra)}"
    if inner.semi_markov and not outer.semi_markov:
        yield "only that is semi-Markov"
    if inner.misclassification and not outer.misclassification:
        yield "only that has misclassification"
    if inner.missing.link != outer.missing.link and inner.record_names:
        yield "their links differ"
    if set(inner.graph.states) == set(outer.graph.states):
        yield from _hazards_not_nested(inner, outer)
    # An unpenalised maximum over a wider family cannot be lower.
    accuracy = 0.02 * max(1.0, math.sqrt(small.summary["n_subjects"] / 1000))
    if large.deviance > small.deviance + accuracy and not large.summary["splines"]:
        yield "that fits better, so it is no special case of this, or this is at a local maximum"


def _hazards_not_nested(inner: Spec, outer: Spec) -> Iterator[str]:
    for label, own in inner.transitions.items():
        if (wider := outer.transitions.get(label)) is None:
            yield f"only that has {label}"
        elif own.equals is None and wider.equals is None:
            fixed = {c.fix for c in inner.constraints if label in (c.transitions or [label]) and c.value == 0}
            used = covariate_names(covariate for covariate in own.covariates if covariate not in fixed)
            if extra := sorted(_inputs(inner, used) - _inputs(outer, covariate_names(wider.covariates))):
                yield f"only that has {', '.join(extra)} on {label}"
            # A constraint can make any form a simpler one, and a moving covariate a wider one.
            reshaped = any(map(outer.moves, covariate_names(wider.covariates))) or any(c.fix for c in inner.constraints)
            form = own.hazard.form
            same = wider.hazard.form in (form, *WIDER_FORMS.get(form, ()))
            if not reshaped and not (same and (form == "exponential" or own.clock == wider.clock)):
                yield f"its {form} hazard of {label} is no special case of this one's"
    constrained = {rule.equal or rule.fix for rule in inner.constraints}
    for rule in outer.constraints:
        among = [
            inner.transitions[label] for label in rule.transitions or inner.transitions if label in inner.transitions
        ]
        term = rule.equal or rule.fix
        if term not in constrained and sum(term in move.covariates for move in among) > bool(rule.equal):
            yield f"only this constrains {term}"


def _reservations(small: Candidate, large: Candidate) -> Iterator[str]:
    if small.summary["splines"] or large.summary["splines"]:
        yield "approximate, with splines' edf"
    more_moves = len(large.spec.transitions) > len(small.spec.transitions)
    if more_moves or _errors(large.spec) > _errors(small.spec):
        yield "p is too large, since a rate or probability of 0 is on the boundary"


def _errors(spec: Spec) -> int:
    return sum(map(len, spec.misclassification.states.values())) if spec.misclassification else 0
