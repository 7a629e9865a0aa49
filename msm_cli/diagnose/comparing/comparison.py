"""Fits side by side: AIC, BIC and the likelihood-ratio test, where these mean something.

    AIC = -2 log L + 2 edf                  (Akaike 1974)
    BIC = -2 log L + edf log(subjects)      (Schwarz 1978)

If a smaller model is a special case of a larger one, and is true, the fall in -2 log L is chi-square on the
difference in edf (Wilks 1938).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from msm_cli.diagnose.comparing import mixtures
from msm_cli.diagnose.comparing.comparable import ComparedFit, why_not_ranked
from msm_cli.diagnose.comparing.nesting import why_not_nested
from msm_cli.errors import InputError
from msm_cli.model.model import Model
from msm_cli.notices import Notice

SAME_SIZE = 0.05  # degrees of freedom: a penalty makes edf a fraction
# How well a maximum of -2 log L is known, for up to so many subjects. Beyond, it grows as the root of their number.
ACCURACY = 0.02
ACCURATE_UP_TO_SUBJECTS = 1000


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test, or a note on why there is none. The fields are columns of the table."""

    against: str = ""
    chi_square: float = math.nan
    df: float = math.nan
    p_value: float = math.nan
    note: str = ""

    @property
    def has_p_value(self) -> bool:
        return not math.isnan(self.p_value)


def compare_fits(fits: Sequence[ComparedFit], models: Sequence[Model]) -> tuple[pd.DataFrame, list[Notice]]:
    """A row for each fit, tested against the largest of the others that is a special case of it; and cautions."""
    refusal = why_not_ranked(fits)
    if refusal:
        raise InputError(refusal)
    model_of = {fit.name: model for fit, model in zip(fits, models, strict=True)}
    tests = [_test_against_next_smaller(fit, fits, model_of) for fit in fits]
    cautions = []
    if any(test.note and not test.has_p_value for test in tests):
        cautions.append(
            Notice("no_likelihood_ratio_test", "Where there is no test, compare by AIC or BIC: the lower is better.")
        )
    return pd.concat([_information_criteria(fits), pd.DataFrame(tests)], axis=1), cautions


def _information_criteria(fits: Sequence[ComparedFit]) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "fit": [fit.name for fit in fits],
            "n_parameters": [fit.n_parameters for fit in fits],
            "edf": [fit.edf for fit in fits],
            "minus2loglik": [fit.minus2loglik for fit in fits],
            "aic": [fit.aic for fit in fits],
        }
    )
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["bic"] = table["minus2loglik"] + table["edf"] * math.log(fits[0].n_subjects)
    table["delta_bic"] = table["bic"] - table["bic"].min()
    return table


def _test_against_next_smaller(
    large: ComparedFit, fits: Sequence[ComparedFit], model_of: Mapping[str, Model]
) -> RatioTest:
    """The smaller fits are tried from the largest down, and among equals from the best."""
    others = sorted((fit for fit in fits if fit is not large), key=lambda fit: (-fit.edf, fit.minus2loglik))
    smaller = [fit for fit in others if fit.edf < large.edf - SAME_SIZE]
    if not smaller:
        smallest = others[-1]
        if smallest.edf <= large.edf + SAME_SIZE:
            return RatioTest(note=f"no test against {smallest.name}: it is the same size")
        return RatioTest()
    attempts = []
    for small in smaller:
        test = _ratio_test(small, large, model_of[small.name], model_of[large.name])
        if test.has_p_value:
            return test
        attempts.append(test)
    with_a_statistic = [test for test in attempts if test.against]
    return (with_a_statistic or attempts)[0]


def _ratio_test(small: ComparedFit, large: ComparedFit, small_model: Model, large_model: Model) -> RatioTest:
    from scipy.special import chdtrc

    if small_model.hazards.random or large_model.hazards.random:
        reason = "with random effects the statistic is not chi-square. See the intervals of the sd and of the effects"
        return RatioTest(note=f"no test against {small.name}: {reason}")
    obstacle = why_not_nested(small_model, large_model)
    if obstacle is None and _is_at_local_maximum(large, small):
        obstacle = "that fits better, so this is at a local maximum. Try `fit.starts`"
    if obstacle:
        return RatioTest(note=f"no test against {small.name}: {obstacle}")
    statistic = max(small.minus2loglik - large.minus2loglik, 0.0)
    df = large.edf - small.edf
    if _chose_lambda(small_model) or _chose_lambda(large_model):
        # In simulations a chi-square on the edf rejects a true Gompertz hazard about one time in three.
        reason = "λ was chosen from the data, so the statistic is not chi-square and its p-value would be too small"
        return RatioTest(small.name, statistic, df, note=f"no test against {small.name}: {reason}")
    if mixtures.adds_classes(small_model, large_model):
        return RatioTest(small.name, statistic, df, note=f"no test against {small.name}: {mixtures.NUMBER_OF_CLASSES}")
    notes = list(_reservations(small, large, small_model, large_model))
    p_value = float(chdtrc(df, statistic))
    on_boundary = mixtures.boundary_note(small_model, large_model)
    if on_boundary:
        notes.append(on_boundary)
        p_value = mixtures.boundary_p_value(statistic, df)
    return RatioTest(small.name, statistic, df, p_value=p_value, note="; ".join(notes))


def _chose_lambda(model: Model) -> bool:
    """Automatically, or from a list."""
    settings = [penalty.terms[0].smoothing for penalty in model.penalties]
    return any(setting == "auto" or (isinstance(setting, tuple) and len(set(setting)) > 1) for setting in settings)


def _is_at_local_maximum(large: ComparedFit, small: ComparedFit) -> bool:
    """An unpenalised maximum over a wider family cannot be lower."""
    accuracy = ACCURACY * max(1.0, math.sqrt(small.n_subjects / ACCURATE_UP_TO_SUBJECTS))
    return large.minus2loglik > small.minus2loglik + accuracy and not large.has_splines


def _reservations(small: ComparedFit, large: ComparedFit, small_model: Model, large_model: Model) -> Iterator[str]:
    if small.has_splines or large.has_splines:
        yield "approximate, with splines' edf"
    more_moves = large_model.states.n_arrows > small_model.states.n_arrows
    if more_moves or _n_boundary_probabilities(large_model) > _n_boundary_probabilities(small_model):
        # The statistic is then a mixture of chi-squares, on these degrees of freedom and fewer (Self and Liang 1987).
        yield "p is too large, since a rate or probability of 0 is on the boundary"


def _n_boundary_probabilities(model: Model) -> int:
    return sum(observation.n_boundary_probabilities for observation in model.observations)
