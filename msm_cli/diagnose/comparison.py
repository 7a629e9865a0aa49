"""Fits side by side: AIC, BIC and the likelihood-ratio test, where these mean something."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, starmap
from typing import Any

import numpy as np
import pandas as pd

from msm_cli.diagnose.nesting import why_not_nested
from msm_cli.errors import InputError
from msm_cli.estimate.covariance import has_aic
from msm_cli.model.model import Model
from msm_cli.spec.schema import Spec

SAME_SIZE = 0.05  # degrees of freedom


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
    if not has_aic(spec):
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


def comparison(fits: Sequence[Candidate], models: Sequence[Model]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each fit, tested against the largest of the others that is a special case of it; and cautions."""
    refusals = chain(map(why_not_ranked, fits), starmap(why_not_comparable, combinations(fits, 2)))
    refusal = next(filter(None, refusals), None)
    if refusal:
        raise InputError(refusal)
    table = pd.DataFrame({"fit": [fit.name for fit in fits]})
    for key in ("n_parameters", "edf", "minus2loglik", "aic"):
        table[key] = [fit.summary[key] for fit in fits]
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["bic"] = table["minus2loglik"] + table["edf"] * math.log(fits[0].summary["n_subjects"])
    table["delta_bic"] = table["bic"] - table["bic"].min()
    model_of = {fit.name: model for fit, model in zip(fits, models, strict=True)}
    tests = pd.DataFrame([_test(fit, fits, model_of) for fit in fits])
    cautions = []
    if (tests["p_value"].isna() & (tests["note"] != "")).any():
        cautions.append("Where there is no test, compare by AIC or BIC: the lower is better.")
    return pd.concat([table, tests], axis=1), cautions


@dataclass(frozen=True)
class RatioTest:
    against: str = ""
    chi_square: float = math.nan
    df: float = math.nan
    p_value: float = math.nan
    note: str = ""


def _test(large: Candidate, fits: Sequence[Candidate], model_of: Mapping[str, Model]) -> RatioTest:
    others = sorted((fit for fit in fits if fit is not large), key=lambda fit: (-fit.edf, fit.deviance))
    smaller = [fit for fit in others if fit.edf < large.edf - SAME_SIZE]
    if not smaller:
        if others[-1].edf <= large.edf + SAME_SIZE:
            return RatioTest(note=f"no test against {others[-1].name}: it is the same size")
        return RatioTest()
    failed = []
    for small in smaller:
        test = _test_against(small, large, model_of[small.name], model_of[large.name])
        if not math.isnan(test.p_value):
            return test
        failed.append(test)
    return next((test for test in failed if test.against), failed[0])


def _test_against(small: Candidate, large: Candidate, small_model: Model, large_model: Model) -> RatioTest:
    from scipy.special import chdtrc

    obstacle = why_not_nested(small_model, large_model) or _fits_worse(small, large)
    if obstacle:
        return RatioTest(note=f"no test against {small.name}: {obstacle}")
    statistic = max(small.deviance - large.deviance, 0.0)
    df = large.edf - small.edf
    if _chose_lambda(small_model) or _chose_lambda(large_model):
        # In simulations a chi-square on the edf rejects a true Gompertz hazard about one time in three.
        reason = "λ was chosen from the data, so the statistic is not chi-square and its p-value would be too small"
        return RatioTest(small.name, statistic, df, note=f"no test against {small.name}: {reason}")
    return RatioTest(small.name, statistic, df, float(chdtrc(df, statistic)), "; ".join(_reservations(small, large)))


def _chose_lambda(model: Model) -> bool:
    """Automatically, or from a list."""
    settings = [penalty.terms[0].smoothing for penalty in model.penalties]
    return any(setting == "auto" or (isinstance(setting, tuple) and len(set(setting)) > 1) for setting in settings)


def _fits_worse(small: Candidate, large: Candidate) -> str | None:
    """An unpenalised maximum over a wider family cannot be lower."""
    accuracy = 0.02 * max(1.0, math.sqrt(small.summary["n_subjects"] / 1000))
    if large.deviance > small.deviance + accuracy and not large.summary["splines"]:
        return "that fits better, so this is at a local maximum. Try `fit.starts`"
    return None


def _reservations(small: Candidate, large: Candidate) -> Iterator[str]:
    if small.summary["splines"] or large.summary["splines"]:
        yield "approximate, with splines' edf"
    more_moves = len(large.spec.transitions) > len(small.spec.transitions)
    if more_moves or _errors(large.spec) > _errors(small.spec):
        yield "p is too large, since a rate or probability of 0 is on the boundary"


def _errors(spec: Spec) -> int:
    return sum(map(len, spec.misclassification.states.values())) if spec.misclassification else 0
